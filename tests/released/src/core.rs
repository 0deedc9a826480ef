//! The public items of `drivegate-core`.

use drivegate_core::profile::{Nameplate, Registers};
use drivegate_core::text::Decoded;
use drivegate_core::{
    Argument, Block, Bound, ByteOrder, Cause, Class, Command, CommandKind, Counted, DataType, Done, Drive,
    Effect, Encoding, Fault, Field, Flag, Framing, Limits, Link, Match, Names, OptionSpec, Options, Outcome,
    Parity, Point, PointId, Profile, Protocol, Quality, Range, Rate, Reading, Request, Serial, Setup,
    Simulation, Simulator, Stop, Turn, Value, ValueName, Verdict, WriteStep, async_trait,
};
use serde::{Deserialize, Serialize};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use crate::send;

all_fields! {
    Argument => name: String, data_type: DataType, unit: Option<String>, range: Option<Range>,
        choices: Vec<String>, bound: Option<Bound>, description: String
}
implements! { Argument: Clone + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }

all_fields! { Block => start: u32, words: u32 }
implements! { Block: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }
const _: fn(Block) -> u32 = Block::end;
const _: fn(Block, Block) -> bool = Block::covers;

variants! { Bound => Position, Speed }
implements! { Bound: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }

variants! { ByteOrder => Abcd, Cdab, Badc, Dcba }
implements! { ByteOrder: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }

variants! {
    Cause => Other, UnknownName, NotWritable, TypeMismatch, OutOfRange, MissingArgument, ExtraArgument
}
implements! { Cause: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

variants! { Class => Parameters, Motion, Raw }
implements! { Class: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }
constant! { Class::ALL => [Class; 3] }
const _: fn(Class) -> &'static str = Class::as_str;
const _: fn(Option<Class>) -> &'static str = Class::name_of;

all_fields! {
    Command => name: String, access: Option<Class>, kind: CommandKind, arguments: Vec<Argument>,
        writes: Vec<WriteStep>, description: String
}
implements! { Command: Clone + PartialEq + Send + Sync + Debug }
constant! { Command::TAGS => &str }
constant! { Command::LAST_RESULT => &str }
constant! { Command::COMMON => [&str; 12] }
const _: fn(&str) -> Option<Command> = Command::common;
const _: fn(&Command) -> bool = Command::is_stop;
const _: fn(&Command) -> bool = Command::has_tag;
const _: fn(&Command) -> String = Command::tag_path;
const _: fn(&Command) -> DataType = Command::tag_type;

variants! { CommandKind => Ordinary, Halt, Stop, QuickStop, Jog, Sweep }
implements! {
    CommandKind: Clone + Copy + Default + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug
}

fn counted_new<'a>(a: &'a Cell<u32>) -> Counted<'a> {
    Counted::new(a)
}

variants! { DataType => Boolean, Int16, UInt16, Int32, UInt32, Double, String, DateTime }
implements! {
    DataType: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug + Display
}
const _: fn(DataType) -> Option<Range> = DataType::integer_range;
const _: fn(DataType) -> bool = DataType::is_number;
const _: fn(DataType, &str, &Value) -> Result<Value, Outcome> = DataType::accept;

const _: PhantomData<Done> = PhantomData::<Result<String, Fault>>;

struct OwnDrive;
#[async_trait(?Send)]
impl Drive for OwnDrive {
    async fn probe(&self, _: &dyn Link) -> Result<(), Fault> {
        loop {}
    }
    async fn connect(&self, _: &dyn Link) -> Result<(), Fault> {
        loop {}
    }
    async fn scan(&self, _: &dyn Link) -> Result<(), Fault> {
        loop {}
    }
    async fn read(&self, _: &dyn Link, _: &[PointId]) -> Result<(), Fault> {
        loop {}
    }
    async fn write(&self, _: &dyn Link, _: PointId, _: &Value) -> Done {
        loop {}
    }
    async fn call(&self, _: &dyn Link, _: &Command, _: &[Value]) -> Done {
        loop {}
    }
    async fn stop(&self, _: &dyn Link, _: Stop) -> Done {
        loop {}
    }
}
async fn drive_recognise(a: &OwnDrive, b: &dyn Link) -> Result<bool, Fault> {
    <OwnDrive as Drive>::recognise(a, b).await
}
async fn drive_clean_up(a: &OwnDrive, b: &dyn Link, c: &str) -> Result<(), Fault> {
    <OwnDrive as Drive>::clean_up(a, b, c).await
}
const _: fn(&OwnDrive) = <OwnDrive as Drive>::went_offline;
const _: fn(&OwnDrive) -> Option<Duration> = <OwnDrive as Drive>::watchdog;
const _: fn(&OwnDrive) -> Option<&'static str> = <OwnDrive as Drive>::command_at_connect;
implements! { dyn Drive: Drive }

variants! { Effect => Read, Write }
implements! { Effect: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

variants! { Encoding => Bool, U8, I8, U16, I16, U32, I32, F32, Text, Time }
implements! { Encoding: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }
const _: fn(Encoding, u32) -> i64 = Encoding::interpret;

variants! {
    Fault => Silent(String), Unconfirmed(String), Refused(String), Invalid(Cause, String), Denied(String),
        Offline(String), Aborted(&'static str), Closing, Expired
}
implements! {
    Fault: Clone + Eq + From<Outcome> + PartialEq + Send + Sync + std::error::Error + Debug + Display
}
implements! { Outcome: From<Fault> }
const _: fn(&Fault) -> bool = Fault::is_loss;
fn fault_out_of_range(a: impl Into<String>) -> Fault {
    Fault::out_of_range(a)
}
fn fault_unconfirmed(a: impl Display) -> Fault {
    Fault::unconfirmed(a)
}
const _: fn(Fault) -> Fault = Fault::after_effect;
const _: fn(Fault) -> Fault = Fault::before_effect;

variants! { Field => Whole, Bits(u8, u8), Digits(u8, u8), Equals(i64), Differs(i64) }
implements! { Field: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

variants! { Flag => Live, PowerCycle, LineSetting, Secret, Volatile, WriteFirst, WriteLast }
implements! {
    Flag: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug
}

all_fields! { Framing => data_bits: u8, parity: Parity, stop_bits: u8 }
implements! { Framing: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display + FromStr<Err = String> }
const fn framing_new(a: u8, b: Parity, c: u8) -> Framing {
    Framing::new(a, b, c)
}

all_fields! { Limits => position: Option<Range>, speed: Option<Range> }
implements! { Limits: Clone + Copy + Default + PartialEq + Send + Sync + Debug }
const _: fn(&Limits, Option<Bound>) -> Option<Range> = Limits::of;
const _: fn(&Limits, i64, i64) -> Result<(), Fault> = Limits::check_relative;

struct OwnLink;
#[async_trait(?Send)]
impl Link for OwnLink {
    async fn turn(&self) -> Result<Box<dyn Turn + '_>, Fault> {
        loop {}
    }
    fn for_cleanup(&self) -> Box<dyn Link + '_> {
        loop {}
    }
    fn publish(&self, _: &[(PointId, Reading)]) {
        loop {}
    }
    fn latest(&self, _: PointId) -> Option<Value> {
        loop {}
    }
    fn read_later(&self, _: &[PointId]) {
        loop {}
    }
    async fn remember(&self, _: &str) {
        loop {}
    }
    fn forget(&self, _: &str) {
        loop {}
    }
    fn warn(&self, _: &str) {
        loop {}
    }
    fn now(&self) -> Duration {
        loop {}
    }
    async fn sleep(&self, _: Duration) {
        loop {}
    }
}
const _: fn(&OwnLink, &[PointId], Reading) = <OwnLink as Link>::publish_all;
const _: fn(&OwnLink, &[PointId]) = <OwnLink as Link>::doubt;
const _: fn(&OwnLink) -> Duration = <OwnLink as Link>::shortest_watchdog;
implements! { dyn Link: Link }

variants! { Match => Incomplete, No, Reply(usize), Refusal(usize), Garbled(usize, &'static str) }
implements! { Match: Clone + Eq + PartialEq + Send + Sync + Debug }

const _: PhantomData<Names> = PhantomData::<BTreeMap<i64, ValueName>>;

all_fields! { OptionSpec => name: &'static str, needs: Option<Class> }
implements! { OptionSpec: Clone + Copy + Send + Sync + Debug }

const _: fn(BTreeMap<&'static str, bool>) -> Options = Options;
implements! { Options: Clone + Default + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&Options, &str) -> bool = Options::is_set;

all_fields! { Outcome => verdict: Verdict, cause: Cause, message: String }
implements! { Outcome: Clone + Eq + PartialEq + Send + Sync + Debug + Display }
fn outcome_new(a: Verdict, b: impl Into<String>) -> Outcome {
    Outcome::new(a, b)
}
fn outcome_invalid(a: Cause, b: impl Into<String>) -> Outcome {
    Outcome::invalid(a, b)
}

variants! { Parity => None, Even, Odd }
implements! { Parity: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

all_fields! {
    Point => path: String, reference: Option<String>, table: String, at: Option<u32>, encoding: Encoding,
        words: u16, field: Field, order: Option<ByteOrder>, data_type: DataType, scale: f64,
        unit: Option<String>, range: Option<Range>, default: Option<Value>, names: Option<Arc<Names>>,
        access: Option<Class>, rate: Rate, flags: Vec<Flag>, bound: Option<Bound>, description: String,
        japanese: Option<String>
}
implements! { Point: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&Point, Flag) -> bool = Point::has;
const _: fn(&Point) -> bool = Point::is_readable;
const _: fn(&Point) -> bool = Point::is_status;
const _: fn(&Point) -> bool = Point::has_history;
const _: for<'s> fn(&'s Point, &Value) -> Option<&'s str> = Point::name_of;
const _: fn(&Point, u32) -> Value = Point::decode;
const _: fn(&Point, &Value, u32) -> Result<u32, Outcome> = Point::encode;
const _: fn(&Point) -> bool = Point::is_partial;
const _: fn(&Point) -> Range = Point::storable;
const _: fn(&Point, &Value, Option<Range>) -> Result<Value, Outcome> = Point::accept;

const _: PhantomData<PointId> = PhantomData::<usize>;

some_fields! {
    Profile => name: String, aliases: Vec<String>, title: String, manufacturer: String, protocol: String,
        behaviour: Option<String>, needs_limits: bool, registers: Registers, nameplate: Nameplate,
        points: Vec<Point>, commands: Vec<Command>
}
implements! { Profile: PartialEq + Send + Sync + Debug }
const _: fn(&str) -> Result<Profile, String> = Profile::parse;
const _: fn(&Profile, &str) -> Option<PointId> = Profile::by_path;
const _: fn(&Profile, &str) -> Option<PointId> = Profile::find;
const _: for<'s> fn(&'s Profile, &str) -> Option<&'s Point> = Profile::point;
fn profile_check_each<P: Display, C: Display>(
    a: &Profile,
    b: impl Fn(&Point) -> Result<(), P>,
    c: impl Fn(&Command) -> Result<(), C>,
) -> Result<(), String> {
    Profile::check_each::<P, C>(a, b, c)
}
const _: fn(&Profile, &str) -> bool = Profile::is_stop;
const _: fn(&Profile, &str) -> Option<usize> = Profile::command;
fn profile_with_rate(a: &Profile, b: impl Fn(Rate) -> bool) -> Vec<PointId> {
    Profile::with_rate(a, b)
}

all_fields! {
    Protocol => name: &'static str, family: &'static str, profiles: &'static [&'static str],
        addresses: RangeInclusive<u8>, first_address: u8, bauds: &'static [u32], framings: &'static [Framing],
        has_factory_setting: bool, gap: fn(Serial) -> Duration, silence_after_loss: Duration,
        reset_frame: &'static [u8], longest_exchange: usize, own_bounds: &'static [Bound],
        polling_hazard: Option<&'static str>, line_options: &'static [OptionSpec],
        device_options: &'static [OptionSpec], check_profile: fn(&Profile) -> Result<(), String>,
        drive: fn(Setup) -> Box<dyn Drive>, simulator: fn(&Simulation) -> Box<dyn Simulator>,
        describe: fn(&[u8], bool) -> String
}
implements! { Protocol: PartialEq + Send + Sync + Debug }

variants! { Quality => Good, Bad, Waiting, Unsupported }
implements! { Quality: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Quality) -> &'static str = Quality::as_str;

all_fields! { Range => min: f64, max: f64 }
implements! {
    Range: Clone + Copy + From<[f64; 2]> + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug +
        Display
}
fn range_new(a: impl Into<f64>, b: impl Into<f64>) -> Range {
    Range::new(a, b)
}
const _: fn(Range, f64) -> bool = Range::contains;
const _: fn(Range, Range) -> Range = Range::narrowed;
const _: fn(Range) -> bool = Range::is_empty;
const _: fn(Range, &str, f64) -> Result<(), Outcome> = Range::check;

variants! { Rate => Fast, Slow, Parameters, Once, Command, Gateway, Never }
implements! {
    Rate: Clone + Copy + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Serialize + Debug
}
const _: fn(Rate) -> bool = Rate::is_polled;

variants! { Reading => Value(Value), Unsupported, Bad }
implements! { Reading: Clone + PartialEq + Send + Sync + Debug }

all_fields! {
    Request<'static> => frame: &'static [u8], effect: Effect, reply_len: usize,
        matcher: &'static dyn Fn(&[u8]) -> Match, family: u8, settle: Duration, secret: bool, weak_check: bool
}
fn request_new<'a>(a: &'a [u8], b: Effect, c: usize, d: &'a dyn Fn(&[u8]) -> Match) -> Request<'a> {
    Request::new(a, b, c, d)
}

all_fields! { Serial => baud: u32, framing: Framing }
implements! { Serial: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
const _: fn(Serial, usize) -> Duration = Serial::wire_time;

all_fields! {
    Setup => profile: Arc<Profile>, address: u8, serial: Serial, allow: Vec<Class>, limits: Limits,
        point_limits: BTreeMap<PointId, Range>, unchecked_writes: bool, options: Options
}
implements! { Setup: Clone + PartialEq + Send + Sync + Debug }
const _: fn(Arc<Profile>, u8, Serial) -> Setup = Setup::read_only;
const _: fn(&Setup, PointId) -> Option<Range> = Setup::own_range;
const _: fn(&Setup, PointId) -> Option<Range> = Setup::range;
const _: fn(&Setup, &Argument) -> Option<Range> = Setup::argument_range;
const _: fn(&Setup, PointId) -> bool = Setup::lacks_range;

all_fields! { Simulation => profile: Arc<Profile>, address: u8, serial: Serial, swap_words: bool }
implements! { Simulation: Clone + Send + Sync + Debug }

struct OwnSimulator;
impl Simulator for OwnSimulator {
    fn hear(&mut self, _: &[u8], _: Duration) -> Vec<u8> {
        loop {}
    }
    fn provoke(&mut self, _: &[&str], _: Duration) -> Result<(), String> {
        loop {}
    }
}
implements! { dyn Simulator: Simulator + Send }

variants! { Stop => Jog, Ramp, Quick }
implements! { Stop: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }

struct OwnTurn;
#[async_trait(?Send)]
impl Turn for OwnTurn {
    async fn exchange(&mut self, _: &Request<'_>) -> Result<Vec<u8>, Fault> {
        loop {}
    }
    async fn send(&mut self, _: &[u8]) -> Result<(), Fault> {
        loop {}
    }
}
implements! { dyn Turn: Turn }

variants! { Value => Bool(bool), Int(i64), Float(f64), Text(Arc<str>), Time(i64) }
implements! { Value: Clone + From<&'static str> + PartialEq + Send + Sync + Debug + Display }
const _: fn(&Value) -> Option<f64> = Value::as_f64;
const _: fn(&Value) -> Option<i64> = Value::as_i64;
const _: fn(&Value) -> Option<&str> = Value::as_str;

all_fields! { ValueName => en: Arc<str>, ja: Option<Arc<str>> }
implements! { ValueName: Clone + Eq + PartialEq + Send + Sync + Debug }

variants! { Verdict => Ok, Invalid, Denied, Offline, Busy, Expired, Refused, Unknown }
implements! { Verdict: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
constant! { Verdict::ALL => [Verdict; 8] }
const _: fn(Verdict) -> &'static str = Verdict::as_str;

variants! { WriteStep => Constant(PointId, Value), Argument(PointId, usize) }
implements! { WriteStep: Clone + PartialEq + Send + Sync + Debug }

const _: fn(&[Value], usize) -> Result<f64, Fault> = drivegate_core::number_argument;
fn drivegate_core_parse_whole<T: TryFrom<i64>>(a: &str) -> Option<T> {
    drivegate_core::parse_whole::<T>(a)
}
fn drivegate_core_plan_blocks(a: &[Block], b: u32, c: u32, d: impl Fn(Block) -> bool) -> Vec<Block> {
    drivegate_core::plan_blocks(a, b, c, d)
}
constant! { drivegate_core::profile::COMMON_POINTS => [(&str, DataType); 8] }
constant! { drivegate_core::profile::FORMAT => u32 }

all_fields! {
    Nameplate => model: Option<String>, serial_number: Option<String>, software_revision: Option<String>,
        hardware_revision: Option<String>
}
implements! { Nameplate: Clone + Default + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }

all_fields! { Registers => order: ByteOrder, max_read: u16, bridge_holes: bool, always_write_multiple: bool }
implements! { Registers: Clone + Default + Eq + PartialEq + Send + Sync + for<'de> Deserialize<'de> + Debug }

fn drivegate_core_refuse<T>(a: impl Into<String>) -> Result<T, Fault> {
    drivegate_core::refuse::<T>(a)
}
async fn drivegate_core_retry<T>(a: impl AsyncFnMut() -> Result<T, Fault>) -> Result<T, Fault> {
    drivegate_core::retry::<T>(a).await
}

all_fields! { Decoded => text: String, guessed: Option<&'static str> }
implements! { Decoded: Send + Sync + Debug }

fn text_choose<T: Copy, const N: usize>(a: &str, b: [T; N], c: fn(T) -> &'static str) -> Result<T, String> {
    drivegate_core::text::choose::<T, N>(a, b, c)
}
fn text_comma_separated(a: &str) -> impl Iterator<Item = &str> {
    send(drivegate_core::text::comma_separated(a))
}
const _: fn(&[u8]) -> Result<Decoded, String> = drivegate_core::text::decode_file;
const _: fn(&[u16]) -> String = drivegate_core::text::from_words;
const _: fn(&[u8]) -> String = drivegate_core::text::hex;
const _: fn(&str, &[&str]) -> String = drivegate_core::text::not_one_of;
const _: fn(&[u8]) -> Option<u32> = drivegate_core::text::parse_hex;
const _: fn(&str) -> String = drivegate_core::text::quote;
fn text_suggestion<'a>(a: &str, b: impl IntoIterator<Item = &'a str>) -> String {
    drivegate_core::text::suggestion(a, b)
}
const _: fn(&str, usize) -> Vec<u16> = drivegate_core::text::to_words;
const _: fn(&str, &toml::de::Error) -> String = drivegate_core::text::toml_error;
const _: fn(&str) -> Option<&'static str> = drivegate_core::text::typing_hint;
async fn drivegate_core_wait_until<T: Copy>(
    a: &dyn Link,
    b: Duration,
    c: impl AsyncFnMut() -> Result<T, Fault>,
    d: impl Fn(T) -> bool,
) -> Result<T, Fault> {
    drivegate_core::wait_until::<T>(a, b, c, d).await
}
fn drivegate_core_whole_argument<T: TryFrom<i64>>(a: &[Value], b: usize) -> Result<T, Fault> {
    drivegate_core::whole_argument::<T>(a, b)
}

use drivegate_core::async_trait as _;
const _: PhantomData<drivegate_core::profile::Profile> = PhantomData::<Profile>;
