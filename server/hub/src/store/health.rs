//! How each store fares: whether it can be written, and what it has lost. Every store reports here, and the
//! metrics, the status and the journal read from here, so no loss can go untold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry};
use tokio::sync::Notify;

const HOUR: Duration = Duration::from_secs(3600);
/// A store that has waited so long for the disk counts as failing.
const HANG_TIME: Duration = Duration::from_secs(5);
/// The most notes of damage that wait for the journal.
const DAMAGE_NOTES: usize = 16;

/// Why records are gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    /// They waited in memory for a disk that failed or hung, and newer ones pushed them out.
    Waiting,
    /// The store had reached its size.
    Size,
    /// They had reached their age.
    Age,
    /// They could not be read.
    Damage,
    /// They were not on the disk when the gateway stopped.
    Shutdown,
}

impl Loss {
    const ALL: [Self; 5] = [Self::Waiting, Self::Size, Self::Age, Self::Damage, Self::Shutdown];

    /// The metric's label, and the end of the journal's sentence.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Waiting => ("waiting", "found no room while they waited for the disk"),
            Self::Size => ("size", "were deleted to keep it within its size"),
            Self::Age => ("age", "were deleted for their age"),
            Self::Damage => ("damage", "were damaged"),
            Self::Shutdown => ("shutdown", "could not be written before the gateway stopped"),
        }
    }

    /// A loss that goes on is told ever less often, so that its notes do not crowd out the rest.
    fn next_pause(self, last: Duration) -> Duration {
        if self == Self::Age { 24 * HOUR } else { (2 * last).clamp(Duration::from_secs(2), HOUR) }
    }
}

/// What the journal has not been told of one kind of loss.
struct Untold {
    records: &'static str,
    count: u64,
    pause: Duration,
    due: Instant,
}

#[derive(Default)]
struct Reported {
    faults: BTreeMap<&'static str, String>,
    /// Since when each store has been waiting for the disk, if it is.
    at_work: BTreeMap<&'static str, Instant>,
    untold: BTreeMap<(&'static str, Loss), Untold>,
    damage: Vec<String>,
}

type FileCount = Box<dyn Fn() -> usize + Send + Sync>;

/// The health of all stores.
pub struct Health {
    reported: Mutex<Reported>,
    lost: IntCounterVec,
    damaged_files: IntGaugeVec,
    failing: IntGaugeVec,
    file_counts: Mutex<BTreeMap<&'static str, FileCount>>,
    news: Notify,
}

impl Health {
    pub(crate) fn new(registry: &Registry) -> prometheus::Result<Arc<Self>> {
        let lost = Opts::new("drivegate_store_lost_total", "Records that a store has lost or deleted");
        let damaged = Opts::new("drivegate_store_damaged_files", "Damaged files that were set aside");
        let (lost, damaged_files) =
            (IntCounterVec::new(lost, &["store", "cause"])?, IntGaugeVec::new(damaged, &["store"])?);
        let failing = IntGaugeVec::new(
            Opts::new("drivegate_store_failing", "Whether a store fails or hangs"),
            &["store"],
        )?;
        registry.register(Box::new(failing.clone()))?;
        registry.register(Box::new(lost.clone()))?;
        registry.register(Box::new(damaged_files.clone()))?;
        Ok(Arc::new(Self {
            reported: Mutex::default(),
            lost,
            damaged_files,
            failing,
            file_counts: Mutex::default(),
            news: Notify::new(),
        }))
    }

    /// The way for one store to report. `records` is what it holds, such as `entries`.
    pub fn reporter(self: &Arc<Self>, store: &'static str, records: &'static str) -> Reporter {
        // A series that began with its first loss would hide that one from `increase`.
        Loss::ALL.into_iter().for_each(|loss| self.lost.with_label_values(&[store, loss.words().0]).reset());
        self.damaged_files.with_label_values(&[store]).set(0);
        Reporter { health: self.clone(), store, records }
    }

    /// Each store that is failing, and why.
    pub fn faults(&self) -> Vec<(&'static str, String)> {
        let reported = self.reported.lock();
        let mut faults = reported.faults.clone();
        for (store, since) in reported.at_work.iter().filter(|(_, since)| since.elapsed() > HANG_TIME) {
            faults.insert(
                store,
                format!("the {store} has waited {} s for the disk", since.elapsed().as_secs()),
            );
        }
        faults.into_iter().collect()
    }

    /// Sets the gauges. Looking for damaged files blocks, but never behind another look.
    pub(crate) fn scrape(&self) {
        let faults = self.faults();
        for (store, count) in self.file_counts.try_lock().iter().flat_map(|counts| counts.iter()) {
            self.damaged_files.with_label_values(&[store]).set(count() as i64);
            self.failing
                .with_label_values(&[store])
                .set(faults.iter().any(|(failing, _)| failing == store).into());
        }
    }

    /// Waits until [`Self::take_notes`] may have more.
    pub(crate) async fn news(&self) {
        self.news.notified().await;
    }

    /// The notes that are due for the journal, or `all`; and when the next will be.
    pub(crate) fn take_notes(&self, all: bool) -> (Vec<String>, Option<Instant>) {
        let (mut reported, now) = (self.reported.lock(), Instant::now());
        let mut notes = std::mem::take(&mut reported.damage);
        for (&(store, loss), untold) in &mut reported.untold {
            if untold.count > 0 && (all || untold.due <= now) {
                let (count, store) = (std::mem::take(&mut untold.count), store.replace('_', " "));
                notes.push(format!("{count} {} of the {store} {}", untold.records, loss.words().1));
                untold.pause =
                    loss.next_pause(if now > untold.due + HOUR { Duration::ZERO } else { untold.pause });
                untold.due = now + untold.pause;
            }
        }
        (notes, reported.untold.values().filter(|untold| untold.count > 0).map(|untold| untold.due).min())
    }
}

/// See [`Health::reporter`].
#[derive(Clone)]
pub struct Reporter {
    health: Arc<Health>,
    store: &'static str,
    records: &'static str,
}

/// See [`Reporter::at_work`].
pub(super) struct AtWork(Reporter);

impl Drop for AtWork {
    fn drop(&mut self) {
        self.0.health.reported.lock().at_work.remove(self.0.store);
    }
}

impl Reporter {
    /// Says that the store waits for the disk until the result is dropped, so that a hang shows too.
    pub(super) fn at_work(&self) -> AtWork {
        self.health.reported.lock().at_work.insert(self.store, Instant::now());
        AtWork(self.clone())
    }

    /// Says why the store is failing, or that it no longer is.
    pub fn set_fault(&self, fault: Option<String>) {
        let faults = &mut self.health.reported.lock().faults;
        match fault {
            Some(fault) => faults.insert(self.store, fault),
            None => faults.remove(self.store),
        };
    }

    /// Counts records that are gone, and has the journal say so.
    pub fn lost(&self, loss: Loss, count: u64) {
        if count > 0 {
            self.count(loss, count);
            let first =
                || Untold { records: self.records, count: 0, pause: Duration::ZERO, due: Instant::now() };
            self.health.reported.lock().untold.entry((self.store, loss)).or_insert_with(first).count += count;
            self.health.news.notify_one();
        }
    }

    /// Has the journal tell of damage that has cost at least `count` records.
    pub fn damaged(&self, note: String, count: u64) {
        self.count(Loss::Damage, count);
        let damage = &mut self.health.reported.lock().damage;
        damage.extend((damage.len() < DAMAGE_NOTES).then_some(note));
        self.health.news.notify_one();
    }

    /// Says how to count its damaged files that lie set aside.
    pub fn count_damaged_files_with(&self, count: impl Fn() -> usize + Send + Sync + 'static) {
        self.health.file_counts.lock().insert(self.store, Box::new(count));
    }

    fn count(&self, loss: Loss, count: u64) {
        self.health.lost.with_label_values(&[self.store, loss.words().0]).inc_by(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_that_waits_long_for_the_disk_is_failing_until_the_wait_ends() {
        let health = Health::new(&Registry::new()).unwrap();
        let at_work = health.reporter("journal", "entries").at_work();
        assert_eq!(health.faults(), []);
        *health.reported.lock().at_work.get_mut("journal").unwrap() -= 2 * HANG_TIME;
        assert!(health.faults()[0].1.starts_with("the journal has waited"));
        drop(at_work);
        assert_eq!(health.faults(), []);
    }
}
