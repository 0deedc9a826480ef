//! The frames of chapter 2 of the manual, as pure functions of bytes.

mod describe;
mod framing;
mod reply;
mod request;

pub use self::describe::describe;
pub use self::framing::{
    ACK, Area, BLOCK_READ_OVERHEAD, ENQ, EOT, ETX, MAX_BITS, MAX_MONITORED, MAX_WORDS, NAK, Nak,
    SEQUENCE_RESET, STX, Word, parse_bits, parse_words,
};
pub use self::reply::{Expect, Reply, match_reply};
pub use self::request::{Digits, Rejected, Request};
