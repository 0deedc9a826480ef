//! The simulated motor: a position and a speed on ramps, in counts and seconds.

/// What the motor is to do.
#[derive(Clone, Copy, Debug)]
pub enum Demand {
    /// Travel to a position, at no more than a speed.
    Position { target: f64, speed: f64 },
    /// Run at a signed speed.
    Speed(f64),
}

#[derive(Debug, Default)]
pub struct Shaft {
    pub position: f64,
    pub speed: f64,
}

impl Shaft {
    /// Follows `demand` for a short time. True when it has come to rest on a demanded position.
    pub fn step(&mut self, demand: Demand, acceleration: f64, seconds: f64) -> bool {
        let most = acceleration * seconds;
        let wanted = match demand {
            Demand::Speed(speed) => speed,
            Demand::Position { target, speed } => {
                let left = target - self.position;
                if left.abs() <= self.speed.abs().max(most) * seconds {
                    *self = Self { position: target, speed: 0.0 };
                    return true;
                }
                // The highest speed from which it can still brake in time.
                speed.min((2.0 * acceleration * left.abs()).sqrt()).copysign(left)
            }
        };
        let change = wanted - self.speed;
        self.speed = if change.abs() <= most { wanted } else { self.speed + most.copysign(change) };
        self.position += self.speed * seconds;
        false
    }
}
