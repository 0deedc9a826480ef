//! What an outbox holds, and how much of it.

use std::time::Duration;

/// What an outbox may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The room in its file, in bytes.
    pub size: u64,
    /// The longest that a message waits in memory for its PUBACK before it is written to the file.
    pub flush: Duration,
}

/// A message to keep.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Messages are numbered by their topic.
    pub topic: String,
    /// Its content.
    pub payload: Vec<u8>,
    /// An event is written at once, and dropped only when no telemetry is left.
    pub is_event: bool,
}

/// A message that is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    /// For [`Drain::acknowledge`]. Never 0, and below 2^63.
    pub token: u64,
    /// Its topic.
    pub topic: String,
    /// Its content.
    pub payload: Vec<u8>,
    /// The run of numbers that it belongs to.
    pub epoch: i64,
    /// Its number on its topic, from 1.
    pub seq: i64,
}
