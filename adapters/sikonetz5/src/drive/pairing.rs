//! Tells one node's overheard requests from its replies. Pure.
//!
//! They have one shape, so on one pair of wires a reply and the next request can pass for an exchange. Their words
//! then stand the wrong way round, and that is how they are told apart.

use drivegate_core::listening::{Pair, Spacing};

use crate::address::ERROR_REPLY;
use crate::codec::{Access, Frame};
use crate::words::Word;

/// Those of two frames: in an exchange, the control word and the status word.
type Words = (Word, Word);

/// Whether no request can look like it.
pub fn is_reply(frame: &Frame) -> bool {
    frame.address == ERROR_REPLY || (frame.access == Access::Read && frame.data != 0)
}

#[derive(Default)]
pub struct Pairing {
    /// Those of the latest exchange that surely was one.
    known: Option<Words>,
    /// Those of the latest two pairs that were not, and whether each followed a pause.
    tried: [Option<(Words, bool)>; 2],
    /// Those of the latest pair, unless it was an exchange.
    last: Option<Words>,
    /// What the latest pair was about.
    subject: Option<(Access, u8)>,
}

impl Pairing {
    pub fn judge(&mut self, first: &Frame, second: &Frame, spacing: Spacing) -> Pair {
        let (words, subject, is_reply) =
            ((first.word, second.word), (first.access, first.address), is_reply(second));
        let (known, last) = (self.known, self.last.replace(words));
        let is_cyclic = self.subject.replace(subject) == Some(subject);
        let are_alike = first.word == second.word && !is_reply;
        if are_alike && !spacing.is_prompt {
            return Pair::Requests;
        }
        self.known.take_if(|known| have_crossed(*known, last, words, spacing));
        if are_alike {
            return Pair::Unknown;
        }
        let is_repeated = self.tried.iter().flatten().any(|(tried, _)| *tried == words);
        let begins_with_last = last.is_some_and(|(_, word)| word == first.word);
        let is_exchange = match known {
            // This is how a reply and the next cycle's request lie in time.
            _ if is_cyclic && !(is_reply || spacing.is_prompt || spacing.follows_pause) => false,
            Some(known) if known == words => true,
            Some((control, status)) if first.word == status || second.word == control => {
                is_reply && is_repeated
            }
            _ if is_reply => true,
            Some((_, status)) if second.word == status => {
                (spacing.is_prompt || !is_cyclic) && (is_repeated || !begins_with_last)
            }
            Some((control, _)) if first.word == control => is_repeated,
            _ => spacing.follows_pause && self.tried.contains(&Some((words, true))),
        };
        if is_exchange {
            *self = Self { known: Some(words), subject: Some(subject), ..Self::default() };
            return Pair::Exchange;
        }
        self.tried = [Some((words, spacing.follows_pause)), self.tried[0]];
        Pair::Unknown
    }
}

/// Whether one word has taken a value that the other had, so that what is known could fit them the wrong way round.
fn have_crossed((control, status): Words, last: Option<Words>, words: Words, spacing: Spacing) -> bool {
    // A reply, with the known status or the one just seen, and then the usual request. No pause comes before a reply.
    let is_out_of_step = !spacing.follows_pause
        && words.1 == control
        && (words.0 == status || (words.0 != control && last == Some((control, words.0))));
    (words.0 == status || words.1 == control) && !is_out_of_step
}
