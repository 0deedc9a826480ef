//! The public items of `drivegate`.

use bytes::Bytes;
use chrono::{DateTime, Utc};
use clap::{Args, FromArgMatches, ValueEnum};
use drivegate::backup::{Backup, Comparison, Difference, Obstacle, Plan, Stage, Step};
use drivegate::config::{
    BrokerSettings, BrokerUrl, Config, DeviceSettings, Environment, HttpSettings, JournalSettings,
    MqttSettings, OpcUaSettings, Password, Problem, Severity, SparkplugSettings,
};
use drivegate::gateway::{Context, Gateway};
use drivegate::hub::{
    Action, Alarm, AlarmState, Arguments, Audit, Caller, Changes, Follower, Frame, Hub, LastResult, Level,
    Line, Listener, Pending, Presence, Request, Roster, Sample, Source, Update,
};
use drivegate::import::{Imported, Options, Writable};
use drivegate::journal::{
    AcknowledgeError, Condition, EntryId, Feed, Journal, Kind, Page, PastValue, Query, Span, Transition,
    ValuePage, ValueQuery,
};
use drivegate::json::Members;
use drivegate::metrics::{DeviceCounters, Metrics};
use drivegate::mqtt::connection::{Connector, Event, Fault, Message, Qos, Received, Session, Version};
use drivegate::opcua::pki::{Own, Standing, Trust};
use drivegate::outbox::{Drain, Limits, Outbox, Record, Stored};
use drivegate::scan::ports::PortInfo;
use drivegate::scan::{Attempt, Found, News, Scope, Search, Setting};
use drivegate::store::{Reader, Schema, Status, Store, Unavailable};
use drivegate::users::{Role, User, Users};
use drivegate_core::text::Decoded;
use drivegate_core::{
    Class, Framing, Outcome, Point, PointId, Profile, Protocol, Quality, Reading, Serial, Setup,
};
use drivegate_line::{DeviceConfig, DeviceObserver, FrameKind, LineConfig, LineObserver, Opener, PortName};
use drivegate_nodeset::ConditionKind;
use opcua::crypto::PrivateKey;
use prometheus::core::Collector;
use prometheus::{Histogram, IntCounter};
use rusqlite::{Connection, Transaction};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{RootCertStore, ServerConfig};
use serde::{Deserialize, Serialize};
use serde_json::Map;
use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::ops::{Bound, RangeInclusive};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot::Sender;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::send;

constant! { drivegate::adapters::DEMO_LINES => [(&str, &[&str]); 4] }

const _: fn() -> &'static [&'static Protocol; 5] = || &drivegate::adapters::PROTOCOLS;

const _: fn() -> Result<Vec<Arc<Profile>>, String> = drivegate::adapters::built_in_profiles;
const _: fn(&Profile) -> Result<(), String> = drivegate::adapters::check_own;
const _: fn(&Profile) -> bool = drivegate::adapters::is_built_in;
const _: fn(&str, &Path) -> Result<Arc<Profile>, String> = drivegate::adapters::profile;
const _: fn(&str) -> Result<&'static Protocol, String> = drivegate::adapters::protocol;
fn adapters_protocols_for(a: &Profile) -> impl Iterator<Item = &'static Protocol> {
    send(drivegate::adapters::protocols_for(a))
}

all_fields! {
    Backup => profile: String, model: Option<String>, device: String, time: String,
        identity: drivegate::backup::Values, parameters: drivegate::backup::Values, unsupported: Vec<String>
}
implements! { Backup: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&Backup, &Backup, Option<&Profile>) -> Comparison = Backup::compare;
const _: fn(&str) -> Result<Backup, String> = Backup::parse;
const _: fn(&Backup, &Profile) -> String = Backup::to_text;
async fn backup_take(a: &Hub, b: &Caller, c: &drivegate::hub::Device) -> Result<Backup, Outcome> {
    send(Backup::take(a, b, c)).await
}
const _: fn(Backup, &Profile) -> Result<Backup, Vec<String>> = Backup::resolved;

all_fields! {
    Comparison => other_model: Option<String>, identity: Vec<Difference>, parameters: Vec<Difference>
}
implements! {
    Comparison: Clone + Default + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug
}
const _: fn(&Comparison) -> bool = Comparison::is_same;

all_fields! {
    Difference => path: String, reference: Option<String>, unit: Option<String>, left: serde_json::Value,
        right: serde_json::Value, fields: Vec<Difference>
}
implements! { Difference: Clone + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug }

all_fields! { Obstacle => result: String, message: String }
implements! {
    Obstacle: Clone + From<Outcome> + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize +
        std::error::Error + Debug + Display
}

all_fields! {
    Plan => comparison: Comparison, steps: Vec<Step>, motion_point: Option<String>, save: Option<String>
}
implements! { Plan: Clone + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug }
const _: fn(&drivegate::hub::Device, &Caller, &Backup, &Backup) -> Plan = Plan::new;

variants! { Stage => First, Ordinary, Motion, Line, Last }
implements! {
    Stage: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + for<'de> Deserialize<'de> +
        Serialize + Debug
}

all_fields! { Step => change: Difference, stage: Stage, power_cycle: bool, obstacle: Option<Obstacle> }
implements! { Step: Clone + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug }

const _: PhantomData<drivegate::backup::Values> = PhantomData::<Vec<(String, drivegate_core::Value)>>;
const _: fn() -> ExitCode = drivegate::cli::main;
const _: PhantomData<drivegate::config::Addresses> = PhantomData::<RangeInclusive<u8>>;

all_fields! {
    BrokerSettings => url: BrokerUrl, client_id: Option<String>, username: Option<String>,
        password: Option<Password>, ca_file: Option<PathBuf>, identity: Option<(PathBuf, PathBuf)>,
        alpn: Vec<String>, version: Option<Version>, keep_alive: Duration, command_age: Duration,
        max_publish_rate: Option<u32>
}
implements! { BrokerSettings: Clone + PartialEq + Send + Sync + Debug }

some_fields! { BrokerUrl => host: String, port: u16, is_tls: bool, websocket: Option<String> }
implements! { BrokerUrl: Clone + Eq + PartialEq + Send + Sync + Debug + Display }

all_fields! {
    Config => name: String, data_dir: PathBuf, journal: JournalSettings, lines: Vec<LineConfig>,
        devices: Vec<DeviceSettings>, users: BTreeMap<String, User>, opcua: Option<OpcUaSettings>,
        mqtt: Option<MqttSettings>, sparkplug: Option<SparkplugSettings>, http: Option<HttpSettings>
}
implements! { Config: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&Path) -> (Option<Config>, drivegate::config::Report) = Config::load;
const _: fn(&str, &Path, &Environment) -> (Option<Config>, drivegate::config::Report) = Config::parse;

all_fields! { DeviceSettings => line: String, polling: DeviceConfig, history: Option<Duration> }
implements! { DeviceSettings: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&DeviceSettings) -> drivegate_nodeset::Device = DeviceSettings::modelled;

const _: PhantomData<Environment> = PhantomData::<BTreeMap<String, String>>;

all_fields! { HttpSettings => listen: SocketAddr, anonymous: Role, hosts: Vec<String>, tls: Option<_> }
implements! { HttpSettings: Clone + PartialEq + Send + Sync + Debug }

all_fields! { JournalSettings => max_age: Duration, max_size: u64, history_size: u64 }
implements! { JournalSettings: Clone + Default + PartialEq + Send + Sync + Debug }

some_fields! {
    MqttSettings => broker: BrokerSettings, role: Role, prefix: String, retain: bool, point_topics: bool,
        points: _, min_interval: Duration, settle: Duration, telemetry_interval: Duration, events: Vec<Kind>,
        outbox_size: u64, outbox_flush: Duration
}
implements! { MqttSettings: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&MqttSettings, &str, &str) -> f64 = MqttSettings::deadband;

all_fields! {
    OpcUaSettings => listen: SocketAddr, allow_insecure: bool, anonymous: Role, hostnames: Vec<String>,
        own_certificate: Option<(PathBuf, PathBuf)>
}
implements! { OpcUaSettings: Clone + PartialEq + Send + Sync + Debug }

variants! { Password => Text(String), File(PathBuf) }
implements! { Password: Clone + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&Password) -> Result<String, String> = Password::reveal;

all_fields! { Problem => severity: Severity, line: Option<usize>, key: String, message: String }
implements! { Problem: Clone + Eq + PartialEq + Send + Sync + Debug }

some_fields! { drivegate::config::Report => problems: Vec<Problem> }
implements! { drivegate::config::Report: Clone + Send + Sync + Debug + Display }
const _: fn(&drivegate::config::Report) -> bool = drivegate::config::Report::has_errors;
const _: fn(&drivegate::config::Report, &Problem) -> String = drivegate::config::Report::describe;
const _: fn(&drivegate::config::Report) = drivegate::config::Report::log;

variants! { Severity => Error, Warning }
implements! { Severity: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

all_fields! {
    SparkplugSettings => broker: BrokerSettings, group: String, role: Role, primary_host: Option<String>,
        points: _, min_interval: Duration, buffer: bool, buffer_size: u64, buffer_flush: Duration
}
implements! { SparkplugSettings: Clone + PartialEq + Send + Sync + Debug }

const _: fn(&str) -> Result<drivegate::config::Addresses, String> = drivegate::config::parse_addresses;
const _: fn(&str) -> Result<u32, String> = drivegate::config::parse_baud;
const _: fn(&str) -> Result<Duration, String> = drivegate::config::parse_duration;
const _: fn(&str) -> Result<String, String> = drivegate::config::parse_name;
const _: fn(&str, &Path) -> Result<PortName, String> = drivegate::config::parse_port;
const _: fn(&Path) -> Result<Decoded, String> = drivegate::config::read_decoded;
const _: fn(&Path) -> Result<String, String> = drivegate::config::read_text;

all_fields! { drivegate::gateway::Addresses => opcua: Option<SocketAddr>, http: Option<SocketAddr> }
implements! { drivegate::gateway::Addresses: Clone + Copy + Default + Send + Sync + Debug }

all_fields! {
    Context => config: Arc<Config>, hub: Arc<Hub>, journal: Arc<Journal>, users: Arc<Users>,
        stopping: CancellationToken, tasks: TaskTracker, running: tokio::sync::watch::Receiver<bool>
}
implements! { Context: Clone + Send + Sync }

some_fields! { Gateway => context: Context, addresses: drivegate::gateway::Addresses }
implements! { Gateway: Send + Sync }
async fn gateway_start(a: Config) -> anyhow::Result<Gateway> {
    send(Gateway::start(a)).await
}
async fn gateway_reload(a: &mut Gateway, b: &Config) -> anyhow::Result<Vec<&'static str>> {
    send(Gateway::reload(a, b)).await
}
const _: fn(&Gateway) -> bool = Gateway::is_alive;
async fn gateway_stop(a: Gateway) {
    send(Gateway::stop(a)).await
}

async fn http_start(a: &Context, b: &HttpSettings) -> anyhow::Result<SocketAddr> {
    send(drivegate::http::start(a, b)).await
}

variants! {
    Action => Set(String, drivegate_core::Value), Call(String, Arguments), Malformed(String, Outcome),
        MalformedCall(String, Outcome)
}
implements! { Action: Clone + PartialEq + Send + Sync + Debug }
implements! { Request: From<Action> }

all_fields! { Alarm => code: i64, text: String }
implements! { Alarm: Clone + Eq + PartialEq + Send + Sync + Debug }

variants! { AlarmState => Unknown, Clear, Active(Alarm) }
implements! { AlarmState: Clone + Eq + PartialEq + Send + Sync + Debug }

variants! {
    Arguments => Named(Vec<(String, drivegate_core::Value)>), Positional(Vec<drivegate_core::Value>),
        Tag(drivegate_core::Value)
}
implements! { Arguments: Clone + PartialEq + Send + Sync + Debug }

all_fields! { Audit => device: String, caller: Caller, what: String, outcome: Outcome, time: DateTime<Utc> }
implements! { Audit: Clone + Send + Sync + Debug }

constant! { drivegate::hub::CONDITION_PATHS => [&str; 3] }

all_fields! { Caller => source: Source, user: String, role: Role }
implements! { Caller: Clone + Eq + PartialEq + Send + Sync + Debug }

all_fields! {
    Changes => device: Arc<drivegate::hub::Device>, is_first: bool, presence: Option<Presence>,
        last_result: Option<LastResult>, points: Vec<(PointId, Sample)>
}
implements! { Changes: Send + Sync }

some_fields! { drivegate::hub::Device => settings: DeviceSettings, counters: DeviceCounters }
implements! { drivegate::hub::Device: Send + Sync + DeviceObserver }
const _: fn(&drivegate::hub::Device, Level) -> AlarmState = drivegate::hub::Device::alarm;
const _: fn(&drivegate::hub::Device, Level) -> Option<Alarm> = drivegate::hub::Device::last_known_alarm;
const _: fn(&drivegate::hub::Device, &Caller, PointId) -> Result<(), Outcome> =
    drivegate::hub::Device::may_write;
const _: fn(&drivegate::hub::Device, &Caller, &drivegate_core::Command) -> Result<(), Outcome> =
    drivegate::hub::Device::may_call;
const _: fn(&drivegate::hub::Device) -> bool = drivegate::hub::Device::is_closing;
const _: fn(&drivegate::hub::Device) -> &str = drivegate::hub::Device::name;
const _: fn(&drivegate::hub::Device) -> &Setup = drivegate::hub::Device::setup;
const _: fn(&drivegate::hub::Device) -> &Arc<Profile> = drivegate::hub::Device::profile;
const _: fn(&drivegate::hub::Device) -> &Arc<Line> = drivegate::hub::Device::line;
const _: fn(&drivegate::hub::Device) -> Presence = drivegate::hub::Device::presence;
const _: fn(&drivegate::hub::Device) -> bool = drivegate::hub::Device::is_online;
const _: fn(&drivegate::hub::Device, PointId) -> Sample = drivegate::hub::Device::sample;
fn device_samples(a: &drivegate::hub::Device, b: impl Fn(&Point) -> bool) -> Vec<(PointId, Sample)> {
    drivegate::hub::Device::samples(a, b)
}
const _: fn(&drivegate::hub::Device, &mut u64) -> Option<Vec<PointId>> =
    drivegate::hub::Device::changed_since;
const _: fn(&drivegate::hub::Device) -> Option<LastResult> = drivegate::hub::Device::last_result;
fn device_refresh(a: &drivegate::hub::Device, b: Vec<PointId>) -> impl Future<Output = bool> + Send + use<> {
    drivegate::hub::Device::refresh(a, b)
}
const _: fn(&drivegate::hub::Device, BTreeMap<PointId, Duration>) = drivegate::hub::Device::watch;
const _: fn(&drivegate::hub::Device, &[(PointId, Reading)]) = drivegate::hub::Device::keep;

implements! { Follower: Send + Sync }
async fn follower_next(a: &mut Follower) -> Update {
    send(Follower::next(a)).await
}
const _: fn(&mut Follower) -> Option<Update> = Follower::try_next;

all_fields! {
    Frame => device: String, kind: FrameKind, bytes: Option<Vec<u8>>, time: DateTime<Utc>, instant: Instant
}
implements! { Frame: Clone + Send + Sync + Debug }

implements! { Hub: Send + Sync }
const _: fn(&Hub, &Caller, &str, Request) -> Pending = Hub::submit;
const _: fn() -> prometheus::Result<Hub> = Hub::new;
const _: fn(&Hub) -> Arc<Roster> = Hub::roster;
const _: fn(&Hub) -> tokio::sync::watch::Receiver<Arc<Roster>> = Hub::watch_roster;
const _: fn(&Hub, &str) -> Option<Arc<drivegate::hub::Device>> = Hub::device;
const _: fn(&Hub) -> Follower = Hub::follow;
const _: fn(&Hub, Arc<dyn Listener>) = Hub::listen;
const _: fn(&Hub) -> &Metrics = Hub::metrics;

constant! { drivegate::hub::ID_BYTES => usize }
const _: PhantomData<LastResult> = PhantomData::<(Outcome, DateTime<Utc>)>;

variants! { Level => Alarm, Warning }
implements! { Level: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Hash }

some_fields! { Line => config: LineConfig }
implements! { Line: Send + Sync + LineObserver }
const _: fn(&Line) -> Option<String> = Line::fault;
const _: fn(&Line) -> f64 = Line::busy_seconds;
const _: fn(&Line) -> tokio::sync::broadcast::Receiver<Arc<Frame>> = Line::trace;

struct OwnListener;
impl Listener for OwnListener {}
const _: fn(&OwnListener, &drivegate::hub::Device, &[PointId]) = <OwnListener as Listener>::changed;
const _: fn(&OwnListener, &drivegate::hub::Device, &Presence) = <OwnListener as Listener>::presence;
const _: fn(&OwnListener, &Audit) = <OwnListener as Listener>::commanded;
implements! { dyn Listener: Listener + Send + Sync }
implements! { drivegate::journal::Values: Listener }
implements! { Journal: Listener }

implements! { Pending: Clone + Future<Output = Outcome> + Send + Sync }

variants! { Presence => Unknown, Online, Offline(String) }
implements! { Presence: Clone + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Request => action: Action, id: Option<String>, time_left: Option<Duration> }
implements! { Request: Clone + PartialEq + Send + Sync + Debug }

all_fields! { Roster => lines: Vec<Arc<Line>>, devices: Vec<Arc<drivegate::hub::Device>> }
implements! { Roster: Default + Send + Sync }
const _: for<'s> fn(&'s Roster, &str) -> Option<&'s Arc<drivegate::hub::Device>> = Roster::device;

all_fields! { Sample => value: Option<drivegate_core::Value>, quality: Quality, time: Option<DateTime<Utc>> }
implements! { Sample: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&Sample) -> Option<&drivegate_core::Value> = Sample::good;

variants! { Source => OpcUa, Mqtt, Sparkplug, Http }
implements! { Source: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Hash }
constant! { Source::ALL => [Source; 4] }
const _: fn(Source) -> &'static str = Source::as_str;

variants! {
    Update => Changed(Changes),
        Removed { device: Arc<drivegate::hub::Device>, successor: Option<Arc<drivegate::hub::Device>> }
}
implements! { Update: Send + Sync }

all_fields! { Imported => text: String, notes: Vec<String> }
implements! { Imported: Send + Sync + Debug }

all_fields! {
    Options => numbering: Option<_>, hex: bool, order: Option<&'static str>, decimal: Option<_>,
        writable: Writable
}
implements! { Options: Clone + Default + Send + Sync + Args + FromArgMatches + Debug }

variants! { Writable => Raw, Parameters }
implements! { Writable: Clone + Copy + Default + Eq + PartialEq + Send + Sync + ValueEnum + Debug }

const _: fn(&str, &str, &Options) -> Result<Imported, Vec<String>> = drivegate::import::import;
const _: fn(&str) -> String = drivegate::import::slug;

variants! { AcknowledgeError => Denied, UnknownDevice, UnknownEntry, AlreadyAcknowledged, LongComment }
implements! {
    AcknowledgeError: Clone + Copy + Eq + PartialEq + Send + Sync + std::error::Error + Debug + Display
}

all_fields! {
    Condition => active: bool, acknowledged: bool, code: i64, text: String, severity: u16, raised_by: EntryId,
        last_entry: EntryId, micros: i64, comment: String, user: String
}
implements! {
    Condition: Clone + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug
}
const _: fn(&Condition) -> bool = Condition::is_retained;
const _: fn(&Condition) -> Option<DateTime<Utc>> = Condition::time;

all_fields! {
    drivegate::journal::Entry => id: EntryId, time: DateTime<Utc>, device: String, kind: Kind, code: i64,
        text: String, severity: u16, user: String, source: String, result: String, detail: String,
        transition: Option<Transition>
}
implements! { drivegate::journal::Entry: Clone + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&drivegate::journal::Entry) -> bool = drivegate::journal::Entry::is_refusal;
const _: fn(&drivegate::journal::Entry) -> String = drivegate::journal::Entry::summary;
const _: fn(&drivegate::journal::Entry) -> Map<String, serde_json::Value> =
    drivegate::journal::Entry::to_json;

const _: PhantomData<EntryId> = PhantomData::<i64>;

implements! { Feed: Send + Sync }
async fn feed_next(a: &mut Feed) -> Arc<drivegate::journal::Entry> {
    send(Feed::next(a)).await
}

some_fields! { Journal => values: Arc<drivegate::journal::Values> }
implements! { Journal: Send + Sync }
async fn journal_query(a: &Journal, b: Query) -> Result<Page, Unavailable> {
    send(Journal::query(a, b)).await
}
const _: fn(&Arc<Journal>) -> Feed = Journal::feed;
const _: fn(&Arc<Journal>, EntryId) -> Feed = Journal::feed_after;
async fn journal_start(
    a: &Arc<Hub>,
    b: &Config,
    c: &CancellationToken,
    d: &TaskTracker,
) -> anyhow::Result<Arc<Journal>> {
    send(Journal::start(a, b, c, d)).await
}
const _: fn(&Journal) -> EntryId = Journal::last_id;
const _: fn(&Journal) -> Option<Unavailable> = Journal::fault;
const _: fn(&Journal, &str, ConditionKind) -> Condition = Journal::condition;
const _: fn(&Journal, &Caller, &str, ConditionKind, Option<EntryId>, &str) -> Result<(), AcknowledgeError> =
    Journal::acknowledge;
const _: fn(&Journal, Source, &str, &str) = Journal::record_failed_login;

variants! {
    Kind => AlarmRaised, AlarmCleared, AlarmMissed, WarningRaised, WarningCleared, WarningMissed, Notice,
        Offline, Online, Acknowledged, Command, ParameterChanged, LoginFailed, EntriesLost
}
implements! { Kind: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Hash + FromStr<Err = String> }
constant! { Kind::ALL => [Kind; 14] }
const _: fn(Kind) -> &'static str = Kind::as_str;
const _: fn(Kind) -> u16 = Kind::severity;

constant! { drivegate::journal::PAGE_ROWS => usize }

all_fields! { Page => entries: Vec<Arc<drivegate::journal::Entry>>, next: Option<EntryId> }
implements! { Page: Clone + Default + Send + Sync + Debug }

all_fields! { PastValue => time: DateTime<Utc>, value: Option<drivegate_core::Value>, quality: Quality }
implements! { PastValue: Clone + PartialEq + Send + Sync + Debug }

all_fields! {
    Query => span: Span, device: Option<String>, kinds: Vec<Kind>, newest_first: bool, after: Option<EntryId>,
        limit: usize
}
implements! { Query: Clone + Default + PartialEq + Send + Sync + Debug }

const _: PhantomData<Span> = PhantomData::<(Bound<DateTime<Utc>>, Bound<DateTime<Utc>>)>;

all_fields! { Transition => condition: ConditionKind, active: bool, acknowledged: bool }
implements! { Transition: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

all_fields! {
    ValuePage => values: Vec<PastValue>, next: Option<DateTime<Utc>>, earlier: Option<PastValue>,
        later: Option<PastValue>
}
implements! { ValuePage: Clone + Default + PartialEq + Send + Sync + Debug }

all_fields! {
    ValueQuery => span: Span, newest_first: bool, after: Option<DateTime<Utc>>, limit: usize, bounds: bool
}
implements! { ValueQuery: Clone + Default + PartialEq + Send + Sync + Debug }

implements! { drivegate::journal::Values: Send + Sync }
const _: fn(&drivegate::hub::Device, PointId) -> bool = drivegate::journal::Values::keeps;
async fn values_read(
    a: &drivegate::journal::Values,
    b: &drivegate::hub::Device,
    c: PointId,
    d: ValueQuery,
) -> Result<ValuePage, Unavailable> {
    send(drivegate::journal::Values::read(a, b, c, d)).await
}

const _: fn(ConditionKind) -> &'static str = drivegate::journal::condition_name;
const _: fn(&str) -> Option<ConditionKind> = drivegate::journal::condition_named;

const _: fn(Vec<(String, serde_json::Value)>) -> Members = Members;
implements! { Members: Default + Send + Sync + for<'de> Deserialize<'de> }
const _: fn(Members) -> Result<Arguments, String> = Members::into_arguments;

const _: fn(f64) -> serde_json::Value = drivegate::json::from_number;
const _: fn(&Point, &Sample) -> Map<String, serde_json::Value> = drivegate::json::from_sample;
const _: fn(&drivegate_core::Value) -> serde_json::Value = drivegate::json::from_value;
fn json_reply(a: impl Into<serde_json::Value>, b: &Outcome) -> serde_json::Value {
    drivegate::json::reply(a, b)
}
const _: fn(DateTime<Utc>) -> String = drivegate::json::timestamp;
const _: fn(&serde_json::Value) -> Result<drivegate_core::Value, String> = drivegate::json::to_value;

all_fields! { DeviceCounters => durations: Histogram, requests: [IntCounter; 4], overruns: IntCounter }
implements! { DeviceCounters: Send + Sync }

implements! { Metrics: Send + Sync }
const _: fn() -> prometheus::Result<Metrics> = Metrics::new;
fn metrics_add<T: Collector + Clone + 'static>(
    a: &Metrics,
    b: prometheus::Result<T>,
) -> prometheus::Result<T> {
    Metrics::add::<T>(a, b)
}
const _: fn(&Metrics, &Roster) -> prometheus::Result<String> = Metrics::render;

all_fields! {
    drivegate::mqtt::command::Command => device: String, action: Action, id: serde_json::Value,
        expires: Option<DateTime<Utc>>
}
implements! { drivegate::mqtt::command::Command: Clone + PartialEq + Send + Sync + Debug }

const _: fn(&str, &[u8]) -> Option<drivegate::mqtt::command::Command> = drivegate::mqtt::command::parse;

implements! { Connector: Send + Sync }
const _: fn(&'static str, &BrokerSettings, String, Role, &Metrics) -> prometheus::Result<Connector> =
    Connector::new;
async fn connector_attempt(a: &mut Connector, b: &Message) -> Option<Session> {
    send(Connector::attempt(a, b)).await
}
const _: fn(&mut Connector, &Fault) = Connector::lost;
const _: fn(&mut Connector) = Connector::left;

variants! {
    Event => Received(Received), Acknowledged { token: u64, refusal: Option<String> },
        Subscribed { filter: String, refusal: Option<String> }, Confirmed, Room
}
implements! { Event: Eq + PartialEq + Send + Sync + Debug }

variants! { Fault => Closed, NoAnswer, Version, TakenOver, Other(String) }
implements! {
    Fault: Clone + Eq + From<std::io::Error> + PartialEq + Send + Sync + std::error::Error + Debug + Display
}

all_fields! {
    Message => topic: String, payload: Bytes, qos: Qos, retain: bool, correlation: Option<Bytes>, token: u64
}
implements! { Message: Clone + Default + Eq + PartialEq + Send + Sync + Debug }

constant! { drivegate::mqtt::connection::PAYLOAD_BYTES => usize }

variants! { Qos => AtMostOnce, AtLeastOnce }
implements! { Qos: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Debug }

all_fields! {
    Received => topic: String, payload: Bytes, retain: bool, response_topic: Option<String>,
        correlation: Option<Bytes>, time_left: Option<Duration>
}
implements! { Received: Clone + Default + Eq + PartialEq + Send + Sync + Debug }

implements! { Session: Send }
const _: fn(&Session) -> Version = Session::version;
const _: fn(&mut Session, &str, Qos) -> Result<(), Fault> = Session::subscribe;
const _: fn(&Session) -> bool = Session::is_subscribing;
const _: fn(&mut Session) -> bool = Session::has_room;
const _: fn(&Session) -> bool = Session::has_slot;
const _: fn(&mut Session, Message) -> Result<(), String> = Session::publish;
const _: fn(&mut Session) = Session::confirm;
async fn session_next(a: &mut Session) -> Result<Event, Fault> {
    send(Session::next(a)).await
}
async fn session_close(a: Session) -> Vec<u64> {
    send(Session::close(a)).await
}

variants! { Version => V5, V311 }
implements! { Version: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

const _: fn(&Context, &MqttSettings) -> anyhow::Result<()> = drivegate::mqtt::start;

all_fields! {
    drivegate::opcua::pki::Entry => standing: Standing, path: PathBuf, certificate: opcua::crypto::X509
}
implements! { drivegate::opcua::pki::Entry: Send + Sync + Debug }

all_fields! { Own => certificate: opcua::crypto::X509, key: PrivateKey, uri: String }
implements! { Own: Send + Sync }
const _: fn(&Path) -> (PathBuf, PathBuf) = Own::paths;
const _: fn(&Path, &Path) -> Result<Own, String> = Own::load;
const _: fn(&OpcUaSettings, &Path) -> Result<Option<Own>, String> = Own::find;
const _: fn(&Path, &str, &[String]) -> Result<Own, String> = Own::make_and_store;
const _: fn(&Own) -> i64 = Own::expiry;

variants! { Standing => Rejected, Trusted, Held }
implements! { Standing: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Standing) -> &'static str = Standing::as_str;

implements! { Trust: Send + Sync + Debug }
const _: fn(&Path) -> Trust = Trust::new;
const _: fn(&Trust) -> String = Trust::shown_data_dir;
const _: fn(&Trust) -> std::io::Result<()> = Trust::make_folders;
fn trust_list(a: &Trust) -> impl Iterator<Item = drivegate::opcua::pki::Entry> {
    send(Trust::list(a))
}
fn trust_find<'s>(
    a: &'s Trust,
    b: &opcua::crypto::X509,
) -> impl Iterator<Item = drivegate::opcua::pki::Entry> {
    send(Trust::find(a, b))
}
const _: fn(&Trust, &opcua::crypto::X509) -> std::io::Result<()> = Trust::hold;
const _: fn(&Trust, &opcua::crypto::X509, Standing) -> std::io::Result<()> = Trust::set;

const _: fn(&[u8]) -> Option<opcua::crypto::X509> = drivegate::opcua::pki::first_of_chain;
const _: fn(&Path) -> Result<opcua::crypto::X509, String> = drivegate::opcua::pki::read_certificate;
const _: fn(&opcua::crypto::X509) -> String = drivegate::opcua::pki::thumbprint;
async fn opcua_start(a: &Context, b: &OpcUaSettings) -> anyhow::Result<SocketAddr> {
    send(drivegate::opcua::start(a, b)).await
}

implements! { Drain: Send + Sync }
const _: fn(&mut Drain) -> Option<Stored> = Drain::pop;
async fn drain_changed(a: &mut Drain) {
    send(Drain::changed(a)).await
}
const _: fn(&mut Drain, u64) = Drain::acknowledge;
const _: fn(&mut Drain, u64) = Drain::pass_over;
const _: fn(&mut Drain, u64, &str) -> bool = Drain::refuse;

all_fields! { Limits => size: u64, flush: Duration }
implements! { Limits: Clone + Copy + Send + Sync + Debug }

implements! { Outbox: Send + Sync }
const _: fn(&Path, &'static Schema, Limits, &Metrics, &TaskTracker) -> anyhow::Result<Arc<Outbox>> =
    Outbox::open;
fn outbox_push(a: &Outbox, b: impl IntoIterator<Item = Record>) {
    Outbox::push(a, b)
}
const _: fn(&Outbox, Record, &'static str, Vec<u8>) = Outbox::push_noted;
async fn outbox_room(a: &Outbox) {
    send(Outbox::room(a)).await
}
fn outbox_note<'s>(a: &'s Outbox, b: &'static str) -> impl Future<Output = Option<Vec<u8>>> + Send + use<> {
    Outbox::note(a, b)
}
fn outbox_set_note<'s>(
    a: &'s Outbox,
    b: &'static str,
    c: Vec<u8>,
) -> impl Future<Output = bool> + Send + use<> {
    Outbox::set_note(a, b, c)
}
const _: fn(&Arc<Outbox>) -> Drain = Outbox::drain;

all_fields! { Record => topic: String, payload: Vec<u8>, is_event: bool }
implements! { Record: Clone + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Stored => token: u64, topic: String, payload: Vec<u8>, epoch: i64, seq: i64 }
implements! { Stored: Clone + Eq + PartialEq + Send + Sync + Debug }

const fn outbox_schema(a: &'static str) -> Schema {
    drivegate::outbox::schema(a)
}
const _: PhantomData<Attempt> = PhantomData::<(Setting, u8)>;

all_fields! {
    Found => setting: Setting, address: u8, profile: Result<Arc<Profile>, String>,
        identity: Vec<(&'static str, drivegate_core::Value)>, timeout: Duration
}
implements! { Found: Clone + PartialEq + Send + Sync + Debug }

variants! { News<'static> => Trying(Attempt, usize), Found(&'static Found), Note(String) }
implements! { News<'static>: Send + Sync }

all_fields! {
    Scope => protocols: Vec<&'static Protocol>, bauds: Vec<u32>, framings: Vec<Framing>, addresses: Vec<u8>,
        one_setting: bool
}
implements! { Scope: Clone + Default + Send + Sync + Debug }
const _: fn(&Scope) -> Vec<Attempt> = Scope::attempts;

all_fields! {
    Search => port: PortName, scope: Scope, timeout: Duration, rs485: bool, exhaustive: bool,
        ignore_traffic: bool
}
implements! { Search: Send + Sync }
async fn search_run(
    a: &Search,
    b: &dyn Fn(&LineConfig) -> Box<dyn Opener>,
    c: &mut dyn FnMut(News<'_>) -> std::io::Result<()>,
) -> anyhow::Result<Vec<Found>> {
    Search::run(a, b, c).await
}

all_fields! { Setting => protocol: &'static Protocol, serial: Serial }
implements! { Setting: Clone + Copy + PartialEq + Send + Sync + Debug + Display }

all_fields! { PortInfo => name: PathBuf, device: PathBuf, adapter: String }
implements! { PortInfo: Send + Sync }

const _: fn() -> Result<Vec<PortInfo>, tokio_serial::Error> = drivegate::scan::ports::list;
const _: fn(&Path) -> PathBuf = drivegate::scan::ports::stable_name;
constant! { drivegate::scan::report::HEAD => &str }

implements! { drivegate::scan::report::Report: Default + Send + Sync }
const _: fn(&mut drivegate::scan::report::Report, &Search, &Found) -> String =
    drivegate::scan::report::Report::add;

const _: fn(&str) -> String = drivegate::scan::report::comment;
const _: fn(&Context, &SparkplugSettings) -> anyhow::Result<()> = drivegate::sparkplug::start;
constant! { drivegate::store::RETRY => Duration }

implements! { Reader: Send + Sync }
const _: fn(PathBuf) -> Reader = Reader::new;
async fn reader_read<T: Send + 'static>(
    a: &Reader,
    b: i64,
    c: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
) -> rusqlite::Result<T> {
    send(Reader::read::<T>(a, b, c)).await
}

all_fields! { Schema => name: &'static str, steps: &'static [&'static str] }
implements! { Schema: Send + Sync + Debug }

all_fields! {
    Status => epoch: Option<i64>, fault: Option<Unavailable>, damage: Option<rusqlite::Error>, is_due: bool,
        is_stopping: bool
}
implements! { Status: Default + Send + Sync }
const _: fn(&mut Status, &str, i64, rusqlite::Error) -> Unavailable = Status::read_failed;

implements! { Store: Send }
const _: fn(&Path, &'static Schema) -> Store = Store::new;
const _: fn(&Store) -> &Path = Store::path;
const _: fn(&mut Store) -> Result<i64, Unavailable> = Store::epoch;
fn store_read<T>(
    a: &mut Store,
    b: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> Result<T, Unavailable> {
    Store::read::<T>(a, b)
}
fn store_write<T>(
    a: &mut Store,
    b: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
) -> Result<T, Unavailable> {
    Store::write::<T>(a, b)
}
const _: fn(&mut Store, rusqlite::Error) = Store::report_damage;

const _: fn(String) -> Unavailable = Unavailable;
implements! { Unavailable: Clone + Eq + PartialEq + Send + Sync + std::error::Error + Debug + Display }

const _: fn() -> i64 = drivegate::store::new_epoch;
fn store_spawn(a: &str, b: &TaskTracker, c: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    drivegate::store::spawn(a, b, c)
}
async fn store_spawn_and_wait(
    a: &str,
    b: &TaskTracker,
    c: impl FnOnce(Sender<()>) + Send + 'static,
) -> std::io::Result<()> {
    send(drivegate::store::spawn_and_wait(a, b, c)).await
}
const _: fn(&Connection) -> rusqlite::Result<u64> = drivegate::store::used_bytes;
const _: fn(Option<Vec<CertificateDer<'static>>>) -> Option<RootCertStore> = drivegate::tls::authorities;
const _: fn(&Path) -> Result<Vec<CertificateDer<'static>>, String> = drivegate::tls::certificates;
const _: fn(&Path) -> Result<PrivateKeyDer<'static>, String> = drivegate::tls::private_key;
const _: fn() -> Arc<CryptoProvider> = drivegate::tls::provider;
constant! { drivegate::users::FAILURE_DELAY => Duration }
constant! { drivegate::users::PASSWORD_BYTES => usize }

variants! { Role => None, Viewer, Operator, Engineer }
implements! {
    Role: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug + FromStr<Err = String>
}
constant! { Role::ALL => [Role; 4] }
const _: fn(Role) -> &'static str = Role::as_str;
const _: fn(Option<Class>) -> Role = Role::needed_for;

all_fields! { User => role: Role, password_hash: Option<String>, certificate: Option<PathBuf> }
implements! { User: Clone + Eq + PartialEq + Send + Sync + Debug }

implements! { Users: Send + Sync }
const _: fn(BTreeMap<String, User>) -> Users = Users::new;
const _: fn(&Users, BTreeMap<String, User>) = Users::replace;
const _: fn(&Users) -> BTreeMap<String, User> = Users::all;
const _: fn(&Users, &str) -> Role = Users::role;
async fn users_log_in(a: &Users, b: &str, c: &str) -> Option<Role> {
    send(Users::log_in(a, b, c)).await
}

const _: fn(&str) -> Result<String, String> = drivegate::users::hash_password;
const _: fn(&str) -> bool = drivegate::users::is_password_hash;

const _: PhantomData<drivegate::journal::ConditionKind> = PhantomData::<ConditionKind>;

/// These fields' types have no public path, so only their use is pinned.
fn types_without_a_path(
    http: HttpSettings,
    mqtt: MqttSettings,
    mut sparkplug: SparkplugSettings,
    import: Options,
) {
    fn setting<T: Clone + Debug + PartialEq + Send + Sync>(_: &T) {}
    fn choice<T: Copy + Debug + Eq + Send + Sync + ValueEnum>(_: Option<T>) {}
    setting(&http.tls);
    let _: Option<Arc<ServerConfig>> = http.tls.map(|tls| tls.server);
    setting(&mqtt.points);
    sparkplug.points = mqtt.points;
    let _ = |device: &str, path: &str| -> bool { sparkplug.points.includes(device, path) };
    choice(import.numbering);
    choice(import.decimal);
}
