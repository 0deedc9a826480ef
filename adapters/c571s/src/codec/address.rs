//! Where the controller keeps a value, and what it keeps there (manual 2-5).

use std::fmt;

/// The index number of the sensor drive. There is no index 8.
pub const SENSOR: u8 = 9;
/// The largest distance, and the largest position either side of zero.
pub const MAX_TARGET: u32 = 0x7F_FFFF;
/// The largest number that six hexadecimal digits hold.
pub const MAX_DATA: u32 = 0xFF_FFFF;

/// One of the two axes; the value is its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Axis {
    X = 0,
    Y = 1,
}

impl Axis {
    /// The axis with this number.
    pub fn from_number(number: i64) -> Option<Self> {
        [Self::X, Self::Y].into_iter().find(|&axis| axis as i64 == number)
    }
}

/// One of an index's speeds; the value is its selector in a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Speed {
    /// The top speed.
    Hspd = 1,
    /// The lower bend of the S-curve.
    Scspd1 = 2,
    /// The upper bend of the S-curve.
    Scspd2 = 3,
}

impl Speed {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Hspd, Self::Scspd1, Self::Scspd2];

    /// Its selector in a write and in a reply, where the target takes up three numbers.
    pub fn write_selector(self) -> u8 {
        self as u8 + 2
    }

    /// The manual's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hspd => "HSPD",
            Self::Scspd1 => "SCSPD1",
            Self::Scspd2 => "SCSPD2",
        }
    }
}

/// A value of one axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Entry {
    /// Set-up data (the manual's WRITE DATA) with this number.
    Setup(u8),
    /// The mode and target of this index.
    Target(u8),
    /// A speed of this index.
    Speed(u8, Speed),
    /// S-curve data A0 to A4, or that of index 0 to 7.
    SCurve(u8),
}

/// What one request reads or writes. It prints as the point's `ref`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// The axis.
    pub axis: Axis,
    /// The value of that axis.
    pub entry: Entry,
}

impl Address {
    /// Every address that the manual lists.
    pub fn all() -> impl Iterator<Item = Self> {
        let entries = (0..=u8::MAX).flat_map(|number| {
            let speeds = Speed::ALL.map(|speed| Entry::Speed(number, speed));
            [Entry::Setup(number), Entry::Target(number), Entry::SCurve(number)].into_iter().chain(speeds)
        });
        entries
            .flat_map(|entry| [Axis::X, Axis::Y].map(|axis| Self { axis, entry }))
            .filter(|address| address.exists())
    }

    /// Whether the manual lists it.
    pub fn exists(self) -> bool {
        match self.entry {
            Entry::Target(index) | Entry::Speed(index, _) => matches!(index, 0..=7 | SENSOR),
            Entry::Setup(number) => matches!(
                number,
                0xA0..=0xA9 | 0xB0..=0xB6 | 0xC0..=0xC2 | 0xD0..=0xD4 | 0xE0..=0xE4 | 0xF1..=0xF6
            ),
            Entry::SCurve(number) => matches!(number, 0..=7 | 0xA0..=0xA4),
        }
    }

    /// Whether a request can ask for it. The S-curve data of an index can only be written.
    pub fn has_read(self) -> bool {
        self.exists() && !matches!(self.entry, Entry::SCurve(0..=7))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}.", self.axis)?;
        match self.entry {
            Entry::Setup(number) => write!(f, "{number:02X}"),
            Entry::Target(SENSOR) => write!(f, "SENSOR.TARGET"),
            Entry::Target(index) => write!(f, "INDEX{index:02}.TARGET"),
            Entry::Speed(SENSOR, speed) => write!(f, "SENSOR.{}", speed.name()),
            Entry::Speed(index, speed) => write!(f, "INDEX{index:02}.{}", speed.name()),
            Entry::SCurve(index @ 0..=7) => write!(f, "S.INDEX{index:02}"),
            Entry::SCurve(number) => write!(f, "S.{number:02X}"),
        }
    }
}

/// What an address holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datum {
    /// A target that is a distance.
    Incremental(u32),
    /// A target that is a position.
    Absolute(i32),
    /// Anything but a target.
    Number(u32),
}

impl Datum {
    /// Its signed value.
    pub fn value(self) -> i64 {
        match self {
            Self::Incremental(number) | Self::Number(number) => number.into(),
            Self::Absolute(position) => position.into(),
        }
    }

    /// The target that a selector and a magnitude spell.
    pub(super) fn target(selector: u8, magnitude: u32) -> Option<Self> {
        let position = i32::try_from(magnitude).ok().filter(|_| magnitude <= MAX_TARGET)?;
        match selector {
            0 => Some(Self::Incremental(magnitude)),
            1 => Some(Self::Absolute(position)),
            2 => Some(Self::Absolute(-position)),
            _ => None,
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Incremental(distance) => write!(f, "incremental {distance}"),
            Self::Absolute(position) => write!(f, "absolute {position}"),
            Self::Number(number) => number.fmt(f),
        }
    }
}
