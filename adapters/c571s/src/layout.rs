//! Ties a profile's points to the controller's values, by their refs.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use drivegate_core::{Point, PointId, Profile, Reading};

use crate::codec::{Address, Datum, Status};

/// What a point stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    OpMask,
    Control,
    OperationMode,
    /// The signed number at an address.
    Value(Address),
    /// Whether the target at an address is absolute.
    Mode(Address),
}

static BY_REFERENCE: LazyLock<BTreeMap<String, Item>> = LazyLock::new(|| {
    let status =
        [("MASK", Item::OpMask), ("CONTROL", Item::Control), ("MODE", Item::OperationMode)].into_iter();
    let mut items: BTreeMap<_, _> = status.map(|(name, item)| (format!("STATUS.{name}"), item)).collect();
    for address in Address::all() {
        let reference = address.to_string();
        if let Some(index) = reference.strip_suffix(".TARGET") {
            items.insert(format!("{index}.MODE"), Item::Mode(address));
        }
        items.insert(reference, Item::Value(address));
    }
    items
});

impl Item {
    /// The item with this ref, in any letter case.
    pub fn named(reference: &str) -> Option<Self> {
        BY_REFERENCE.get(&reference.to_ascii_uppercase()).copied()
    }

    /// The item that a point stands for.
    pub fn of(point: &Point) -> Option<Self> {
        Self::named(point.reference.as_deref()?)
    }

    /// Its address; the status has none.
    pub fn address(self) -> Option<Address> {
        match self {
            Self::Value(address) | Self::Mode(address) => Some(address),
            _ => None,
        }
    }
}

/// The points of one profile, by what they stand for.
pub struct Layout(BTreeMap<Item, PointId>);

impl Layout {
    pub fn new(profile: &Profile) -> Self {
        Self(
            profile
                .points
                .iter()
                .enumerate()
                .filter_map(|(id, point)| Some((Item::of(point)?, id)))
                .collect(),
        )
    }

    /// The point for `item`; a user's profile may leave any out.
    pub fn point(&self, item: Item) -> Option<PointId> {
        self.0.get(&item).copied()
    }

    /// The points that one read of `address` fills.
    pub fn points_at(&self, address: Address) -> impl Iterator<Item = PointId> {
        [Item::Mode(address), Item::Value(address)].into_iter().filter_map(|item| self.point(item))
    }

    /// The addresses that have a point and can be read.
    pub fn readable(&self) -> Vec<Address> {
        let mut addresses: Vec<_> =
            self.0.keys().filter_map(|item| item.address()).filter(|address| address.has_read()).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }

    /// The readings for the items that the profile has; `None` makes one bad.
    pub fn readings(
        &self,
        profile: &Profile,
        numbers: impl IntoIterator<Item = (Item, Option<i64>)>,
    ) -> Vec<(PointId, Reading)> {
        let reading = |(item, number): (Item, Option<i64>)| {
            let id = self.point(item)?;
            let point = profile.points.get(id)?;
            // A negative target becomes the bits of its i32.
            Some((id, number.map_or(Reading::Bad, |number| Reading::Value(point.decode(number as u32)))))
        };
        numbers.into_iter().filter_map(reading).collect()
    }
}

/// The number that each status item has.
pub fn status_numbers(status: Option<Status>) -> [(Item, Option<i64>); 3] {
    [
        (Item::OpMask, status.map(|status| status.op_mask.into())),
        (Item::Control, status.map(|status| status.plc_has_control.into())),
        (Item::OperationMode, status.map(|status| status.mode.into())),
    ]
}

/// The number that each item at `address` has while it holds `datum`.
pub fn datum_numbers(address: Address, datum: Datum) -> [(Item, i64); 2] {
    [(Item::Mode(address), matches!(datum, Datum::Absolute(_)).into()), (Item::Value(address), datum.value())]
}
