//! Where a profile's points lie in the drive's words.

use drivegate_core::{Block, Encoding, Point, PointId, Profile, Rate, Value, text};

use crate::codec::{Area, Word};
use crate::map::{self, History, Output};
use crate::order::WordOrder;

/// The one point that is the inverse of a bit, which a profile cannot express.
const MOVING: &str = "status/moving";

/// The words that a point is read from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub area: Area,
    pub block: Block,
}

impl Place {
    pub fn new(first: Word, words: u32) -> Self {
        Self { area: first.area, block: Block { start: first.number, words } }
    }

    /// Where the point is read, if it is in the drive at all.
    pub fn of(point: &Point) -> Option<Self> {
        let words = u32::from(point.words);
        match (point.table.as_str(), point.at) {
            ("R", Some(at)) => Some(Self::new(Word::r(at), words)),
            ("D", Some(at)) => Some(Self::new(Word::d(at), words)),
            ("X", Some(at)) => Some(Self::new(map::REMOTE_SIGNALS.plus(at / 32 * 2), 2)),
            (_, None) if point.path == MOVING => Some(Self::new(map::OUTPUTS, 2)),
            _ => None,
        }
    }

    pub fn first(self) -> Word {
        Word { area: self.area, number: self.block.start }
    }

    pub fn words(self) -> impl Iterator<Item = Word> {
        (0..self.block.words).map(move |offset| self.first().plus(offset))
    }

    /// The index in [`History::ALL`] of the history that it is part of.
    pub fn history(self) -> Option<usize> {
        History::ALL.iter().position(|history| self.area == Area::D && history.block().covers(self.block))
    }
}

/// The value of a point, from the words of its [`Place`].
pub fn decode(point: &Point, words: &[u16], order: WordOrder) -> Option<Value> {
    let bits = match *words {
        _ if point.encoding == Encoding::Text => return Some(decode_text(words, order).as_str().into()),
        [word] => u32::from(word),
        [first, second] => order.join([first, second]),
        _ => return None,
    };
    Some(match point.at {
        None => Value::Bool(bits & Output::Sz.mask() == 0),
        Some(at) if point.table == "X" => Value::Bool(bits >> (at % 32) & 1 == 1),
        Some(_) => point.decode(bits),
    })
}

/// Each four characters are one 32-bit value, so they follow the word order. Padding may come first.
fn decode_text(words: &[u16], order: WordOrder) -> String {
    let values = words.as_chunks::<2>().0.iter().map(|pair| order.join(*pair));
    let bytes: Vec<u8> = values.flat_map(u32::to_be_bytes).skip_while(|byte| b"\0 ".contains(byte)).collect();
    let byte = |index: usize| bytes.get(index).copied().unwrap_or(0);
    let packed = (0..words.len()).map(|word| u16::from_be_bytes([byte(2 * word), byte(2 * word + 1)]));
    text::from_words(&packed.collect::<Vec<_>>())
}

/// A profile's readable points, by address.
pub struct Layout(Vec<(Place, PointId)>);

impl Layout {
    pub fn new(profile: &Profile) -> Self {
        let is_read = |point: &Point| !matches!(point.rate, Rate::Gateway | Rate::Never);
        let points = profile.points.iter().enumerate().filter(|(_, point)| is_read(point));
        let mut places: Vec<_> = points.filter_map(|(id, point)| Some((Place::of(point)?, id))).collect();
        places.sort_unstable();
        Self(places)
    }

    /// The points that lie wholly within `outer`.
    pub fn within(&self, outer: Place) -> impl Iterator<Item = (Place, PointId)> {
        let first = self.0.partition_point(|(place, _)| place.first() < outer.first());
        let from_there = self.0.iter().skip(first).copied();
        from_there
            .take_while(move |(place, _)| place.area == outer.area && place.block.start < outer.block.end())
            .filter(move |(place, _)| outer.block.covers(place.block))
    }

    /// The points that share a word with `other`.
    pub fn overlapping(&self, other: Place) -> impl Iterator<Item = PointId> {
        let there =
            self.0.iter().filter(move |(own, _)| own.area == other.area && own.block.overlaps(other.block));
        there.map(|(_, id)| *id)
    }

    /// The ids of those wholly within `outer`.
    pub fn ids_within(&self, outer: Place) -> Vec<PointId> {
        self.within(outer).map(|(_, id)| id).collect()
    }
}
