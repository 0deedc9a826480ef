//! Motion as a function of time, so that a long pause costs nothing. Units are pulses and seconds.

/// How speed changes.
#[derive(Clone, Copy)]
pub struct Ramp {
    /// The speed that the motor jumps to from rest, and to rest from.
    pub floor: f64,
    /// Above zero.
    pub acceleration: f64,
}

impl Ramp {
    fn between(self, from: f64, to: f64) -> Phase {
        let acceleration = self.acceleration.copysign(to - from);
        Phase { duration: (to - from) / acceleration, speed: from, acceleration }
    }
}

#[derive(Clone, Copy, Default)]
struct Phase {
    duration: f64,
    speed: f64,
    acceleration: f64,
}

impl Phase {
    fn steady(duration: f64, speed: f64) -> Self {
        Self { duration, speed, acceleration: 0.0 }
    }
}

/// Up to three stretches of constant acceleration.
#[derive(Clone, Copy)]
pub struct Path([Phase; 3]);

impl Path {
    /// A trapezoid, or a triangle if `distance` is too short to reach `speed`, which is above zero.
    pub fn travel(distance: f64, speed: f64, ramp: Ramp) -> Self {
        let (length, sign, floor) = (distance.abs(), distance.signum(), ramp.floor.min(speed));
        let peak = speed.min((floor * floor + ramp.acceleration * length).sqrt());
        let cruise = (length - (peak * peak - floor * floor) / ramp.acceleration) / peak;
        Self([
            ramp.between(sign * floor, sign * peak),
            Phase::steady(cruise.max(0.0), sign * peak),
            ramp.between(sign * peak, sign * floor),
        ])
    }

    /// Goes from one speed to another, and keeps that for ever.
    pub fn run(from: f64, to: f64, ramp: Ramp) -> Self {
        let from = if from == 0.0 { ramp.floor.min(to.abs()).copysign(to) } else { from };
        Self([ramp.between(from, to), Phase::steady(f64::INFINITY, to), Phase::default()])
    }

    pub fn stop(from: f64, ramp: Ramp) -> Self {
        Self([
            ramp.between(from, ramp.floor.min(from.abs()).copysign(from)),
            Phase::default(),
            Phase::default(),
        ])
    }

    pub fn pause(duration: f64) -> Self {
        Self([Phase::steady(duration, 0.0), Phase::default(), Phase::default()])
    }

    pub fn duration(&self) -> f64 {
        self.0.iter().map(|phase| phase.duration).sum()
    }

    /// The distance covered and the speed, `elapsed` after the start.
    pub fn at(&self, mut elapsed: f64) -> (f64, f64) {
        let mut distance = 0.0;
        for phase in &self.0 {
            let time = elapsed.min(phase.duration);
            distance += (phase.speed + phase.acceleration * time / 2.0) * time;
            if elapsed < phase.duration {
                return (distance, phase.speed + phase.acceleration * time);
            }
            elapsed -= phase.duration;
        }
        (distance, 0.0)
    }
}
