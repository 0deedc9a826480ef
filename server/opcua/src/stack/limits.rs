//! What clients may use. `docs/opcua.md` lists the same figures.

use std::ops::RangeInclusive;
use std::time::Duration;

pub const CONNECTIONS: usize = 200;
pub const SESSIONS: usize = 100;
pub const SUBSCRIPTIONS_PER_SESSION: usize = 100;
/// Over all sessions.
pub const MONITORED_ITEMS: usize = 1_000_000;
/// Nodes in one read, browse or subscribe request: more than a site of 256 drives has.
pub const NODES_PER_REQUEST: usize = 1_000_000;
/// Writes or calls in one request.
pub const COMMANDS_PER_REQUEST: usize = 10_000;
pub const HISTORY_NODES_PER_REQUEST: usize = 1000;
/// Values or events of one node in one HistoryRead response.
pub const HISTORY_PAGE: usize = 1000;
/// Of a session, for browsing and for history each.
pub const CONTINUATION_POINTS: usize = 1000;

pub const CHUNK_BYTES: usize = 65_535;
pub const MESSAGE_BYTES: usize = 64 << 20;
/// The largest message before a session is activated.
pub const GUEST_MESSAGE_BYTES: usize = 128 << 10;
/// The longest array before that.
pub const GUEST_ARRAY_LENGTH: usize = 1000;
pub const URL_BYTES: usize = 4096;
/// Of a string or a byte string.
pub const STRING_BYTES: usize = 1 << 20;
/// Unsent bytes at which a connection is no longer read.
pub const BACKLOG_BYTES: usize = 1 << 20;
/// Bytes of unanswered requests at which a connection is no longer read.
pub const UNANSWERED_BYTES: usize = 16 << 20;
/// What a request counts for at least, so that about 500 can be unanswered.
pub const REQUEST_WEIGHT: usize = 32 << 10;

/// The same for a Write or a Call. These can wait long, and a stop must get past them; the hub bounds their number.
pub const COMMANDS_WEIGHT: RangeInclusive<usize> = 256..=1 << 20;

/// Publish requests that wait in a session; the oldest makes room.
pub const PUBLISH_REQUESTS: usize = 100;
pub const NOTIFICATIONS_PER_MESSAGE: usize = 10_000;
/// What a subscription keeps for Republish; the oldest makes room.
pub const UNACKNOWLEDGED_MESSAGES: usize = 100;
pub const UNACKNOWLEDGED_BYTES: usize = 4 << 20;
/// SetTriggering's links in a subscription.
pub const TRIGGER_LINKS: usize = 10_000;
pub const DATA_QUEUE: RangeInclusive<u32> = 1..=1000;
/// An event queue is never shorter than a ConditionRefresh of 256 drives.
pub const EVENT_QUEUE: RangeInclusive<u32> = 1000..=10_000;
/// Items for events in a subscription.
pub const EVENT_ITEMS: usize = 1000;
/// Select clauses of an event filter, and operands of its where clause.
pub const FILTER_OPERANDS: usize = 1000;
/// The shortest publishing and sampling interval.
pub const FASTEST: Duration = Duration::from_millis(10);

/// How long a connection may last without an activated session.
pub const LOGIN_TIME: Duration = Duration::from_secs(30);
/// How long a connection lasts whose peer no longer answers at all.
pub const UNREACHABLE: Duration = Duration::from_secs(60);
/// The longest that a session, or a subscription, outlives its client.
pub const LINGER: Duration = Duration::from_secs(3600);
/// The longest that a read waits for fresh values.
pub const FRESH_READ: Duration = Duration::from_secs(1);
/// The longest that a HistoryRead goes on.
pub const HISTORY_TIME: Duration = Duration::from_secs(60);

/// A client's milliseconds, brought within `range`. NaN counts as the least.
pub fn duration_within(milliseconds: f64, range: RangeInclusive<Duration>) -> Duration {
    let seconds = (milliseconds / 1e3).max(range.start().as_secs_f64()).min(range.end().as_secs_f64());
    Duration::from_secs_f64(seconds)
}

/// How long to work on a request with this timeout hint, in which 0 stands for no limit.
pub fn patience(hint: u32, most: Duration) -> Duration {
    if hint == 0 { most } else { most.min(Duration::from_millis(hint.into())) }
}
