//! When a point's new value may go out, under a minimum interval and a deadband. It is told the time.

use std::time::Duration;

use drivegate_core::{Quality, Value};
use drivegate_hub::Sample;
use tokio::time::Instant;

/// One point's limits, and what it last published.
pub struct Throttle {
    min_interval: Duration,
    deadband: f64,
    settle: Duration,
    last: Option<(Instant, Quality, Option<Value>)>,
}

impl Throttle {
    pub fn new(min_interval: Duration, deadband: f64, settle: Duration) -> Self {
        Self { min_interval, deadband, settle, last: None }
    }

    pub fn published(&mut self, sample: &Sample, now: Instant) {
        self.last = Some((now, sample.quality, sample.value.clone()));
    }

    /// When to publish a sample that is new now, unless another follows. `None` if it is what went out last.
    pub fn due(&self, sample: &Sample, now: Instant) -> Option<Instant> {
        let Some((time, _, value)) = self.last.as_ref().filter(|(_, quality, _)| *quality == sample.quality)
        else {
            return Some(now);
        };
        if *value == sample.value {
            return None;
        }
        let number = |value: &Option<Value>| value.as_ref()?.as_f64();
        let step = number(value).zip(number(&sample.value)).map(|(old, new)| (new - old).abs());
        let wait = if step.is_some_and(|step| step < self.deadband) { self.settle } else { Duration::ZERO };
        Some((now + wait).max(*time + self.min_interval))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_or_early_change_is_put_off_but_a_new_quality_is_not() {
        let sample = |value, quality| Sample { value: Some(Value::Int(value)), quality, time: None };
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut throttle = Throttle::new(Duration::from_secs(2), 10.0, Duration::from_secs(5));
        assert_eq!(throttle.due(&sample(0, Quality::Good), at(0)), Some(at(0)));
        throttle.published(&sample(0, Quality::Good), at(0));
        assert_eq!(throttle.due(&sample(-10, Quality::Good), at(1)), Some(at(2)));
        assert_eq!(throttle.due(&sample(10, Quality::Good), at(3)), Some(at(3)));
        assert_eq!(throttle.due(&sample(9, Quality::Good), at(3)), Some(at(8)));
        assert_eq!(throttle.due(&sample(0, Quality::Good), at(3)), None);
        assert_eq!(throttle.due(&sample(0, Quality::Bad), at(1)), Some(at(1)));
    }
}
