//! Holds each sweep of a drive against its last known parameters, and so notices when another drive answers in its place.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use drivegate_core::{Outcome, PointId, Reading, Value, Verdict};
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use tokio::time::Instant;
use tracing::warn;

use crate::added::REPLACED;
use crate::backup::Backup;
use crate::device::{Device, Listener};
use crate::last_known::{Fingerprint, Kept};
use crate::request::{Answer, Audit, Call, Runner};
use crate::samples::Presence;

/// Writes through the gateway are kept once there has been none for so long.
const QUIET: Duration = Duration::from_secs(2);
const UNCHECKED: &str =
    "the drive's parameters have not been read since it began to answer, so it may have been replaced";
const HELD: &str =
    "the drive has been replaced: an engineer must restore its parameters, or call accept_drive";

/// One device at a time uses the disk, so that one which hangs takes up one thread.
static DISK: Mutex<()> = Mutex::const_new(());

pub struct Keeper {
    this: Weak<Self>,
    pub device: Arc<Device>,
    data_dir: PathBuf,
    runtime: Handle,
    /// `None` until the folder has been read.
    kept: parking_lot::Mutex<Option<Kept>>,
    is_due: AtomicBool,
    /// What has been written through the gateway since the last review, and since the drive was last away.
    written: parking_lot::Mutex<BTreeSet<PointId>>,
    /// When the review after those writes is due.
    quiet_at: parking_lot::Mutex<Option<Instant>>,
    has_warned: AtomicBool,
}

impl Keeper {
    /// `None` for a device that has nothing to keep.
    pub fn start(device: &Arc<Device>, data_dir: &Path) -> Option<Arc<Self>> {
        let has_settings = device
            .profile()
            .points
            .iter()
            .any(|point| point.path.starts_with("parameters/") && point.access.is_some());
        if !has_settings && device.profile().added(REPLACED).is_none() {
            return None;
        }
        let (kept, is_due, written, quiet_at, has_warned) = Default::default();
        let (data_dir, runtime) = (data_dir.into(), Handle::current());
        let keeper = Arc::new_cyclic(|this| Self {
            this: this.clone(),
            device: device.clone(),
            data_dir,
            runtime,
            kept,
            is_due,
            written,
            quiet_at,
            has_warned,
        });
        device.listen(keeper.this.clone());
        device.runner.get_or_init(|| keeper.this.clone());
        keeper.hold(Some(UNCHECKED));
        Some(keeper)
    }

    /// Has the drive reviewed soon. The first time also shows what the folder says.
    pub fn review_soon(&self) {
        if let Some(keeper) = self.this.upgrade().filter(|_| !self.is_due.swap(true, Ordering::AcqRel)) {
            self.runtime.spawn(keeper.review_in_turn(false));
        }
    }

    fn hold(&self, why: Option<&'static str>) {
        *self.device.hold.lock() = why.filter(|_| self.device.options.hold_if_replaced);
    }

    async fn review_when_quiet(self: Arc<Self>) {
        let waiting = || {
            let mut due = self.quiet_at.lock();
            due.take_if(|due| *due <= Instant::now());
            *due
        };
        while let Some(due) = waiting() {
            tokio::time::sleep_until(due).await;
        }
        self.review_soon();
    }

    async fn review_in_turn(self: Arc<Self>, accepts: bool) -> Outcome {
        let _disk = DISK.lock().await;
        self.is_due.store(false, Ordering::Release);
        let reviewed = tokio::task::spawn_blocking(move || self.review(accepts)).await;
        reviewed.unwrap_or_else(|_| Outcome::new(Verdict::Unknown, "the gateway is stopping"))
    }

    /// Holds the drive as it was last read against the newest set. With `accepts`, it is the right one in any case.
    fn review(&self, accepts: bool) -> Outcome {
        let (device, written) = (&self.device, self.written.lock().clone());
        let mut guard = self.kept.lock();
        if guard.is_none() {
            *guard = Kept::read(&self.data_dir, device).inspect_err(|error| self.warn(error)).ok();
            device.show([(
                REPLACED,
                guard.as_ref().map_or(Reading::Bad, |kept| Reading::Value(Value::Bool(kept.is_replaced))),
            )]);
        }
        let backup = match Backup::last_read(device) {
            Ok(backup) if device.is_online() && !device.is_closing() => backup,
            unread => {
                return unread
                    .err()
                    .unwrap_or_else(|| Outcome::new(Verdict::Offline, "the drive does not answer"));
            }
        };
        self.written.lock().retain(|id| !written.contains(id));
        let now = Fingerprint::of(&backup, device.profile());
        // A broken disk must not keep a machine from running.
        let Some(kept) = guard.as_mut() else {
            self.hold(None);
            return Outcome::new(Verdict::Refused, "the kept parameters under data_dir cannot be read");
        };
        let newest = kept.newest.as_ref().filter(|_| !accepts);
        let why = newest.filter(|_| !kept.is_replaced).and_then(|newest| newest.replaced_by(&now, &written));
        let is_as_before = |newest: &Fingerprint| {
            newest.parameters == now.parameters
                && (!written.is_empty() || newest.serial_number == now.serial_number)
        };
        kept.is_replaced = why.is_some() || (kept.is_replaced && !newest.is_none_or(is_as_before));
        self.hold(if device.is_online() { kept.is_replaced.then_some(HELD) } else { Some(UNCHECKED) });
        device.show([(REPLACED, Reading::Value(Value::Bool(kept.is_replaced)))]);
        if let Some(why) = why {
            warn!(
                device = device.name(),
                "the drive has been replaced: {why}; `drivegate restore {} --last-known` gives it the old one's parameters",
                device.name()
            );
            device.tell(|listener| listener.replaced(device, &why));
        }
        match kept.write(&self.data_dir, device, &backup, now).inspect_err(|error| self.warn(error)) {
            Ok(()) => Outcome::new(Verdict::Ok, "this drive's parameters are now the ones that are kept"),
            Err(error) => {
                Outcome::new(Verdict::Ok, format!("accepted, but a restart would forget it: {error}"))
            }
        }
    }

    fn warn(&self, error: &io::Error) {
        if !self.has_warned.swap(true, Ordering::Relaxed) {
            warn!(
                device = self.device.name(),
                "cannot keep its last known parameters under data_dir: {error}"
            );
        }
    }
}

impl Listener for Keeper {
    fn presence(&self, _: &Device, _: &Presence) {
        self.written.lock().clear();
        self.hold(Some(UNCHECKED));
    }

    fn commanded(&self, audit: &Audit) {
        let points = &self.device.profile().points;
        let id = audit.what.split_once(" = ").and_then(|(path, _)| self.device.profile().by_path(path));
        let (Some(id), Some(keeper), Verdict::Ok) = (
            id.filter(|&id| points[id].path.starts_with("parameters/")),
            self.this.upgrade(),
            audit.outcome.verdict,
        ) else {
            return;
        };
        // A field changes its whole.
        self.written
            .lock()
            .extend((0..points.len()).filter(|&other| self.device.profile().share_place(id, other)));
        if self.quiet_at.lock().replace(Instant::now() + QUIET).is_none() {
            self.runtime.spawn(keeper.review_when_quiet());
        }
    }

    fn swept(&self, _: &Device) {
        self.review_soon();
    }
}

impl Runner for Keeper {
    fn run(self: Arc<Self>, _: Call) -> BoxFuture<'static, Answer> {
        let limited = tokio::time::timeout(Duration::from_secs(10), self.review_in_turn(true));
        limited
            .map(|outcome| {
                outcome.unwrap_or_else(|_| Outcome::new(Verdict::Unknown, "the disk hangs")).into()
            })
            .boxed()
    }
}
