//! The journal on a hub with no line behind it.

use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use chrono::DateTime;
use drivegate_core::{PointId, Quality, Reading, Value};
use drivegate_line::DeviceObserver;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::backlog::WAITING_ENTRIES;
use super::state::{DEPARTED, JournalState};
use super::*;
use crate::device::Device;
use crate::hub::Hub;
use crate::request::{Caller, Source};
use crate::testkit::config;
use crate::users::Role;
use crate::{Line, Roster};

struct Bench {
    hub: Arc<Hub>,
    device: Arc<Device>,
    journal: Arc<Journal>,
    stopping: CancellationToken,
    tasks: TaskTracker,
}

fn caller(role: Role) -> Caller {
    Caller { source: Source::OpcUa, user: "ann".into(), role }
}

impl Bench {
    async fn start(folder: &Path, keys: &str) -> Self {
        let text = format!(
            "[lines.bus]\nport = 'none'\nprotocol = 'modbus-rtu'\nbaud = 57600\n[devices.drive]\nline = 'bus'\n\
             profile = 'st-servo-ntl'\naddress = 1\nhistory = '1h'\n[journal]\n{keys}"
        );
        let config = config(&text);
        let hub = Arc::new(Hub::new().unwrap());
        let line = Arc::new(Line::new(hub.metrics(), config.lines[0].clone()));
        let device = Arc::new(hub.new_device(config.devices[0].clone(), Default::default(), line.clone()));
        hub.set_roster(Roster { lines: vec![line], devices: vec![device.clone()] });
        let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
        let journal =
            Journal::open(&hub, &folder.join("data"), &config.journal, &stopping, &tasks).await.unwrap();
        Self { hub, device, journal, stopping, tasks }
    }

    async fn stop(self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// A device like ours, but for its name. It is not in the roster.
    fn twin(&self, name: &str) -> Arc<Device> {
        let mut settings = self.device.settings.clone();
        settings.polling.name = name.into();
        settings.history = self.device.history();
        Arc::new(self.hub.new_device(settings, Default::default(), self.device.line().clone()))
    }

    fn swap(&mut self, name: &str) {
        self.device = self.twin(name);
        let (lines, devices) = (vec![self.device.line().clone()], vec![self.device.clone()]);
        self.hub.set_roster(Roster { lines, devices });
    }

    fn id(&self, path: &str) -> PointId {
        self.device.profile().by_path(path).unwrap()
    }

    fn read(&self, path: &str, number: i64) {
        self.device.readings(&[(self.id(path), Reading::Value(Value::Int(number)))], SystemTime::now());
    }

    async fn until(&self, is_done: impl Fn(&JournalState) -> bool) {
        while !is_done(&self.journal.state.lock()) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    async fn codes(&self, query: Query) -> (Vec<i64>, Option<EntryId>) {
        self.until(|state| state.backlog.announced == state.backlog.last).await;
        let page = self.journal.query(query).await.unwrap();
        (page.entries.iter().map(|entry| entry.code).collect(), page.next)
    }
}

fn raised() -> Query {
    Query { kinds: vec![Kind::AlarmRaised], ..Query::default() }
}

#[tokio::test]
async fn a_capture_is_listed_with_its_entry_and_is_whole_when_it_is_given() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "").await;
    let captures = &bench.journal.captures;
    bench.read("status/position", 1);
    bench.read("alarms/code", 3);
    bench.read("status/position", 2);
    let id = captures.by_entry()[&bench.journal.condition("drive", ConditionKind::Alarm).raised_by];
    assert_eq!(captures.list("drive").await.iter().map(|about| about.id).collect::<Vec<_>>(), [id]);
    let capture = captures.get("drive", id).await.unwrap().unwrap().to_json();
    assert_eq!(capture["values"]["status/position"].as_array().unwrap().last().unwrap(), 2);
    bench.stop().await;
}

#[tokio::test]
async fn a_condition_and_its_acknowledgement_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "").await;
    let mut feed = bench.journal.feed();
    bench.read("alarms/code", 2);
    let earlier = feed.next().await.id;
    bench.read("alarms/code", 3);
    assert_eq!(feed.next().await.kind, Kind::AlarmCleared);
    let seen = feed.next().await.id;

    let acknowledge =
        |role, id| bench.journal.acknowledge(&caller(role), "drive", ConditionKind::Alarm, Some(id), "'; --");
    assert_eq!(acknowledge(Role::Viewer, seen), Err(AcknowledgeError::Denied));
    assert_eq!(acknowledge(Role::Operator, earlier), Err(AcknowledgeError::UnknownEntry));
    assert_eq!(acknowledge(Role::Operator, seen), Ok(()));
    assert_eq!(acknowledge(Role::Operator, seen), Err(AcknowledgeError::AlreadyAcknowledged));
    assert_eq!(feed.next().await.result, "denied");
    let acknowledged = feed.next().await;
    let before = bench.journal.condition("drive", ConditionKind::Alarm);
    assert_eq!((before.active, before.acknowledged, before.code, &*before.comment), (true, true, 3, "'; --"));
    bench.stop().await;

    let bench = Bench::start(folder.path(), "").await;
    bench.read("alarms/code", 3);
    assert_eq!(bench.journal.condition("drive", ConditionKind::Alarm), before);
    assert_eq!(bench.journal.feed_after(acknowledged.id - 1).next().await, acknowledged);
    assert_eq!(bench.codes(raised()).await.0, [2, 3]);
    let kept =
        [0, 1, 2].map(|place| bench.device.sample(bench.id(&format!("alarms/history/{place}/code"))).value);
    assert_eq!(kept, [3, 2, 0].map(|code| Some(Value::Int(code))));
}

#[tokio::test]
async fn pages_run_both_ways_within_a_span() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "").await;
    let mut times = Vec::new();
    for code in 1..=6 {
        tokio::time::sleep(Duration::from_millis(1)).await;
        bench.read("alarms/code", code);
        times.extend(bench.journal.condition("drive", ConditionKind::Alarm).time());
    }
    let span = (Bound::Included(times[1]), Bound::Excluded(times[5]));
    for (newest_first, first, second) in [(false, [2, 3, 4], [5]), (true, [5, 4, 3], [2])] {
        let query = Query { span, newest_first, limit: 3, device: Some("drive".into()), ..raised() };
        let (codes, after) = bench.codes(query.clone()).await;
        assert_eq!(codes, first);
        assert_eq!(bench.codes(Query { after, ..query }).await, (second.into(), None));
    }
    assert_eq!(bench.codes(Query { device: Some("other".into()), ..raised() }).await.0, [0; 0]);
}

#[tokio::test]
async fn a_feed_that_falls_behind_misses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "").await;
    let (mut feed, first) = (bench.journal.feed(), bench.journal.last_id() + 1);
    (0..2500).for_each(|_| bench.journal.record_failed_login(Source::Http, "eve", ""));
    for id in first..first + 2500 {
        assert_eq!(feed.next().await.id, id);
    }
}

#[tokio::test]
async fn a_flood_stays_within_the_size_and_pushes_out_no_alarm() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "max_size = '256KiB'").await;
    bench.read("alarms/code", 4);
    for _ in 0..3 {
        (0..500).for_each(|_| bench.journal.record_failed_login(Source::Http, &"x".repeat(9999), ""));
        bench.until(|state| state.backlog.len() == 0).await;
    }
    assert_eq!(bench.codes(raised()).await.0, [4]);
    let sql = rusqlite::Connection::open(folder.path().join("data/journal.sqlite")).unwrap();
    assert!((128 << 10..280 << 10).contains(&crate::store::used_bytes(&sql).unwrap()));
}

#[tokio::test]
async fn old_entries_go_and_the_condition_stays() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "max_age = '1s'").await;
    let mut feed = bench.journal.feed();
    bench.read("alarms/code", 4);
    feed.next().await;
    while !bench.codes(raised()).await.0.is_empty() {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    assert!(bench.journal.condition("drive", ConditionKind::Alarm).active);
}

#[tokio::test]
async fn alarms_are_live_without_a_disk_and_written_when_it_returns() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data"), "in the folder's place").unwrap();
    let bench = Bench::start(folder.path(), "").await;
    let mut feed = bench.journal.feed();
    bench.read("alarms/code", 4);
    assert_eq!(feed.next().await.code, 4);
    (0..WAITING_ENTRIES + 7).for_each(|_| bench.journal.record_failed_login(Source::Http, "eve", ""));
    assert_eq!(bench.codes(raised()).await.0, [4]);
    assert!(bench.journal.fault().is_some());

    std::fs::remove_file(folder.path().join("data")).unwrap();
    bench.until(|state| state.file.fault.is_none()).await;
    bench.stop().await;
    let bench = Bench::start(folder.path(), "").await;
    assert_eq!(bench.codes(raised()).await.0, [4]);
    let lost =
        bench.journal.query(Query { kinds: vec![Kind::EntriesLost], ..Query::default() }).await.unwrap();
    assert!(lost.entries[0].text.starts_with("7 entries"));
}

#[tokio::test]
async fn ids_grow_after_the_clock_was_set_back() {
    let folder = tempfile::tempdir().unwrap();
    let bench = Bench::start(folder.path(), "").await;
    bench.journal.state.lock().backlog.continue_after(1 << 52);
    bench.read("alarms/code", 1);
    bench.stop().await;
    let bench = Bench::start(folder.path(), "").await;
    let mut feed = bench.journal.feed();
    bench.read("alarms/code", 0);
    assert_eq!(feed.next().await.id, (1 << 52) + 2);
    assert_eq!(bench.journal.feed_after(EntryId::MAX).next().await.id, (1 << 52) + 2);
}

#[tokio::test]
async fn values_are_paged_with_their_bounds() {
    let folder = tempfile::tempdir().unwrap();
    let now = chrono::Utc::now().timestamp();
    let ago = |minutes: i64| DateTime::from_timestamp(now - minutes * 60, 0).unwrap();
    // A start for each value, which also spares the wait between two.
    for minutes in [90, 70, 50, 40, 30, 20, 10] {
        let bench = Bench::start(folder.path(), "").await;
        let reading = (bench.id("status/position"), Reading::Value(Value::Int(-minutes)));
        bench.device.readings(&[reading], ago(minutes).into());
        bench.stop().await;
    }
    let bench = Bench::start(folder.path(), "").await;
    let read = async |query| {
        bench.journal.values.read(&bench.device, bench.id("status/position"), query).await.unwrap()
    };
    let past =
        |minutes| PastValue { time: ago(minutes), value: Some(Value::Int(-minutes)), quality: Quality::Good };
    assert_eq!(read(ValueQuery::default()).await.values, [90, 70, 50, 40, 30, 20, 10].map(past));

    let span = (Bound::Excluded(ago(50)), Bound::Included(ago(20)));
    for (newest_first, first, second) in [(false, [40, 30], 20), (true, [20, 30], 40)] {
        let query = ValueQuery { span, newest_first, limit: 2, bounds: true, after: None };
        let page = read(query.clone()).await;
        assert_eq!(
            (page.values, page.earlier, page.later),
            (first.map(past).into(), Some(past(50)), Some(past(10)))
        );
        let page = read(ValueQuery { after: page.next, ..query }).await;
        assert_eq!((page.values, page.next), (vec![past(second)], None));
    }
}

fn count(folder: &Path, file: &str, rows: &str) -> i64 {
    let sql = rusqlite::Connection::open(folder.join(format!("data/{file}.sqlite"))).unwrap();
    sql.query_row(&format!("SELECT count(*) FROM {rows}"), [], |row| row.get(0)).unwrap()
}

#[tokio::test]
async fn devices_that_leave_are_let_go_and_only_the_latest_are_remembered() {
    let folder = tempfile::tempdir().unwrap();
    let mut bench = Bench::start(folder.path(), "").await;
    for names in [0..1, 1..DEPARTED + 1] {
        for number in names {
            bench.swap(&format!("d{number}"));
            bench.read("alarms/code", 4);
        }
        // One that is unsaved as it leaves is let go at the commit after next.
        while bench.journal.state.lock().trackers.len() > 1 {
            bench.journal.record_failed_login(Source::Http, "eve", "");
            bench.until(|state| state.backlog.len() == 0).await;
        }
    }
    bench.swap("d0");
    bench.read("alarms/code", 4);
    assert_eq!(bench.codes(Query { device: Some("d0".into()), ..raised() }).await.0, [4]);
    bench.stop().await;
    for table in ["devices", "parameters"] {
        assert_eq!(count(folder.path(), "journal", table), DEPARTED as i64 + 1);
    }
}

#[tokio::test]
async fn the_history_of_a_device_that_has_left_ends_with_its_age() {
    let folder = tempfile::tempdir().unwrap();
    for (name, minutes) in [("drive", 90), ("lately", 30), ("long_ago", 90)] {
        let bench = Bench::start(folder.path(), "").await;
        let reading = (bench.id("status/position"), Reading::Value(Value::Int(1)));
        bench.twin(name).readings(&[reading], SystemTime::now() - Duration::from_secs(minutes * 60));
        bench.stop().await;
    }
    Bench::start(folder.path(), "").await.stop().await;
    assert_eq!(count(folder.path(), "history", "series"), 3, "the wall clock alone erases nothing");

    let sql = rusqlite::Connection::open(folder.path().join("data/history.sqlite")).unwrap();
    crate::store::set_fact(&sql, "running_time", 2 * 3600 * 1_000_000_i64).unwrap();
    drop(sql);
    Bench::start(folder.path(), "").await.stop().await;
    assert_eq!(count(folder.path(), "history", "series WHERE device IN ('drive', 'lately')"), 2);
    assert_eq!(["series", "chunks"].map(|table| count(folder.path(), "history", table)), [2, 2]);
}
