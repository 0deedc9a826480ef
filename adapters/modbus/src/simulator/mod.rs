//! Simulated drives. They find and frame their messages with code of their own, not the adapter's.

mod framing;
mod generic;
mod st_servo;

use drivegate_core::{Simulation, Simulator};

use self::framing::Framer;

/// A drive that speaks Modbus RTU.
pub fn rtu(simulation: &Simulation) -> Box<dyn Simulator> {
    simulate(simulation, Framer::rtu())
}

/// A drive that speaks Modbus ASCII.
pub fn ascii(simulation: &Simulation) -> Box<dyn Simulator> {
    simulate(simulation, Framer::ascii())
}

fn simulate(simulation: &Simulation, framer: Framer) -> Box<dyn Simulator> {
    if crate::st_servo::serves(&simulation.profile) {
        Box::new(st_servo::Station::new(simulation, framer))
    } else {
        Box::new(generic::Slave::new(simulation, framer))
    }
}
