//! The drive's bus watchdog (6.5). The line feeds it; here it is learnt, and refused when too short to keep.

use std::time::Duration;

use drivegate_core::{Fault, Link};

use super::actuator::Actuator;
use crate::address::BUS_TIMEOUT;

/// What a reset of the bus parameters gives.
pub const FACTORY_TIMEOUT: Duration = Duration::from_secs(2);

/// The time that a value of 0x02 stands for; `None` is off.
pub fn bus_timeout(setting: i32) -> Option<Duration> {
    u32::try_from(setting).ok().filter(|&steps| steps > 0).map(|steps| Duration::from_millis(100) * steps)
}

/// Why the line cannot keep this watchdog, if it cannot.
fn too_short(link: &dyn Link, timeout: Duration) -> Option<String> {
    let shortest = link.shortest_watchdog();
    (timeout <= shortest).then(|| {
        format!(
            "a bus watchdog (0x02) of {timeout:?} is too short to keep: this line needs more than \
             {shortest:.0?}; lengthen the watchdog, or shorten the line's `timeout`"
        )
    })
}

impl Actuator {
    /// Refuses motion that a neighbour's lost reply could cut short.
    pub(super) async fn require_watchdog_kept(&self, link: &dyn Link) -> Result<(), Fault> {
        let timeout = bus_timeout(self.fetch(link, BUS_TIMEOUT).await?);
        timeout.and_then(|timeout| too_short(link, timeout)).map_or(Ok(()), |why| Err(Fault::Refused(why)))
    }

    /// Before a write of 0x02: until the read-back, the line keeps the shorter of the old and the new time.
    pub(super) fn prepare_watchdog(&self, link: &dyn Link, setting: i32) -> Result<(), Fault> {
        let Some(timeout) = bus_timeout(setting) else { return Ok(()) };
        if let Some(why) = too_short(link, timeout) {
            return Err(Fault::out_of_range(why));
        }
        self.expect_watchdog(timeout);
        Ok(())
    }

    /// The drive may from now on have this watchdog, in place of the one last read.
    pub(super) fn expect_watchdog(&self, timeout: Duration) {
        let mut known = self.known.borrow_mut();
        known.bus_timeout = Some(known.bus_timeout.map_or(timeout, |old| old.min(timeout)));
    }
}
