//! What each simulated drive really heard and said, and the audit of the gateway against it.

use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Simulator, Value};
use drivegate_line::FrameKind;
use drivegate_line::testkit::TestDevice;
use parking_lot::Mutex;

use crate::kit::{Deed, Kit};

/// A request that a drive answered, whatever became of the reply.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub at: Duration,
    pub deed: Deed,
    pub accepted: bool,
}

/// Is given a request, and may give a reply in place of the drive's.
pub type Defect = Box<dyn Fn(&[u8]) -> Option<Vec<u8>> + Send>;

#[derive(Default)]
pub struct Truth {
    pub events: Vec<Event>,
    /// The knob's value, once it has been written.
    pub knob: Option<i64>,
    pub defect: Option<Defect>,
    /// So many more requests with this deed are refused, and not carried out.
    pub refusals: Option<(Deed, u32)>,
    /// The good values that were not true.
    pub lies: Vec<String>,
    /// The drive's reply to the gateway's latest request.
    pub said: Option<Vec<u8>>,
    /// What the gateway took for it.
    believed: Option<Vec<u8>>,
}

impl Truth {
    /// Checks from now on that each good value comes from the drive's own reply to that very request.
    pub fn audit(truth: &Arc<Mutex<Self>>, device: &TestDevice, kit: &Kit) {
        let (traced, audited, knob) = (truth.clone(), truth.clone(), device.point(kit.knob));
        let mut seen = device.seen();
        seen.tracer = Some(Box::new(move |kind, bytes| {
            let mut truth = traced.lock();
            match kind {
                FrameKind::Request => (truth.said, truth.believed) = (None, None),
                FrameKind::Reply => truth.believed = Some(bytes.to_vec()),
                FrameKind::Lost => {}
            }
        }));
        seen.auditor = Some(Box::new(move |point, value| {
            let mut truth = audited.lock();
            let Self { said, believed, knob: held, lies, .. } = &mut *truth;
            if !said.as_ref().zip(believed.as_ref()).is_some_and(|(said, believed)| is_same(said, believed)) {
                lies.push(format!(
                    "point {point} = {value} from {believed:02X?}; the drive said {said:02X?}"
                ));
            } else if point == knob && held.is_some_and(|held| *value != Value::Int(held)) {
                lies.push(format!("the knob is {held:?}, not {value}"));
            }
        }));
    }
}

/// A flipped bit that only changes a Modbus ASCII digit's case changes nothing.
fn is_same(one: &[u8], other: &[u8]) -> bool {
    one == other || (one.starts_with(b":") && one.eq_ignore_ascii_case(other))
}

/// A simulated drive that keeps a [`Truth`].
pub struct Witness {
    pub drive: Box<dyn Simulator>,
    pub kit: &'static Kit,
    pub truth: Arc<Mutex<Truth>>,
    pub previous: Vec<u8>,
}

impl Witness {
    fn refuse(&self, request: &[u8]) -> Option<Vec<u8>> {
        let mut truth = self.truth.lock();
        let (deed, left) = truth.refusals.as_mut().filter(|(_, left)| *left > 0)?;
        (request != self.kit.protocol.reset_frame && (self.kit.deed)(request, request) == *deed)
            .then_some(())?;
        *left -= 1;
        truth.said = Some((self.kit.refusal)(request));
        truth.said.clone()
    }
}

impl Simulator for Witness {
    fn hear(&mut self, request: &[u8], now: Duration) -> Vec<u8> {
        if let Some(refusal) = self.refuse(request) {
            return refusal;
        }
        let reply = self.drive.hear(request, now);
        if reply.is_empty() {
            return reply;
        }
        let mut truth = self.truth.lock();
        let reply = truth.defect.as_ref().and_then(|defect| defect(request)).unwrap_or(reply);
        let (deed, accepted) = ((self.kit.deed)(&self.previous, request), !(self.kit.is_refusal)(&reply));
        // A SIKONETZ5 write may also carry a stop, which then counts as its deed.
        if let (Deed::Set(value), true) = ((self.kit.deed)(request, request), accepted) {
            truth.knob = Some(value);
        }
        truth.events.push(Event { at: now, deed, accepted });
        truth.said = Some(reply.clone());
        self.previous = request.to_vec();
        reply
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        self.drive.provoke(words, now)
    }
}
