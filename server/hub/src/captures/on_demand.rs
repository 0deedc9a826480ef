//! A recording that somebody asks for: a few points, read as fast as the line can.

use std::time::Duration;

use chrono::Utc;
use drivegate_core::{Cause, Outcome, PointId, Rate, Verdict};
use tokio::time::{Instant, sleep, timeout_at};

use super::capture::{About, Capture, ON_DEMAND};
use super::recorder::Captures;
use crate::device::Device;
use crate::samples::Samples;
use crate::scans::{self, Row, is_recordable};

/// The longest recording.
const LONGEST_RECORDING: Duration = Duration::from_secs(60);
/// The most points in one.
const RECORDED_POINTS: usize = 32;
/// It ends early with so many values.
const VALUES: usize = 100_000;
/// The pause after a read that failed, which may have cost no time.
const PAUSE: Duration = Duration::from_millis(20);

/// Keeps a device to one recording at a time, also when the client hangs up.
struct Busy<'a>(&'a Captures, &'a str);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.state.lock().busy.retain(|name| name != self.1);
    }
}

impl Captures {
    pub(crate) async fn record(
        &self,
        device: &Device,
        points: &[PointId],
        length: Duration,
    ) -> Result<Capture, Outcome> {
        check(device, points, length)?;
        let _busy = self.claim(device.name())?;
        let chosen = || points.iter().map(|&id| &device.profile().points[id]);
        let paths: Vec<_> = chosen().map(|point| point.path.as_str()).collect();
        let about = About {
            id: 0,
            device: device.name().into(),
            micros: Utc::now().timestamp_micros(),
            trigger: ON_DEMAND.into(),
            code: 0,
            text: format!("record(seconds={}, points={})", length.as_secs_f64(), paths.join(",")),
            entries: Vec::new(),
        };
        let (zero, end) = (scans::now(), Instant::now() + length);
        let (mut capture, mut taken, mut count) = (Capture::new(about, chosen()), zero, 0);
        let has_scanned_point =
            chosen().any(|point| point.rate == Rate::Fast || point.path == crate::added::AXIS_POSITION);
        while count < VALUES {
            let is_read = timeout_at(end, device.refresh(points.into())).await.ok();
            {
                let samples = device.samples.lock();
                let since = std::mem::replace(&mut taken, scans::now());
                // On a full line, most replies are to the usual scans.
                let mut rows =
                    if has_scanned_point { scanned_rows(&samples, points, since) } else { Vec::new() };
                if let Some(is_read) = is_read {
                    let time = if is_read { samples.replied } else { taken };
                    let value =
                        |&id: &PointId| samples.number(id).filter(|value| is_read && value.is_finite());
                    rows.pop_if(|(last, _)| *last >= time);
                    rows.extend(
                        (time > since).then(|| (time, (0..).zip(points.iter().map(value)).collect())),
                    );
                }
                count += rows.len() * (points.len() + 1);
                capture.extend(
                    zero,
                    rows,
                    samples.scans.commands.iter().filter(|command| command.time > since),
                );
            }
            if is_read == Some(false) {
                sleep(PAUSE).await;
            }
            if Instant::now() >= end || device.is_closing() {
                break;
            }
        }
        Ok(capture)
    }

    fn claim<'a>(&'a self, device: &'a str) -> Result<Busy<'a>, Outcome> {
        let busy = &mut self.state.lock().busy;
        if busy.iter().any(|name| name == device) {
            return Err(Outcome::new(Verdict::Busy, format!("{device} is being recorded already")));
        }
        busy.push(device.into());
        Ok(Busy(self, device))
    }
}

/// The scans after a time, with the columns of `points`.
fn scanned_rows(samples: &Samples, points: &[PointId], after: f64) -> Vec<Row> {
    let place = |column: u16| {
        (0..).zip(points).find(|(_, id)| samples.scans.points.get(usize::from(column)) == Some(id))
    };
    let chosen = |(column, value)| Some((place(column)?.0, value));
    let rows = samples.scans.rows_after(after).into_iter();
    rows.map(|(time, changes)| (time, changes.into_iter().filter_map(chosen).collect())).collect()
}

fn check(device: &Device, points: &[PointId], length: Duration) -> Result<(), Outcome> {
    let invalid = |message: String| Err(Outcome::invalid(Cause::OutOfRange, message));
    let mut chosen = points.iter().map(|&id| &device.profile().points[id]);
    if length.is_zero() || length > LONGEST_RECORDING {
        invalid(format!("a recording lasts more than 0 and at most {} seconds", LONGEST_RECORDING.as_secs()))
    } else if !(1..=RECORDED_POINTS).contains(&points.len()) {
        invalid(format!("a recording has 1 to {RECORDED_POINTS} points, not {}", points.len()))
    } else if let Some(point) = chosen.find(|point| !is_recordable(point) || !point.rate.is_polled()) {
        invalid(format!("{} is not a number or a flag that can be read again and again", point.path))
    } else if !device.is_online() {
        Err(Outcome::new(Verdict::Offline, format!("{} is not answering", device.name())))
    } else {
        Ok(())
    }
}
