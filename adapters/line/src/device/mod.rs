//! One drive's life on a line. Its lanes (polling, commands, stops) run side by side and meet at the arbiter.
//!
//! Each module uses only those above it:
//!
//! | Modules | Job |
//! |---|---|
//! | `marks`, `record` | What the gateway owes the drive |
//! | `gate` | The safety rules: which frame may go out, judged at the moment of sending |
//! | `jog`, `inbox`, `handle` | The queue that other threads fill |
//! | `shadow`, `shared`, `job`, `turn`, `in_step`, `link` | A job's way to the wire |
//! | `limits`, `scan` | Status, and the limits that it is held against |
//! | `stops`, `broadcast`, `commands`, `extras`, `keepalive`, `presence` | The lanes |
//! | `visit` | A look at an address that has no device |

mod broadcast;
mod commands;
mod extras;
mod gate;
mod handle;
mod in_step;
mod inbox;
mod job;
mod jog;
mod keepalive;
mod limits;
mod link;
mod marks;
mod presence;
mod record;
mod scan;
mod shadow;
mod shared;
mod stops;
mod turn;
mod visit;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

pub use self::gate::{JOG_AGE, JOG_LEASE, QUEUE_TIME};
pub use self::handle::DeviceHandle;
pub use self::inbox::{Inbox, QUEUE_LENGTH};
pub use self::limits::{starts_motion, unkept_limits};
pub use self::record::DriveRecord;
use self::shared::Device;
pub use self::visit::{Sighting, Visit, visit};
use crate::arbiter::Arbiter;
use crate::config::{DeviceConfig, Timing};
use crate::observer::DeviceObserver;

/// How long a closing device may take to stop a jog and undo what its jobs began.
const CLOSING_TIME: Duration = Duration::from_secs(2);

/// Runs a device until its handle closes it.
pub async fn run(
    line: Rc<Arbiter>,
    config: DeviceConfig,
    timing: Timing,
    observer: Arc<dyn DeviceObserver>,
    inbox: Arc<Inbox>,
) {
    let device = Rc::new(Device::new(line, config, timing, observer, inbox));
    device.join_line();
    let marks = device.record().marks();
    let lanes = async {
        let late_marks = stops::take_over(&device).await;
        let polling = async {
            tokio::select! {
                biased;
                () = device.inbox.until(|queue| queue.closing) => {}
                () = broadcast::lane(&device) => {}
                _ = async { tokio::join!(biased; late_marks, presence::lane(&device)) } => {}
            }
        };
        tokio::join!(biased; stops::lane(&device), commands::lane(&device), polling);
        stops::last_try(&device).await;
        commands::undo_marks(&device).await;
        // A line that replaces this one knows nothing of a reply that could still come.
        let rested = device.rest.borrow().over();
        tokio::time::sleep_until(rested).await;
    };
    let overdue = async {
        device.inbox.until(|queue| queue.closing).await;
        tokio::time::sleep(CLOSING_TIME).await;
    };
    tokio::select! {
        biased;
        () = lanes => {}
        () = overdue => {}
    }
    let stored = marks.flush(CLOSING_TIME / 8).await;
    match (marks.all(), stored) {
        (left, _) if left.is_empty() => {}
        (left, Ok(())) => {
            device.warn(&format!("could not settle {left:?}; it will be tried at the next start"))
        }
        (left, Err(error)) => device.warn(&format!(
            "could not settle {left:?}, nor record it under data_dir, so a restart forgets it: {error}"
        )),
    }
    device.observer.presence(Err("the gateway no longer polls it"));
    device.inbox.finish();
}
