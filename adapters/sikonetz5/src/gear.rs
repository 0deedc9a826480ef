//! What the built-in gear decides (10.1, at 0x13 and 0x14).

/// One of the four gears.
#[derive(Clone, Copy, Debug)]
pub struct Gear {
    /// The value of 0x6A.
    pub ratio: i32,
    /// In rpm.
    pub max_speed: i32,
    /// An acceleration of 100 %, in revolutions a second squared.
    pub full_acceleration: f64,
}

impl Gear {
    /// The gear with the widest limits.
    pub const FASTEST: Self = Self { ratio: 66, max_speed: 75, full_acceleration: 3.04 };

    /// The gear with this ratio, if the manual lists it.
    pub fn with_ratio(ratio: i32) -> Option<Self> {
        [
            Self::FASTEST,
            Self { ratio: 98, max_speed: 50, full_acceleration: 2.05 },
            Self { ratio: 188, max_speed: 30, full_acceleration: 1.06 },
            Self { ratio: 368, max_speed: 15, full_acceleration: 0.54 },
        ]
        .into_iter()
        .find(|gear| gear.ratio == ratio)
    }
}
