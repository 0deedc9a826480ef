//! Where a profile's points lie in the drive's words, and which profiles are safe to serve.

use drivegate_core::{Block, Class, Encoding, Field, Point, PointId, Profile, Rate, Value, text};

use crate::WordOrder;
use crate::adapter::COMMANDS;
use crate::codec::{Area, MAX_WORDS, Word};
use crate::map::{self, History, Output, Parameter, Signal};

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

    /// Their ids.
    pub fn ids_within(&self, outer: Place) -> Vec<PointId> {
        self.within(outer).map(|(_, id)| id).collect()
    }
}

/// Refuses a profile that would reach outside the documented areas, or weaken their guards.
pub fn check_profile(profile: &Profile) -> Result<(), String> {
    if !profile.needs_limits {
        return Err("a VPV checks no value, so its profile must set needs_limits = true".into());
    }
    for point in &profile.points {
        check_point(point).map_err(|problem| format!("point {}: {problem}", text::quote(&point.path)))?;
    }
    for command in &profile.commands {
        let name = text::quote(&command.name);
        if !COMMANDS.contains(&command.name.as_str()) || !command.writes.is_empty() {
            return Err(format!("command {name}: a VPV has only {}, without writes", COMMANDS.join(", ")));
        }
    }
    Ok(())
}

fn check_point(point: &Point) -> Result<(), &'static str> {
    let Some(place) = Place::of(point) else {
        let is_kept = point.rate == Rate::Gateway && point.access.is_none();
        return if is_kept { Ok(()) } else { Err("it needs at, and a table: R, D or X") };
    };
    let at = point.at.unwrap_or(place.block.start);
    let area_words = if place.area == Area::R { map::PARAMETER_WORDS } else { map::STATUS_WORDS };
    if at >= area_words || place.block.end() > area_words {
        return Err("it lies outside R0000-R1999 and D0000-D0999");
    }
    let is_text = point.encoding == Encoding::Text;
    if is_text && (!point.words.is_multiple_of(2) || usize::from(point.words) > MAX_WORDS) {
        return Err("text has an even number of words, 64 at most");
    }
    if point.order.is_some() {
        return Err("the drive sets the word order: leave order out");
    }
    let is_integer = matches!(point.encoding, Encoding::I32 | Encoding::U32)
        && matches!(point.field, Field::Whole | Field::Digits(..));
    match (point.table.as_str(), point.access, Parameter::at(at)) {
        ("X", ..) if Signal::at(at).is_none() || point.encoding != Encoding::Bool => {
            Err("a point of table X is a bool, at a signal that table 5-1 or 5-2 names")
        }
        (_, None, _) | ("X", Some(Class::Raw), _) => Ok(()),
        ("X", ..) => Err("a remote signal is of class raw"),
        ("R", Some(_), Some(_)) if !is_integer => Err("a parameter is an i32 or u32, or digits of one"),
        ("R", Some(class), Some(parameter)) if parameter.is_raw() && class != Class::Raw => {
            Err("P623 to P627, P670, P671 and P701 are of class raw")
        }
        ("R", Some(Class::Motion | Class::Raw), Some(_))
            if point.range.is_none() && !point.path.starts_with("parameters/") =>
        {
            Err("outside parameters/, a parameter of class motion or raw needs a range")
        }
        ("R", Some(_), Some(_)) => Ok(()),
        _ => Err("only the parameters that the manual lists can be written; this word is reserved"),
    }
}
