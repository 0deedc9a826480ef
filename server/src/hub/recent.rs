//! The replies to a device's recent commands, so that a repeated `id` runs nothing.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::{Caller, Pending, Source};

/// The longest `id`, in bytes.
pub const ID_BYTES: usize = 128;
/// The most ids that are remembered for one device; the oldest goes first.
const IDS: usize = 4096;
/// How long an id is remembered. After that, a client that has restarted may use it again.
const KEPT: Duration = Duration::from_secs(600);

/// One caller's ids are nothing to another's.
type Key = (Source, String, String);

#[derive(Default)]
pub struct Recent {
    replies: HashMap<Key, Pending>,
    order: VecDeque<(Instant, Key)>,
}

impl Recent {
    /// The first reply to this id, or else `None`, and `reply` is remembered as the first.
    pub fn first_reply(&mut self, caller: &Caller, id: &str, reply: &Pending) -> Option<Pending> {
        while self.order.front().is_some_and(|(time, _)| time.elapsed() > KEPT) {
            self.forget_oldest();
        }
        let key = (caller.source, caller.user.clone(), id.to_owned());
        if let Some(first) = self.replies.get(&key) {
            return Some(first.clone());
        }
        if self.order.len() >= IDS {
            self.forget_oldest();
        }
        self.replies.insert(key.clone(), reply.clone());
        self.order.push_back((Instant::now(), key));
        None
    }

    fn forget_oldest(&mut self) {
        if let Some((_, key)) = self.order.pop_front() {
            self.replies.remove(&key);
        }
    }
}
