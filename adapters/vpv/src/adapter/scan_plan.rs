//! Which words a scan registers for MN, and which it reads in blocks.

use std::collections::BTreeSet;
use std::time::Duration;

use drivegate_core::{Block, Rate, Serial, Setup, plan_blocks};

use crate::codec::{Area, BLOCK_READ_OVERHEAD, MAX_MONITORED, MAX_WORDS, Word};
use crate::layout::Place;

pub struct ScanPlan {
    /// Sorted, and never more than leaves room for the word of P701.
    pub(super) monitored: Vec<Word>,
    /// The blocks that MN replaces.
    pub(super) replaced: Vec<Place>,
    /// The blocks that do not fit into MN.
    pub(super) others: Vec<Place>,
}

impl ScanPlan {
    pub fn new(setup: &Setup) -> Self {
        let fast = setup.profile.points.iter().filter(|point| point.rate == Rate::Fast);
        let places: Vec<Place> = fast.filter_map(Place::of).collect();
        let wanted: BTreeSet<Word> = places.iter().flat_map(|place| place.words()).collect();
        let wanted_in = |block: Place| block.words().filter(|word| wanted.contains(word)).collect::<Vec<_>>();
        let mut blocks = plan(&places, setup.serial);
        blocks.sort_by_key(|block| wanted_in(*block).len());
        let mut scan = Self { monitored: Vec::new(), replaced: Vec::new(), others: Vec::new() };
        for block in blocks {
            let words = wanted_in(block);
            if scan.monitored.len() + words.len() < MAX_MONITORED {
                scan.monitored.extend(words);
                scan.replaced.push(block);
            } else {
                scan.others.push(block);
            }
        }
        scan.monitored.sort_unstable();
        scan
    }
}

/// What an exchange is taken to cost besides its characters.
pub(super) const TURNAROUND: Duration = Duration::from_millis(1);

/// The block reads that cover `places` in the least time.
pub fn plan(places: &[Place], serial: Serial) -> Vec<Place> {
    let character = serial.wire_time(1).max(Duration::from_nanos(1));
    let overhead = (BLOCK_READ_OVERHEAD as u32 + TURNAROUND.div_duration_f32(character) as u32) / 4;
    let plan_area = |area| {
        let spans: Vec<Block> = places.iter().filter(|p| p.area == area).map(|place| place.block).collect();
        let blocks = plan_blocks(&spans, MAX_WORDS as u32, overhead, |_| true);
        blocks.into_iter().map(move |block| Place { area, block })
    };
    plan_area(Area::D).chain(plan_area(Area::R)).collect()
}
