//! What a protocol supplies so that another master's traffic can be understood. All of it is pure.

use crate::link::{Match, Reading};
use crate::point::{Flag, PointId};
use crate::profile::Profile;
use crate::value::Value;

/// The line's key, which each of its devices has among its options.
pub const LISTEN_ONLY: &str = "listen_only";
/// The device option that gives a word order which a listener cannot ask the drive for.
pub const HIGH_WORD_FIRST: &str = "high_word_first";

/// Whether some bytes begin with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asking {
    /// They could become one.
    Incomplete,
    /// None begins here.
    No,
    /// The first so many are a checked one, to this address or to all.
    Request(usize, Option<u8>),
}

impl Asking {
    /// The request as [`crate::Drive::overhear`] gives it.
    pub fn found(self) -> Option<(usize, u8)> {
        if let Self::Request(length, to) = self { Some((length, to.unwrap_or(0))) } else { None }
    }
}

/// How a request and what may be its reply lay in time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spacing {
    /// Each came on its own port.
    pub is_directed: bool,
    /// The second came sooner than a master would repeat itself.
    pub is_prompt: bool,
    /// The line was silent before the first for much longer than between the two.
    pub follows_pause: bool,
}

/// What two frames are, where a reply can look like a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pair {
    /// A request and its reply.
    Exchange,
    /// Two requests, of which the first was in vain.
    Requests,
    /// It cannot be told.
    Unknown,
}

/// Knows one line's frames, whichever drive they are for.
pub trait Framer {
    /// It must decide within the protocol's longest frame.
    fn request(&self, bytes: &[u8]) -> Asking;

    /// Whether `bytes` begin with a reply to this checked request. `is_all` is true once silence has followed them.
    fn reply(&self, request: &[u8], bytes: &[u8], is_all: bool) -> Match;

    /// Judges a request and a frame that [`Self::reply`] has taken.
    fn pair(&mut self, _request: &[u8], _reply: &[u8], _spacing: Spacing) -> Pair {
        Pair::Exchange
    }

    /// Whether values come of it, so that its reply must not be mistaken for another's.
    fn yields_values(&self, request: &[u8]) -> bool;

    /// As [`Decoder::lose_track`].
    fn lose_track(&mut self) {}
}

/// Something that the master has told a drive.
#[derive(Clone, Debug, PartialEq)]
pub struct Told {
    /// What it was aimed at. The same words to the same place are a repeat.
    pub place: String,
    /// In words, with no secret.
    pub what: String,
    /// The point and the value, if it is a write of one.
    pub write: Option<(PointId, Value)>,
    /// The points whose last reading may no longer hold.
    pub outdates: Vec<PointId>,
    /// False if the frame may have been a reply. It then outdates its points, and is not reported.
    pub is_sure: bool,
}

impl Told {
    /// The write of a point.
    pub fn write(profile: &Profile, id: PointId, reading: Reading) -> Option<Self> {
        let (point, Reading::Value(value)) = (profile.points.get(id)?, reading) else { return None };
        let write = Some((id, value)).filter(|_| !point.has(Flag::Secret));
        let shown = write.as_ref().map_or("(secret)".into(), |(_, value)| match point.name_of(value) {
            Some(name) => format!("{value} ({name})"),
            None => value.to_string(),
        });
        Some(Self {
            place: point.path.clone(),
            what: format!("{} = {shown}", point.path),
            write,
            outdates: vec![id],
            is_sure: true,
        })
    }

    /// Anything else.
    pub fn other(place: String, what: String) -> Self {
        Self { place, what, write: None, outdates: Vec::new(), is_sure: true }
    }
}

/// What an exchange has shown.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Overheard {
    /// The values in its reply.
    pub readings: Vec<(PointId, Reading)>,
    /// The writes and commands in its request.
    pub told: Vec<Told>,
    /// Its frames must stay out of the trace.
    pub is_secret: bool,
    /// Why values in it cannot be published, where the owner can mend that.
    pub lack: Option<&'static str>,
}

/// Knows what one drive's exchanges mean.
pub trait Decoder {
    /// `reply` is given only if it answers this request and can answer no other.
    fn decode(&mut self, request: &[u8], reply: Option<&[u8]>) -> Overheard;

    /// Whether what was taken for a reply could as well be the master's next request to this drive. It `is_prompt` if
    /// it came on the replies' own port, or straight after the request and sooner than a master would go on.
    fn could_be_request(&self, _reply: &[u8], _is_prompt: bool) -> bool {
        false
    }

    /// These bytes belonged to no exchange.
    fn hear_stray(&mut self, _bytes: &[u8]) {}

    /// There was a gap in hearing, or the drive was silent, so anything may have been missed.
    fn lose_track(&mut self) {}
}

/// Both parts, for one drive.
pub type Listener = (Box<dyn Framer>, Box<dyn Decoder>);

/// The length of the line of text that `bytes` begin with, if it starts with `lead` and has at most `longest` bytes.
pub fn text_line(bytes: &[u8], lead: u8, longest: usize) -> Result<usize, Asking> {
    let Some(rest) = bytes.strip_prefix(&[lead]) else { return Err(Asking::No) };
    match rest.iter().take(longest).find(|&&byte| byte == b'\n' || byte == lead) {
        Some(b'\n') => Ok(rest.iter().take_while(|&&byte| byte != b'\n').count() + 2),
        None if rest.len() < longest => Err(Asking::Incomplete),
        _ => Err(Asking::No),
    }
}
