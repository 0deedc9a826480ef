//! A device's last seconds of scans and commands, from which a capture is made.
//!
//! It runs on the line's thread at every scan, so it holds only what has changed, in one flat queue.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::Instant;

use drivegate_core::{DataType, Point, PointId};

use crate::alarm_paths::CONDITION_PATHS;
use crate::request::Audit;

/// How far back it reaches, in seconds.
pub const BEFORE: f64 = 10.0;
/// The most cells, of 16 bytes each. With the commands and the rest, a device stays within 256 KiB.
const CELLS: usize = 12 << 10;
const GROWTH: usize = 64;
const COMMANDS: usize = 100;
/// The most points that are recorded.
const COLUMNS: usize = 512;
/// In a column's place: the cell begins a row, and holds its time.
const ROW: u16 = u16::MAX;

/// Seconds on the monotonic clock.
pub fn now() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}

/// Whether a point's values are numbers or flags.
pub fn is_recordable(point: &Point) -> bool {
    point.is_readable() && !matches!(point.data_type, DataType::String | DataType::DateTime)
}

/// The time of one reply, and the columns that have a new value since the row before; `None` is no good one.
pub type Row = (f64, Vec<(u16, Option<f64>)>);

/// A command, in short.
#[derive(Clone)]
pub struct PastCommand {
    pub time: f64,
    pub what: Box<str>,
    pub user: Box<str>,
    pub source: &'static str,
    pub result: &'static str,
}

#[derive(Clone)]
pub struct RecentScans {
    /// The point of each column, in rising order.
    pub points: Vec<PointId>,
    /// The values before the oldest row. NaN stands for no good value, here and in the cells.
    before: Vec<f64>,
    cells: VecDeque<(u16, f64)>,
    /// The time of the newest row.
    pub latest: f64,
    pub has_scanned: bool,
    pub commands: VecDeque<PastCommand>,
}

impl RecentScans {
    pub fn new(points: &[Point]) -> Self {
        let is_recorded = |point: &Point| {
            is_recordable(point) && (point.is_status() || CONDITION_PATHS.contains(&&*point.path))
        };
        let points: Vec<_> = (0..points.len()).filter(|&id| is_recorded(&points[id])).take(COLUMNS).collect();
        let before = vec![f64::NAN; points.len()];
        Self {
            points,
            before,
            cells: VecDeque::new(),
            latest: 0.0,
            has_scanned: false,
            commands: VecDeque::new(),
        }
    }

    pub fn add(&mut self, time: f64, changes: impl Iterator<Item = (PointId, Option<f64>)>, is_scan: bool) {
        let mut has_row = is_scan;
        if is_scan {
            self.begin_row(time);
            self.has_scanned = true;
        }
        for (point, value) in changes {
            let Ok(column) = self.points.binary_search(&point) else { continue };
            if !std::mem::replace(&mut has_row, true) {
                self.begin_row(time);
            }
            self.push((column as u16, value.unwrap_or(f64::NAN)));
        }
    }

    fn begin_row(&mut self, time: f64) {
        self.latest = time;
        while self
            .cells
            .front()
            .is_some_and(|&(_, time)| time < self.latest - BEFORE || self.cells.len() + COLUMNS >= CELLS)
        {
            self.cells.pop_front();
            while let Some((column, value)) = self.cells.pop_front_if(|(column, _)| *column != ROW) {
                self.before[usize::from(column)] = value;
            }
        }
        self.push((ROW, self.latest));
    }

    fn push(&mut self, cell: (u16, f64)) {
        // Doubling would leave half of the bound unused, on every drive of a large site.
        if self.cells.len() == self.cells.capacity() {
            self.cells.reserve_exact(GROWTH);
        }
        self.cells.push_back(cell);
    }

    pub fn add_command(&mut self, audit: &Audit) {
        let (time, short) = (now(), |text: &str| text[..text.floor_char_boundary(128)].into());
        while self
            .commands
            .front()
            .is_some_and(|oldest| oldest.time < time - BEFORE || self.commands.len() >= COMMANDS)
        {
            self.commands.pop_front();
        }
        let (source, result) = (audit.caller.interface(), audit.outcome.verdict.as_str());
        self.commands.push_back(PastCommand {
            time,
            what: short(&audit.what),
            user: short(&audit.caller.user),
            source,
            result,
        });
    }

    /// The rows after a time. The first has every column.
    pub fn rows_after(&self, after: f64) -> Vec<Row> {
        let known = |value: f64| Some(value).filter(|value| value.is_finite());
        let (mut first, mut rows) = (self.before.clone(), Vec::<Row>::new());
        for &(column, value) in &self.cells {
            match (column, &mut rows[..]) {
                (ROW, _) => rows.extend((value > after).then(|| (value, Vec::new()))),
                (_, [] | [_]) => first[usize::from(column)] = value,
                (_, [.., (_, changes)]) => changes.push((column, known(value))),
            }
        }
        if let Some((_, changes)) = rows.first_mut() {
            *changes = (0..).zip(first.into_iter().map(known)).collect();
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::CATALOG;

    #[test]
    fn however_fast_the_scans_come_it_stays_within_its_bound_and_loses_only_the_oldest_rows() {
        let profile = CATALOG.profile("vpv", "".as_ref()).unwrap();
        let mut scans = RecentScans::new(&profile.points);
        let [steady, counting] = [scans.points[0], scans.points[1]];
        scans.add(0.0, [(steady, Some(7.0))].into_iter(), true);
        (0..20_000).for_each(|count| scans.add(1.0, [(counting, Some(count.into()))].into_iter(), true));
        assert!(scans.cells.capacity() * size_of::<(u16, f64)>() <= 200 << 10);

        let rows = scans.rows_after(-1.0);
        let oldest = (20_000 - rows.len()) as f64;
        assert_eq!(rows[0].1[..3], [(0, Some(7.0)), (1, Some(oldest)), (2, None)]);
        assert_eq!(rows.last().unwrap().1, [(1, Some(19_999.0))]);
    }
}
