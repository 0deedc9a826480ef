//! Looks for requests that we did not send among the bytes that answer none of ours.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::Drive;
use tokio::time::Instant;

/// Another master counts as present for this long after its last request.
const PRESENT_FOR: Duration = Duration::from_secs(10);
/// Bytes kept for a request that comes in pieces: the longest frame of any protocol.
const KEPT_BYTES: usize = 520;
/// Our own unanswered frames that are kept, since their echo or mirror image can come late.
const KEPT_FRAMES: usize = 64;
/// So many bytes after a request are its reply, not the glitch of a driver that lets go of the wire.
pub const SHORTEST_REPLY: usize = 5;
/// Between the pieces of a request, or a request and its reply.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
const MIRROR_TIME: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct OtherMaster {
    /// Any of the line's adapters, which knows what its protocol's requests look like.
    pub adapter: Option<Rc<dyn Drive>>,
    bytes: Vec<u8>,
    /// When the last of them came.
    last_byte: Option<Instant>,
    own: VecDeque<Vec<u8>>,
    /// The count of its requests.
    count: u64,
    /// Its latest request, until bytes follow it.
    open: Option<(Vec<u8>, u8)>,
    heard_at: Option<Instant>,
    /// When it sent each drive a request that has had no reply.
    unanswered: BTreeMap<u8, Instant>,
}

impl OtherMaster {
    pub fn is_present(&self) -> bool {
        self.heard_at.is_some_and(|at| at.elapsed() < PRESENT_FOR)
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// Since when it has been waiting for a reply.
    pub fn waits_since(&self) -> Option<Instant> {
        self.open.as_ref().and(self.heard_at)
    }

    /// When it asked this drive something that has not been answered.
    pub fn asked(&self, address: u8) -> Option<Instant> {
        self.unanswered.get(&address).copied()
    }

    /// A copy of this frame of ours may still come.
    pub fn expect_own(&mut self, frame: &[u8]) {
        if self.own.len() == KEPT_FRAMES {
            self.own.pop_front();
        }
        self.own.push_back(frame.to_vec());
    }

    /// What has come so far is no part of what comes next.
    pub fn end_frame(&mut self) {
        self.bytes.clear();
    }

    pub fn hear(&mut self, bytes: &[u8]) {
        let Some(adapter) = self.adapter.clone().filter(|_| !bytes.is_empty()) else { return };
        if self.last_byte.replace(Instant::now()).is_some_and(|last| last.elapsed() > LONGEST_PAUSE) {
            self.end_frame();
        }
        self.bytes.extend_from_slice(bytes);
        while let Some((start, (length, address))) =
            (0..self.bytes.len()).find_map(|start| Some((start, adapter.overhear(&self.bytes[start..])?)))
        {
            self.note_reply(start);
            let end = (start + length.max(1)).min(self.bytes.len());
            let frame: Vec<u8> = self.bytes.drain(..end).skip(start).collect();
            if let Some(place) = self.own.iter().position(|own| *own == frame) {
                self.own.remove(place);
            } else if self.open.as_ref().is_some_and(|(open, _)| *open == frame) && self.is_fresh() {
                self.note_reply(SHORTEST_REPLY);
            } else {
                (self.count, self.heard_at) = (self.count + 1, Some(Instant::now()));
                self.unanswered.insert(address, Instant::now());
                self.open = Some((frame, address));
            }
        }
        self.note_reply(self.bytes.len());
        self.bytes.drain(..self.bytes.len().saturating_sub(KEPT_BYTES));
    }

    /// A copy that follows at once is the reply to a write; a later one is a repeat.
    fn is_fresh(&self) -> bool {
        self.heard_at.is_some_and(|at| at.elapsed() < MIRROR_TIME)
    }

    fn note_reply(&mut self, bytes: usize) {
        if let Some((_, address)) = self.open.take_if(|_| bytes >= SHORTEST_REPLY) {
            self.unanswered.remove(&address);
        }
    }
}
