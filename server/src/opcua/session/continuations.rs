//! Continuation points: where a browse or a history read goes on.

use std::collections::BTreeMap;

use opcua::types::{ByteString, StatusCode};

use crate::opcua::limits::CONTINUATION_POINTS;

/// A session's continuation points of one kind.
pub struct Continuations<T> {
    kept: BTreeMap<u64, T>,
    next: u64,
    /// The first that the present request has made.
    first_of_request: u64,
}

impl<T> Default for Continuations<T> {
    fn default() -> Self {
        Self { kept: BTreeMap::new(), next: 0, first_of_request: 0 }
    }
}

impl<T> Continuations<T> {
    /// From now on, those that there are may be dropped to make room.
    pub fn begin_request(&mut self) {
        self.first_of_request = self.next;
    }

    pub fn keep(&mut self, rest: T) -> Result<ByteString, StatusCode> {
        if self.kept.len() >= CONTINUATION_POINTS {
            let oldest = self.kept.first_entry().filter(|oldest| *oldest.key() < self.first_of_request);
            oldest.ok_or(StatusCode::BadNoContinuationPoints)?.remove();
        }
        let id = self.next;
        self.next += 1;
        self.kept.insert(id, rest);
        Ok(ByteString::from(&id.to_le_bytes()[..]))
    }

    pub fn take(&mut self, point: &ByteString) -> Result<T, StatusCode> {
        let id = point.as_ref().try_into().ok().map(u64::from_le_bytes);
        id.and_then(|id| self.kept.remove(&id)).ok_or(StatusCode::BadContinuationPointInvalid)
    }
}
