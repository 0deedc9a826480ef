//! The hub with no line behind it: a command that passes every check ends as `offline`.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use drivegate_core::{Cause, Outcome, Quality, Reading, Value, Verdict};
use drivegate_line::DeviceObserver;
use futures::FutureExt;
use parking_lot::Mutex;

use super::*;
use crate::testkit::{CATALOG, config};
use crate::users::Role;

const EVERYTHING: &str = "allow = ['parameters', 'motion', 'raw']";
const PASSED: Verdict = Verdict::Offline;

#[derive(Default)]
struct Audits(Mutex<Vec<String>>);

impl Listener for Audits {
    fn commanded(&self, audit: &Audit) {
        self.0.lock().push(format!("{} {} {}", audit.caller.user, audit.what, audit.outcome));
    }
}

struct Bench {
    hub: Hub,
    device: Arc<Device>,
    audits: Arc<Audits>,
}

fn install(hub: &Hub, profile: &str, keys: &str) -> Arc<Device> {
    let model = CATALOG.profile(profile, Path::new("")).unwrap();
    let protocol = CATALOG.protocols_for(&model).next().unwrap().name;
    let text = format!(
        "[lines.bus]\nport = 'none'\nprotocol = '{protocol}'\nbaud = 57600\nframing = '8N1'\n\
         [devices.drive]\nline = 'bus'\nprofile = '{profile}'\naddress = 1\n{keys}"
    );
    let mut config = config(&text);
    let line = Arc::new(Line::new(hub.metrics(), config.lines.remove(0)));
    let device = Arc::new(hub.new_device(config.devices.remove(0), Default::default(), line.clone()));
    hub.set_roster(Roster { lines: vec![line], devices: vec![device.clone()] });
    device
}

fn call(name: &str, values: &[Value]) -> Action {
    Action::Call(name.into(), Arguments::Positional(values.into()))
}

impl Bench {
    fn new(profile: &str, keys: &str) -> Self {
        let (hub, audits) = (Hub::new().unwrap(), Arc::new(Audits::default()));
        hub.listen(audits.clone());
        Self { device: install(&hub, profile, keys), hub, audits }
    }

    fn send(&self, role: Role, request: impl Into<Request>) -> Outcome {
        let caller = Caller { source: Source::Mqtt, user: role.as_str().into(), role };
        self.hub.submit(&caller, "drive", request.into()).now_or_never().unwrap()
    }

    fn set(&self, name: &str, value: Value) -> Outcome {
        self.send(Role::Engineer, Action::Set(name.into(), value))
    }

    fn audits(&self) -> Vec<String> {
        self.audits.0.lock().clone()
    }

    fn read(&self, path: &str, value: Value, second: u64) -> usize {
        let id = self.device.profile().by_path(path).unwrap();
        self.device
            .readings(&[(id, Reading::Value(value))], SystemTime::UNIX_EPOCH + Duration::from_secs(second));
        id
    }

    fn presence(&self, state: Result<(), &str>) {
        DeviceObserver::presence(&*self.device, state);
    }
}

#[test]
fn every_write_and_command_of_every_drive_needs_both_allow_and_the_role() {
    for profile in CATALOG.built_in_profiles().unwrap() {
        let sets = profile.points.iter().map(|p| (p.access, Action::Set(p.path.clone(), Value::Int(0))));
        let calls = profile.commands.iter().map(|command| (command.access, call(&command.name, &[])));
        let actions: Vec<_> =
            sets.chain(calls).filter_map(|(class, action)| Some((class?, action))).collect();
        assert!(!actions.is_empty());
        for allowed in ["", "parameters", "motion", "raw"] {
            let bench = Bench::new(&profile.name, &format!("allow = '{allowed}'\nunchecked_writes = true"));
            for ((class, action), role) in actions.iter().flat_map(|pair| Role::ALL.map(|role| (pair, role)))
            {
                let has_role =
                    role == Role::Engineer || (role == Role::Operator && class.as_str() == "motion");
                let is_denied = bench.send(role, action.clone()).verdict == Verdict::Denied;
                assert_eq!(
                    is_denied,
                    !has_role || class.as_str() != allowed,
                    "{role:?} {allowed} {action:?}"
                );
            }
        }
    }
}

#[test]
fn reading_parameters_needs_only_a_viewer() {
    let bench = Bench::new("st-servo-ntl", "");
    assert_eq!(bench.send(Role::Viewer, call("read_parameters", &[])).verdict, PASSED);
    assert_eq!(bench.send(Role::None, call("read_parameters", &[])).verdict, Verdict::Denied);
}

#[test]
fn arguments_are_checked_against_type_choices_and_limits() {
    let bench = Bench::new("st-servo-ntl", &format!("{EVERYTHING}\nlimits = {{ position = [-10, 10] }}"));
    let named = |name: &str| {
        Action::Call("move_absolute".into(), Arguments::Named(vec![(name.into(), Value::Int(0))]))
    };
    for (action, cause) in [
        (call("move_absolute", &[Value::Int(11)]), Cause::OutOfRange),
        (call("move_absolute", &[Value::Float(1.5)]), Cause::TypeMismatch),
        (call("move_absolute", &[]), Cause::MissingArgument),
        (call("home", &[Value::Int(1)]), Cause::ExtraArgument),
        (named("positon"), Cause::ExtraArgument),
        (call("jog", &[Value::Int(0)]), Cause::OutOfRange),
        (call("move_velocity", &[Value::Float(f64::NAN)]), Cause::OutOfRange),
        (call("fly", &[]), Cause::UnknownName),
        (Action::Set("status/position".into(), Value::Int(1)), Cause::NotWritable),
    ] {
        let outcome = bench.send(Role::Engineer, action.clone());
        assert_eq!((outcome.verdict, outcome.cause), (Verdict::Invalid, cause), "{action:?}");
    }
    for action in
        [named("position"), call("move_absolute", &[Value::Float(-10.0)]), call("jog", &[Value::Int(-1)])]
    {
        assert_eq!(bench.send(Role::Operator, action).verdict, PASSED);
    }
}

#[test]
fn the_audit_of_a_refused_call_has_its_arguments() {
    let bench = Bench::new("st-servo-ntl", &format!("{EVERYTHING}\nlimits = {{ position = [-10, 10] }}"));
    bench.send(Role::Operator, call("move_absolute", &[Value::Int(11)]));
    bench.send(Role::Operator, call("move_absolute", &["far".into()]));
    bench.send(Role::Viewer, call("move_absolute", &[Value::Int(5)]));
    let audits = bench.audits();
    assert_eq!(
        audits.iter().filter_map(|audit| audit.split(':').next()).collect::<Vec<_>>(),
        [
            "operator move_absolute(position=11) invalid",
            "operator move_absolute(position=\"far\") invalid",
            "viewer move_absolute(position=5) denied"
        ]
    );
}

#[test]
fn false_on_a_tag_does_nothing_and_zero_is_an_argument() {
    let bench = Bench::new("st-servo-ntl", EVERYTHING);
    let tag = |name: &str, value| {
        bench.send(Role::Operator, Action::Call(name.into(), Arguments::Tag(value))).verdict
    };
    assert_eq!(tag("home", Value::Bool(true)), PASSED);
    assert_eq!(tag("move_absolute", Value::Int(0)), PASSED);
    assert_eq!(tag("home", Value::Bool(false)), Verdict::Ok);
    assert_eq!(tag("move_absolute", Value::Bool(false)), Verdict::Ok);
    assert_eq!(bench.audits().len(), 2);
    assert_eq!(bench.device.last_result().unwrap().0.verdict, PASSED);
}

#[test]
fn a_parameter_with_no_known_range_says_how_to_allow_it() {
    let outcome = Bench::new("vpv", EVERYTHING).set("P214", Value::Int(50));
    assert_eq!(outcome.verdict, Verdict::Denied);
    assert!(outcome.message.contains("`limits`") && outcome.message.contains("unchecked_writes"));
    let limited = Bench::new("vpv", &format!("{EVERYTHING}\nlimits = {{ P214 = [10, 200] }}"));
    assert_eq!(limited.set("P214", Value::Int(50)).verdict, PASSED);
    assert_eq!(limited.set("P214", Value::Int(201)).cause, Cause::OutOfRange);
}

#[test]
fn a_secret_is_in_no_audit_and_no_sample() {
    let bench = Bench::new("sna-ag05", EVERYTHING);
    assert_eq!(bench.set("parameters/keys/pin", Value::Int(4711)).verdict, PASSED);
    assert_eq!(bench.set("parameters/keys/pin", Value::Int(4_711_000)).verdict, Verdict::Invalid);
    assert!(bench.audits().len() == 2 && !bench.audits().concat().contains("4711"));
    let pin = bench.read("parameters/keys/pin", Value::Int(4711), 1);
    assert_eq!(bench.device.sample(pin).value, None);
}

#[tokio::test(start_paused = true)]
async fn a_repeated_id_runs_nothing_even_across_a_reload_but_a_stop_always_counts() {
    let bench = Bench::new("st-servo-ntl", EVERYTHING);
    let with_id = |name| Request { id: Some("7".into()), ..call(name, &[]).into() };
    let first = bench.send(Role::Operator, with_id("home"));
    install(&bench.hub, "st-servo-ntl", "allow = 'motion'");
    assert_eq!(bench.send(Role::Operator, with_id("home")), first);
    assert_eq!(bench.audits().len(), 1);

    bench.send(Role::Engineer, with_id("home"));
    bench.send(Role::Operator, with_id("stop"));
    bench.send(Role::Operator, with_id("stop"));
    assert_eq!(bench.audits().len(), 4, "another caller's id, and two stops");

    tokio::time::advance(Duration::from_secs(601)).await;
    bench.send(Role::Operator, with_id("home"));
    assert_eq!(bench.audits().len(), 5);
}

#[test]
fn an_empty_id_is_none_and_refused_ids_push_no_others_out() {
    let bench = Bench::new("st-servo-ntl", EVERYTHING);
    let home = |role, id: &str| bench.send(role, Request { id: Some(id.into()), ..call("home", &[]).into() });
    for id in ["", "", "7"] {
        home(Role::Operator, id);
    }
    assert_eq!(bench.audits().len(), 3);
    for id in 0..5000 {
        assert_eq!(home(Role::Viewer, &id.to_string()).verdict, Verdict::Denied);
    }
    home(Role::Operator, "7");
    home(Role::Viewer, "4999");
    assert_eq!(bench.audits().len(), 5003, "neither has run again");
}

#[test]
fn a_stop_counts_whatever_comes_with_it_but_needs_its_rights() {
    let bench = Bench::new("st-servo-ntl", EVERYTHING);
    let why = || Outcome::invalid(Cause::Other, "unreadable");
    let untidy = |name: &str| {
        let named = Action::Call(name.into(), Arguments::Named(vec![("now".into(), Value::Int(1))]));
        [named, call(name, &[Value::Bool(true)]), Action::MalformedCall(name.into(), why())]
    };
    let verdicts = |role, name| untidy(name).map(|action| bench.send(role, action).verdict);
    assert_eq!(verdicts(Role::Operator, "stop"), [PASSED; 3]);
    assert_eq!(verdicts(Role::Operator, "quick_stop"), [PASSED; 3]);
    assert_eq!(verdicts(Role::Viewer, "stop"), [Verdict::Denied; 3]);
    assert_eq!(verdicts(Role::Operator, "home"), [Verdict::Invalid; 3]);
    assert_eq!(bench.send(Role::Operator, Action::Malformed("stop".into(), why())), why());
}

#[test]
fn only_a_stop_survives_its_expiry() {
    let bench = Bench::new("st-servo-ntl", EVERYTHING);
    let late = |name| Request { time_left: Some(Duration::ZERO), ..call(name, &[]).into() };
    assert_eq!(bench.send(Role::Operator, late("home")).verdict, Verdict::Expired);
    assert_eq!(bench.send(Role::Operator, late("quick_stop")).verdict, PASSED);
}

#[test]
fn a_silent_drives_points_turn_bad_and_keep_their_value_and_time() {
    let bench = Bench::new("st-servo-ntl", "");
    let position = bench.read("status/position", Value::Int(5), 1);
    bench.read("alarms/code", Value::Int(3), 1);
    bench.presence(Ok(()));
    bench.read("status/position", Value::Int(5), 2);
    assert!(matches!(bench.device.alarm(Level::Alarm), AlarmState::Active(Alarm { code: 3, .. })));

    bench.presence(Err("no reply"));
    let kept = Sample {
        value: Some(Value::Int(5)),
        quality: Quality::Bad,
        time: chrono::DateTime::from_timestamp(2, 0),
    };
    assert_eq!(bench.device.sample(position), kept);
    assert_eq!(bench.device.alarm(Level::Alarm), AlarmState::Unknown);
    assert!(bench.device.last_known_alarm(Level::Alarm).is_some());

    bench.presence(Ok(()));
    assert_eq!(bench.device.sample(position), kept, "only a reply makes it good again");
}

#[test]
fn a_slow_follower_skips_to_the_latest_and_hears_of_a_replaced_device() {
    let bench = Bench::new("st-servo-ntl", "");
    let mut follower = bench.hub.follow();
    let Some(Update::Changed(first)) = follower.try_next() else { panic!("no first news") };
    assert!(first.is_first && first.presence == Some(Presence::Unknown));
    assert_eq!(first.points.len(), bench.device.samples(|_| true).len());

    let position = (1..=3).map(|step| bench.read("status/position", Value::Int(step), 1)).max().unwrap();
    let Some(Update::Changed(next)) = follower.try_next() else { panic!("no news") };
    assert_eq!(
        next.points.iter().map(|(id, s)| (*id, s.good())).collect::<Vec<_>>(),
        [(position, Some(&Value::Int(3)))]
    );
    bench.read("status/position", Value::Int(3), 2);
    assert!(follower.try_next().is_none(), "the same value is no news");

    install(&bench.hub, "vpv", "");
    assert!(matches!(follower.try_next(), Some(Update::Removed { successor: Some(_), .. })));
    assert!(matches!(follower.try_next(), Some(Update::Changed(Changes { is_first: true, .. }))));
}

fn told(update: Option<Update>) -> Option<(String, Vec<Option<Value>>)> {
    let Update::Changed(changes) = update? else { panic!("no device has left") };
    Some((changes.device.name().into(), changes.points.into_iter().map(|(_, sample)| sample.value).collect()))
}

#[test]
fn a_follower_that_has_missed_more_than_the_hub_remembers_still_hears_of_each_device() {
    let bench = Bench::new("st-servo-ntl", "");
    let mut settings = bench.device.settings.clone();
    settings.polling.name = "busy".into();
    let busy = Arc::new(bench.hub.new_device(settings, Default::default(), bench.device.line().clone()));
    bench.hub.set_roster(Roster { lines: Vec::new(), devices: vec![bench.device.clone(), busy.clone()] });
    let mut follower = bench.hub.follow();
    assert_eq!(std::iter::from_fn(|| follower.try_next()).count(), 2);
    let position = bench.read("status/position", Value::Int(-1), 1);
    (0..5000)
        .for_each(|count| busy.readings(&[(position, Reading::Value(Value::Int(count)))], SystemTime::now()));
    let mut news: Vec<_> = std::iter::from_fn(|| told(follower.try_next())).collect();
    news.sort_by(|one, other| one.0.cmp(&other.0));
    assert_eq!(
        news,
        [("busy".into(), vec![Some(Value::Int(4999))]), ("drive".into(), vec![Some(Value::Int(-1))])]
    );
}

#[tokio::test(start_paused = true)]
async fn a_follower_hears_each_of_a_lines_scans_at_once_and_a_flood_in_batches() {
    let heard = async |pause| {
        let bench = Bench::new("st-servo-ntl", "");
        let (mut follower, mut positions) = (bench.hub.follow(), Vec::new());
        follower.try_next();
        let scans = async {
            for count in 1..=200 {
                tokio::time::sleep(Duration::from_millis(pause)).await;
                bench.read("status/position", Value::Int(count), 1);
            }
        };
        let following = async {
            while positions.last() != Some(&Some(Value::Int(200))) {
                positions.extend(told(Some(follower.next().await)).unwrap().1);
            }
        };
        let began = tokio::time::Instant::now();
        tokio::join!(scans, following);
        (positions.len(), began.elapsed() - Duration::from_millis(200 * pause))
    };
    assert_eq!(heard(11).await, (200, Duration::ZERO));
    let (count, delay) = heard(1).await;
    assert!((40..=46).contains(&count) && delay <= Duration::from_millis(5), "{count} {delay:?}");
}
