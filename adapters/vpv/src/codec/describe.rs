//! Frames in words, for the trace.

use super::framing::{SEQUENCE_RESET, Word, spell_bits};
use super::reply::Reply;
use super::request::{Rejected, Request};

/// Says what a frame means.
pub fn describe(frame: &[u8], is_request: bool) -> String {
    if frame == SEQUENCE_RESET {
        return "sequence reset".into();
    }
    match (Request::decode(frame), Reply::decode(frame)) {
        (Ok((station, request)), _) => format!("station {station}: {}", describe_request(&request)),
        (Err(Rejected::By(station, nak)), _) => format!("station {station}: {}", nak.meaning()),
        (_, Some((station, Reply::Ack))) => format!("station {station}: ACK"),
        (_, Some((station, Reply::Nak(nak)))) => format!("station {station}: {nak}"),
        (_, Some((station, Reply::Data(data)))) => {
            let groups: Vec<_> = data.as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
            format!("station {station}: data {}", groups.join(" "))
        }
        _ if is_request => "not a request".into(),
        _ => "not a whole reply with the right sum".into(),
    }
}

fn describe_request(request: &Request) -> String {
    match request {
        Request::ReadWords(_, first, count) => format!("read {count} words from {first}"),
        Request::WriteWords(_, first, words) => {
            let words: Vec<_> = words.iter().map(|word| format!("{word:04X}")).collect();
            format!("write {} to {first}", words.join(" "))
        }
        Request::Register(words) => {
            format!("monitor {}", words.iter().map(Word::to_string).collect::<Vec<_>>().join(" "))
        }
        Request::Monitor => "read the monitored words".into(),
        Request::ReadBits(first, count) => format!("read {count} bits from X{first:04X}"),
        Request::WriteBits(first, bits) => format!("write {} to X{first:04X}", spell_bits(bits)),
    }
}
