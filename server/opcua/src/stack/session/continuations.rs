//! Continuation points: where a browse or a history read goes on.

use std::any::Any;
use std::collections::BTreeMap;

use opcua::types::{ByteString, StatusCode};

use crate::stack::limits::CONTINUATION_POINTS;

/// A session's continuation points of one kind. What each holds is its service's affair.
#[derive(Default)]
pub struct Continuations {
    kept: BTreeMap<u64, Box<dyn Any + Send>>,
    next: u64,
    /// The first that the present request has made.
    first_of_request: u64,
}

impl Continuations {
    /// From now on, those that there are may be dropped to make room.
    pub fn begin_request(&mut self) {
        self.first_of_request = self.next;
    }

    pub fn keep(&mut self, rest: impl Any + Send) -> Result<ByteString, StatusCode> {
        if self.kept.len() >= CONTINUATION_POINTS {
            let oldest = self.kept.first_entry().filter(|oldest| *oldest.key() < self.first_of_request);
            oldest.ok_or(StatusCode::BadNoContinuationPoints)?.remove();
        }
        let id = self.next;
        self.next += 1;
        self.kept.insert(id, Box::new(rest));
        Ok(ByteString::from(&id.to_le_bytes()[..]))
    }

    pub fn take<T: Any>(&mut self, point: &ByteString) -> Result<T, StatusCode> {
        let id = point.as_ref().try_into().ok().map(u64::from_le_bytes);
        id.and_then(|id| self.kept.remove(&id)?.downcast().ok())
            .map(|rest| *rest)
            .ok_or(StatusCode::BadContinuationPointInvalid)
    }
}
