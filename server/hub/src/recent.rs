//! The replies to a device's recent commands, so that a repeated `id` runs nothing.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use crate::request::{Caller, Pending, Source};

/// The longest `id`, in bytes.
pub const ID_BYTES: usize = 128;
/// The most ids that are remembered for one device; the oldest goes first. Those of commands that failed their
/// checks count apart, so that a caller with no rights cannot push the others out.
const IDS: usize = 4096;
/// How long an id is remembered. After that, a client that has restarted may use it again.
const KEPT: Duration = Duration::from_secs(600);

/// One caller's ids are nothing to another's.
type Key = (Source, String, String);

#[derive(Default)]
pub struct Recent {
    replies: HashMap<Key, Pending>,
    queues: [VecDeque<(Instant, Key)>; 2],
}

impl Recent {
    /// The first reply to this id, or else `None`, and `reply` is remembered as the first.
    pub fn first_reply(
        &mut self,
        caller: &Caller,
        id: &str,
        reply: &Pending,
        has_failed: bool,
    ) -> Option<Pending> {
        for queue in &mut self.queues {
            while let Some((_, key)) = queue.pop_front_if(|(time, _)| time.elapsed() > KEPT) {
                self.replies.remove(&key);
            }
        }
        let key = (caller.source, caller.user.clone(), id.to_owned());
        if let Some(first) = self.replies.get(&key) {
            return Some(first.clone());
        }
        let queue = &mut self.queues[usize::from(has_failed)];
        if queue.len() >= IDS
            && let Some((_, oldest)) = queue.pop_front()
        {
            self.replies.remove(&oldest);
        }
        self.replies.insert(key.clone(), reply.clone());
        queue.push_back((Instant::now(), key));
        None
    }
}
