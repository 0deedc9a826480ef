//! Finds a request's reply among noise and the adapter's echo. Pure.

use std::ops::Range;

use drivegate_core::{Effect, Match, Request};

/// The most bytes kept while looking for one reply.
const BUFFER: usize = 4096;
/// Replies without an echo before a doubtful line is believed to have none.
const PROOF: u8 = 3;

/// What is known about whether the adapter echoes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Echo {
    present: Option<bool>,
    fixed: bool,
    replies_without: u8,
}

impl Echo {
    pub fn new(configured: Option<bool>) -> Self {
        Self { present: configured, fixed: configured.is_some(), replies_without: 0 }
    }

    pub fn is_present(self) -> bool {
        self.present == Some(true)
    }

    pub fn is_absent(self) -> bool {
        self.present == Some(false)
    }

    fn seen(&mut self) {
        if !self.fixed {
            *self = Self { present: Some(true), fixed: false, replies_without: 0 };
        }
    }

    /// A reply came with no echo before it. Noise before it may have been a damaged one.
    fn missed(&mut self, after_noise: bool) {
        if self.fixed || (self.is_present() && after_noise) {
            return;
        }
        self.replies_without = self.replies_without.saturating_add(1);
        if self.replies_without >= PROOF || (self.present.is_none() && !after_noise) {
            self.present = Some(false);
        }
    }
}

/// A frame that answers the request.
#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    Reply(Vec<u8>),
    Refusal(Vec<u8>),
    /// The drive could not read the request.
    Garbled(Vec<u8>, &'static str),
}

impl Answer {
    pub fn bytes(&self) -> &[u8] {
        let (Self::Reply(bytes) | Self::Refusal(bytes) | Self::Garbled(bytes, _)) = self;
        bytes
    }
}

/// The bytes received since one request was sent.
pub struct Receiver<'a> {
    request: &'a Request<'a>,
    /// The request would pass for its own reply.
    mirrors: bool,
    buffer: Vec<u8>,
    /// No reply begins before this offset.
    from: usize,
    /// Where the first copy of the request lies.
    copy: Option<Range<usize>>,
}

impl<'a> Receiver<'a> {
    pub fn new(request: &'a Request<'a>) -> Self {
        let mirrors = matches!((request.matcher)(request.frame),
            Match::Reply(length) | Match::Refusal(length) if length == request.frame.len());
        Self { request, mirrors, buffer: Vec::with_capacity(request.reply_len), from: 0, copy: None }
    }

    /// Takes more bytes, and gives the answer once it is whole.
    pub fn push(&mut self, bytes: &[u8], echo: &mut Echo) -> Option<Answer> {
        let room = BUFFER.saturating_sub(self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..bytes.len().min(room)]);
        self.search(echo, false)
    }

    /// The last look, once no more bytes will come.
    pub fn finish(&mut self, echo: &mut Echo) -> Option<Answer> {
        self.search(echo, true).or_else(|| {
            self.from = self.copy.take_if(|_| self.mirrors && echo.is_absent())?.start;
            self.answer_at(self.from)
        })
    }

    /// How much of a possible reply has come.
    pub fn progress(&self) -> usize {
        self.buffer.len() - self.from
    }

    /// How many bytes have come after an answer of this length.
    pub fn trailing(&self, length: usize) -> usize {
        self.progress().saturating_sub(length)
    }

    /// What came is either the reply or the echo, and nothing has shown yet whether there is one.
    pub fn is_undecided(&self, echo: Echo) -> bool {
        self.mirrors && self.copy.is_some() && echo.present.is_none()
    }

    /// Whether the request would pass for its own reply.
    pub fn mirrors(&self) -> bool {
        self.mirrors
    }

    /// Whether a copy of the request has come.
    pub fn has_copy(&self) -> bool {
        self.copy.is_some()
    }

    /// What came before and after an answer of this length, or all that came if there is none.
    /// The first copy of the request is left out if it `may_be_ours`.
    pub fn around(&self, length: Option<usize>, may_be_ours: bool) -> (Vec<u8>, &[u8]) {
        let start = length.map_or(self.buffer.len(), |_| self.from.min(self.buffer.len()));
        let (before, rest) = self.buffer.split_at(start);
        let is_kept =
            |place: &usize| !may_be_ours || self.copy.as_ref().is_none_or(|copy| !copy.contains(place));
        let before = (0..before.len()).filter(is_kept).map(|place| before[place]).collect();
        (before, rest.get(length.unwrap_or(0)..).unwrap_or_default())
    }

    /// What came, apart from the echo.
    pub fn received(&self) -> &[u8] {
        &self.buffer[self.copy.as_ref().map_or(0, |copy| copy.end)..]
    }

    fn search(&mut self, echo: &mut Echo, last_look: bool) -> Option<Answer> {
        let frame = self.request.frame;
        // On a line known not to echo, a write's mirror image is its reply; waiting for another would slow every write.
        let copy_is_reply = self.mirrors
            && echo.present == Some(false)
            && (echo.fixed || self.request.effect == Effect::Write);
        while self.from < self.buffer.len() {
            let rest = &self.buffer[self.from..];
            if self.copy.is_none() && !copy_is_reply && !frame.is_empty() {
                if rest.starts_with(frame) && !self.is_longer_reply(rest, *echo, last_look) {
                    self.copy = Some(self.from..self.from + frame.len());
                    self.from += frame.len();
                    if !self.mirrors {
                        echo.seen();
                    }
                    continue;
                }
                if frame.starts_with(rest) && echo.present != Some(false) && !last_look {
                    return None;
                }
            }
            if let Some(answer) = self.answer_at(self.from) {
                match self.copy {
                    Some(_) if !self.mirrors || self.request.effect == Effect::Read => echo.seen(),
                    Some(_) => {}
                    None => echo.missed(self.from > frame.len() / 2),
                }
                return Some(answer);
            }
            let may_grow = frame.starts_with(rest) || (self.request.matcher)(rest) == Match::Incomplete;
            if may_grow && !last_look {
                return None;
            }
            self.from += 1;
        }
        None
    }

    /// A reply can begin with its whole request, as that of two Modbus registers does for one value. An echo with a
    /// glitch after it looks the same, so this holds only where there is none.
    fn is_longer_reply(&self, bytes: &[u8], echo: Echo, last_look: bool) -> bool {
        echo.is_absent()
            && !self.request.weak_check
            && match (self.request.matcher)(bytes) {
                Match::Reply(length) => length > self.request.frame.len(),
                Match::Incomplete => !last_look,
                _ => false,
            }
    }

    fn answer_at(&self, offset: usize) -> Option<Answer> {
        let rest = self.buffer.get(offset..)?;
        match (self.request.matcher)(rest) {
            Match::Incomplete | Match::No => None,
            Match::Reply(length) => Some(Answer::Reply(rest.get(..length)?.to_vec())),
            Match::Refusal(length) => Some(Answer::Refusal(rest.get(..length)?.to_vec())),
            Match::Garbled(length, why) => Some(Answer::Garbled(rest.get(..length)?.to_vec(), why)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A reply is `<`, two bytes and `>`.
    fn matcher(bytes: &[u8]) -> Match {
        match bytes {
            [b'<', _, _, b'>', ..] => Match::Reply(4),
            [b'<'] | [b'<', _] | [b'<', _, _] => Match::Incomplete,
            _ => Match::No,
        }
    }

    fn receive(frame: &[u8], effect: Effect, heard: &[u8], echo: &mut Echo) -> Option<Answer> {
        let request = Request::new(frame, effect, 4, &matcher);
        let mut receiver = Receiver::new(&request);
        heard.iter().find_map(|&byte| receiver.push(&[byte], echo)).or_else(|| receiver.finish(echo))
    }

    fn reply(bytes: &[u8]) -> Option<Answer> {
        Some(Answer::Reply(bytes.to_vec()))
    }

    #[test]
    fn finds_the_reply_after_noise_and_a_false_start() {
        assert_eq!(receive(b"ask", Effect::Read, b"x<a<42>y", &mut Echo::new(None)), reply(b"<42>"));
        assert_eq!(receive(b"ask", Effect::Read, b"<42", &mut Echo::new(None)), None);
    }

    #[test]
    fn an_echo_is_never_taken_for_the_reply() {
        let mut echo = Echo::new(None);
        assert_eq!(receive(b"<go>", Effect::Write, b"<go>", &mut echo), None);
        assert_eq!(receive(b"<00>", Effect::Read, b"<00><42>", &mut echo), reply(b"<42>"));
        assert!(echo.is_present());
        assert_eq!(receive(b"<go>", Effect::Write, b"<go>", &mut echo), None);
        assert_eq!(receive(b"<go>", Effect::Write, b"<go><go>", &mut echo), reply(b"<go>"));
    }

    #[test]
    fn a_mirror_image_is_the_reply_once_the_line_is_known_not_to_echo() {
        let mut echo = Echo::new(None);
        assert_eq!(receive(b"ask", Effect::Read, b"<42>", &mut echo), reply(b"<42>"));
        assert_eq!(receive(b"<go>", Effect::Write, b"<go>", &mut echo), reply(b"<go>"));
        assert_eq!(receive(b"<00>", Effect::Read, b"<00>", &mut echo), reply(b"<00>"));
    }

    #[test]
    fn a_damaged_echo_does_not_hide_that_the_line_echoes() {
        let mut echo = Echo::new(None);
        receive(b"ask", Effect::Read, b"ask", &mut echo);
        for _ in 0..10 {
            assert_eq!(receive(b"ask", Effect::Read, b"asK<42>", &mut echo), reply(b"<42>"));
        }
        assert!(echo.is_present());
    }
}
