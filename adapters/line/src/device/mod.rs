//! One drive's life on a line. Its lanes (polling, commands, stops) run side by side and meet at the arbiter.

mod commands;
mod extras;
mod handle;
mod inbox;
mod link;
mod marks;
mod overload;
mod presence;
mod stops;
mod turn;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Drive, PointId, Profile};
use tokio::sync::Notify;
use tokio::time::Instant;

pub use self::handle::{DeviceHandle, Order, Reply};
pub use self::inbox::{Inbox, JOG_LEASE, QUEUE_LENGTH, QUEUE_TIME};
use self::link::JobLink;
use self::marks::Marks;
pub use self::overload::Overload;
use self::turn::Rest;
use crate::arbiter::Arbiter;
use crate::schedule::Priority;
use crate::{DeviceConfig, DeviceObserver};

/// How long a closing device may take to stop a jog and undo what its jobs began.
const FAREWELL: Duration = Duration::from_secs(2);
/// The characters of a short request and its reply, to reckon with other drives' watchdogs.
const SHORT_EXCHANGE: usize = 40;
/// Requests lost in a row before a drive is offline, though no scan has had its turn: two steps' retries.
const MOST_LOSSES: u32 = 6;

/// What a device's lanes share.
struct Device {
    line: Rc<Arbiter>,
    config: DeviceConfig,
    drive: Box<dyn Drive>,
    observer: Arc<dyn DeviceObserver>,
    inbox: Arc<Inbox>,
    marks: Marks,
    /// Counts the times it went offline; a job belongs to one session.
    session: Cell<u64>,
    /// Scans lost in a row.
    failures: Cell<u32>,
    /// Requests of any kind lost in a row.
    losses: Cell<u32>,
    /// A request was lost, and no scan has shown since that the drive is there.
    suspect: Cell<bool>,
    /// The last request came back, as its reply or as an echo; a probe will tell which.
    mirrored: Cell<bool>,
    rest: RefCell<Rest>,
    /// When the last answered request was sent.
    addressed: Cell<Instant>,
    scanned: Cell<Instant>,
    /// Asks for a scan, or a probe, now.
    poke: Notify,
    /// Ends the session, for the reason given.
    lost: (Notify, RefCell<String>),
    /// The watchdog's setting may have changed.
    settings_read: Notify,
    read_later: RefCell<BTreeSet<PointId>>,
    /// Held by a command, or while undoing one.
    job: tokio::sync::Mutex<()>,
    /// Held while a stop is being sent.
    stopping: tokio::sync::Mutex<()>,
}

impl Device {
    fn profile(&self) -> &Profile {
        &self.config.setup.profile
    }

    fn link(self: &Rc<Self>, priority: Priority) -> JobLink {
        JobLink::new(self.clone(), priority)
    }

    fn warn(&self, message: &str) {
        tracing::warn!(line = self.line.config.name, device = self.config.name, "{message}");
    }

    /// An exchange with each drive that has a watchdog, this one included.
    fn keepalive_round(&self) -> Duration {
        let config = &self.line.config;
        let short = config.serial.wire_time(config.protocol.longest_exchange.min(SHORT_EXCHANGE));
        (short + config.gap()) * (self.line.watchdogs.get() + u32::from(self.drive.watchdog().is_none()))
    }

    /// The least time between a drive's keepalives, so that they leave room for scans and commands.
    fn keepalive_pause(&self) -> Duration {
        2 * self.keepalive_round()
    }

    /// After its pause, a keepalive may wait for one lost reply and for all the others.
    fn shortest_watchdog(&self) -> Duration {
        self.keepalive_pause() + self.line.config.longest_turn() + self.keepalive_round()
    }

    /// Commands and clean-ups go before scans, so a stream of them could keep a dead drive's values good.
    fn note_loss(&self, why: &str) {
        self.suspect.set(true);
        self.poke.notify_one();
        self.losses.set(self.losses.get().saturating_add(1));
        if self.losses.get() >= MOST_LOSSES {
            self.give_up(why.into());
        }
    }

    fn give_up(&self, why: String) {
        self.lost.1.replace(why);
        self.lost.0.notify_waiters();
    }
}

/// Runs a device until its handle closes it.
pub async fn run(
    line: Rc<Arbiter>,
    config: DeviceConfig,
    observer: Arc<dyn DeviceObserver>,
    inbox: Arc<Inbox>,
) {
    let now = Instant::now();
    let device = Rc::new(Device {
        drive: (line.config.protocol.drive)(config.setup.clone()),
        marks: Marks::load(config.marks.clone()).await,
        line,
        config,
        observer,
        inbox,
        session: Cell::new(0),
        failures: Cell::new(0),
        losses: Cell::new(0),
        suspect: Cell::new(false),
        mirrored: Cell::new(false),
        rest: RefCell::new(Rest::new(now)),
        addressed: Cell::new(now),
        scanned: Cell::new(now),
        poke: Notify::new(),
        lost: Default::default(),
        settings_read: Notify::new(),
        read_later: RefCell::default(),
        job: Default::default(),
        stopping: Default::default(),
    });
    stops::owe_recorded(&device);
    let lanes = async {
        let polling = async {
            tokio::select! {
                biased;
                () = device.inbox.until(|state| state.closing) => {}
                () = presence::lane(&device) => {}
            }
        };
        tokio::join!(stops::lane(&device), commands::lane(&device), polling);
        stops::farewell(&device).await;
        // Whoever polls this drive next knows nothing of a reply that could still come.
        let rested = device.rest.borrow().over();
        tokio::time::sleep_until(rested).await;
    };
    let overdue = async {
        device.inbox.until(|state| state.closing).await;
        tokio::time::sleep(FAREWELL).await;
    };
    tokio::select! {
        biased;
        () = lanes => {}
        () = overdue => {}
    }
    stops::record_owed(&device);
    if !device.marks.all().is_empty() {
        device
            .warn(&format!("could not settle {:?}; it will be tried at the next start", device.marks.all()));
    }
    let _ = tokio::time::timeout(FAREWELL / 8, device.marks.flush()).await;
    device.observer.presence(Err("the gateway no longer polls it"));
    device.inbox.finish();
}
