//! Understands another master's exchanges. There is no checksum, so a value counts once it has come twice in a row.

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::listening::{Asking, Decoder, Framer, Listener, Overheard, Told, text_line};
use drivegate_core::{Match, Profile, Setup};

use crate::codec::{Address, LONGEST_EXCHANGE, Reply, Request};
use crate::layout::{Item, Layout, datum_numbers, status_numbers};

pub fn listener(setup: &Setup) -> Listener {
    let (profile, layout) = (setup.profile.clone(), Layout::new(&setup.profile));
    (Box::new(Frames(setup.address)), Box::new(Controller { profile, layout, replies: BTreeMap::new() }))
}

pub struct Frames(pub u8);

impl Framer for Frames {
    fn request(&self, bytes: &[u8]) -> Asking {
        let whole = |length| {
            Request::decode(&bytes[..length]).map_or(Asking::No, |_| Asking::Request(length, Some(self.0)))
        };
        text_line(bytes, b'@', LONGEST_EXCHANGE).map_or_else(|asking| asking, whole)
    }

    fn reply(&self, request: &[u8], bytes: &[u8], _: bool) -> Match {
        Request::decode(request).map_or(Match::No, |request| request.match_reply(bytes))
    }

    fn yields_values(&self, request: &[u8]) -> bool {
        matches!(Request::decode(request), Some(Request::Status | Request::Read(_)))
    }
}

struct Controller {
    profile: Arc<Profile>,
    layout: Layout,
    /// The latest for each address, and for the status.
    replies: BTreeMap<Option<Address>, Reply>,
}

impl Decoder for Controller {
    fn decode(&mut self, request: &[u8], reply: Option<&[u8]>) -> Overheard {
        let mut overheard = Overheard::default();
        let Some(request) = Request::decode(request) else { return overheard };
        let reply = reply.and_then(|reply| request.decode_reply(reply));
        let mut agreed = |place| reply.filter(|reply| self.replies.insert(place, *reply) == Some(*reply));
        let at = |address, datum| datum_numbers(address, datum).map(|(item, number)| (item, Some(number)));
        match request {
            Request::Status => {
                if let Some(Reply::Status(status)) = agreed(None) {
                    overheard.readings = self.layout.readings(&self.profile, status_numbers(Some(status)));
                }
            }
            Request::Read(address) => {
                if let Some(Reply::Datum(datum)) = agreed(Some(address)) {
                    overheard.readings = self.layout.readings(&self.profile, at(address, datum));
                }
            }
            Request::Write(address, datum) => {
                let writes = self.layout.readings(&self.profile, at(address, datum)).into_iter();
                overheard
                    .told
                    .extend(writes.filter_map(|(id, reading)| Told::write(&self.profile, id, reading)));
            }
            Request::TakeControl | Request::HandBack => {
                let outdates = self.layout.point(Item::Control).into_iter().collect();
                overheard.told.push(Told { outdates, ..Told::other("control".into(), request.to_string()) });
            }
        }
        overheard
    }

    fn lose_track(&mut self) {
        self.replies.clear();
    }
}
