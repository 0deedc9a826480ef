//! The public items of `drivegate-nodeset`.

use drivegate_core::{Class, DataType, Names, PointId, Profile, Range, Setup, ValueName};
use drivegate_nodeset::xml::Part;
use drivegate_nodeset::{
    Action, ConditionKind, Constant, Device, Handle, Health, Id, Key, Kind, Namespace, Node, Parameter,
    Plate, Reference, Site, Source, Text, Tree, Unit, Variable,
};
use std::fmt::Debug;
use std::hash::Hash;
use std::io::Write;
use std::sync::Arc;

use crate::send;

constant! { drivegate_nodeset::ALARM_TYPE => &str }

variants! { Action => Command(usize), Acknowledge(ConditionKind), Unsupported }
implements! { Action: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

variants! { ConditionKind => Alarm, Warning, Communication }
implements! { ConditionKind: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Hash }
constant! { ConditionKind::ALL => [ConditionKind; 3] }
const _: fn(ConditionKind) -> &'static str = ConditionKind::path;
const _: fn(ConditionKind) -> &'static str = ConditionKind::name;

variants! {
    Constant => Int32(i32), String(String), Text(Text), EnumStrings(&'static [&'static str]),
        EnumValues(Arc<Names>), Unit(Unit), Parameters(Vec<Parameter>)
}
implements! { Constant: Clone + PartialEq + Send + Sync + Debug }

constant! { drivegate_nodeset::DI_PUBLISHED => &str }
constant! { drivegate_nodeset::DI_VERSION => &str }

all_fields! { Device => name: String, setup: Setup, history: bool }
implements! { Device: Clone + Send + Sync + Debug }

implements! { Handle<'static>: Clone + Copy + Send + Sync + Debug }
fn handle_node<'a>(a: Handle<'a>) -> &'a Node {
    Handle::node(a)
}
fn handle_id<'a>(a: Handle<'a>) -> Id {
    Handle::id(a)
}
fn handle_namespace<'a>(a: Handle<'a>) -> Namespace {
    Handle::namespace(a)
}
fn handle_device<'a>(a: Handle<'a>) -> Option<(usize, &'a Device)> {
    Handle::device(a)
}
fn handle_is_device<'a>(a: Handle<'a>) -> bool {
    Handle::is_device(a)
}
fn handle_is_type<'a>(a: Handle<'a>) -> bool {
    Handle::is_type(a)
}
fn handle_browse_name<'a>(a: Handle<'a>) -> (Namespace, &'a str) {
    Handle::browse_name(a)
}
fn handle_type_definition<'a>(a: Handle<'a>) -> Option<Id> {
    Handle::type_definition(a)
}
fn handle_source<'a>(a: Handle<'a>) -> Option<&'a Source> {
    Handle::source(a)
}
fn handle_range<'a>(a: Handle<'a>, b: PointId) -> Option<Range> {
    Handle::range(a, b)
}
fn handle_class<'a>(a: Handle<'a>) -> Option<Class> {
    Handle::class(a)
}
fn handle_access_level<'a>(a: Handle<'a>) -> u8 {
    Handle::access_level(a)
}
fn handle_is_executable<'a>(a: Handle<'a>) -> bool {
    Handle::is_executable(a)
}
fn handle_parent<'a>(a: Handle<'a>) -> Id {
    Handle::parent(a)
}
fn handle_references<'a>(a: Handle<'a>) -> Vec<Reference> {
    Handle::references(a)
}

variants! { Health => Normal, Failure, OffSpec }
const _: () = assert!(Health::Normal as i128 == 0);
const _: () = assert!(Health::Failure as i128 == 1);
const _: () = assert!(Health::OffSpec as i128 == 3);
implements! { Health: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Id => namespace: Namespace, key: Key }
implements! { Id: Clone + Eq + PartialEq + Send + Sync + Debug + Hash }
const fn id_ua(a: u32) -> Id {
    Id::ua(a)
}
const fn id_di(a: u32) -> Id {
    Id::di(a)
}
const _: fn(&str) -> Id = Id::model;

constant! { drivegate_nodeset::JOURNAL_EVENT_TYPE => &str }

variants! { Key => Number(u32), Path(String) }
implements! { Key: Clone + Eq + PartialEq + Send + Sync + Debug + Hash }

variants! {
    Kind => Object(Id), Condition(ConditionKind), Variable(Variable), Method(Action),
        ObjectType { is_abstract: bool }, Enumeration(&'static [&'static str])
}
implements! { Kind: Clone + PartialEq + Send + Sync + Debug }

constant! { drivegate_nodeset::MODEL_PUBLISHED => &str }
constant! { drivegate_nodeset::MODEL_VERSION => &str }

variants! { Namespace => Ua, Devices, Model, Di }
const _: () = assert!(Namespace::Ua as i128 == 0);
const _: () = assert!(Namespace::Devices as i128 == 2);
const _: () = assert!(Namespace::Model as i128 == 3);
const _: () = assert!(Namespace::Di as i128 == 4);
implements! { Namespace: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Hash }
constant! { Namespace::OWN => [Namespace; 3] }
const _: fn(Namespace) -> &'static str = Namespace::uri;
const _: fn(Namespace) -> u16 = Namespace::index;
const _: fn(u16) -> Option<Namespace> = Namespace::from_index;

some_fields! {
    Node => namespace: Namespace, name: String, japanese: Option<String>, description: Text, kind: Kind,
        optional: bool
}
implements! { Node: Clone + PartialEq + Send + Sync + Debug }

all_fields! { Parameter => name: String, data_type: u32, description: String }
implements! { Parameter: Clone + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Plate => point: PointId, fallback: String }
implements! { Plate: Clone + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Reference => kind: u32, forward: bool, target: Id }
implements! { Reference: Clone + Eq + PartialEq + Send + Sync + Debug }

implements! { Site: Send + Sync + Debug }
const _: fn(&[Arc<Profile>], Vec<Device>) -> Site = Site::new;
const _: for<'s> fn(&'s Site, &Id) -> Option<Handle<'s>> = Site::find;
const _: fn(&Site, Namespace, u32) -> Option<Handle<'_>> = Site::find_number;
const _: for<'s> fn(&'s Site, Namespace, &str) -> Option<Handle<'s>> = Site::find_path;
fn site_nodes(a: &Site) -> impl Iterator<Item = Handle<'_>> {
    send(Site::nodes(a))
}
const _: fn(&Site, &Id) -> Vec<Reference> = Site::references_from;

variants! {
    Source => Declaration, Constant(Constant), Point(PointId), ValueName(PointId), Range(PointId),
        Plate(Plate), Health, CommandTag(usize), LastResult, Condition(ConditionKind, &'static str)
}
implements! { Source: Clone + PartialEq + Send + Sync + Debug }

all_fields! { Text => en: String, ja: Option<String> }
implements! {
    Text: Clone + Default + Eq + From<&'static str> + From<&'static ValueName> + PartialEq + Send + Sync +
        Debug
}
const _: fn(&Text, bool) -> (&'static str, &str) = Text::choose;

implements! { Tree: Send + Sync + Debug }

constant! { drivegate_nodeset::UNECE_URI => &str }

all_fields! { Unit => id: i32, symbol: String, name: String }
implements! { Unit: Clone + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&str) -> Unit = Unit::new;

all_fields! { Variable => definition: u32, data_type: Id, source: Source }
implements! { Variable: Clone + PartialEq + Send + Sync + Debug }
const _: fn(&Variable) -> Option<usize> = Variable::array_length;

constant! { drivegate_nodeset::ua::ALARM_CONDITION_TYPE => u32 }
constant! { drivegate_nodeset::ua::ANALOG_ITEM_TYPE => u32 }
constant! { drivegate_nodeset::ua::ANALOG_UNIT_TYPE => u32 }
constant! { drivegate_nodeset::ua::ARGUMENT => u32 }
constant! { drivegate_nodeset::ua::BASE_ANALOG_TYPE => u32 }
constant! { drivegate_nodeset::ua::BASE_DATA_VARIABLE_TYPE => u32 }
constant! { drivegate_nodeset::ua::BASE_EVENT_TYPE => u32 }
constant! { drivegate_nodeset::ua::BASE_OBJECT_TYPE => u32 }
constant! { drivegate_nodeset::ua::BOOLEAN => u32 }
constant! { drivegate_nodeset::ua::BYTE_STRING => u32 }
constant! { drivegate_nodeset::ua::CONDITION_VARIABLE_TYPE => u32 }
constant! { drivegate_nodeset::ua::CURRENT_READ => u8 }
constant! { drivegate_nodeset::ua::CURRENT_WRITE => u8 }
constant! { drivegate_nodeset::ua::DATE_TIME => u32 }
constant! { drivegate_nodeset::ua::DOUBLE => u32 }
constant! { drivegate_nodeset::ua::ENUMERATION => u32 }
constant! { drivegate_nodeset::ua::ENUM_VALUE_TYPE => u32 }
constant! { drivegate_nodeset::ua::EU_INFORMATION => u32 }
constant! { drivegate_nodeset::ua::EVENTS_AND_HISTORY => u8 }
constant! { drivegate_nodeset::ua::FOLDER_TYPE => u32 }
constant! { drivegate_nodeset::ua::HAS_COMPONENT => u32 }
constant! { drivegate_nodeset::ua::HAS_CONDITION => u32 }
constant! { drivegate_nodeset::ua::HAS_MODELLING_RULE => u32 }
constant! { drivegate_nodeset::ua::HAS_NOTIFIER => u32 }
constant! { drivegate_nodeset::ua::HAS_PROPERTY => u32 }
constant! { drivegate_nodeset::ua::HAS_SUBTYPE => u32 }
constant! { drivegate_nodeset::ua::HAS_TYPE_DEFINITION => u32 }
constant! { drivegate_nodeset::ua::HISTORY_READ => u8 }
constant! { drivegate_nodeset::ua::INT16 => u32 }
constant! { drivegate_nodeset::ua::INT32 => u32 }
constant! { drivegate_nodeset::ua::INT64 => u32 }
constant! { drivegate_nodeset::ua::LOCALIZED_TEXT => u32 }
constant! { drivegate_nodeset::ua::MANDATORY => u32 }
constant! { drivegate_nodeset::ua::MULTI_STATE_VALUE_DISCRETE_TYPE => u32 }
constant! { drivegate_nodeset::ua::NODE_ID => u32 }
constant! { drivegate_nodeset::ua::OBJECTS_FOLDER => u32 }
constant! { drivegate_nodeset::ua::OPTIONAL => u32 }
constant! { drivegate_nodeset::ua::ORGANIZES => u32 }
constant! { drivegate_nodeset::ua::PROPERTY_TYPE => u32 }
constant! { drivegate_nodeset::ua::RANGE => u32 }
constant! { drivegate_nodeset::ua::SERVER => u32 }
constant! { drivegate_nodeset::ua::STATUS_CODE => u32 }
constant! { drivegate_nodeset::ua::STRING => u32 }
constant! { drivegate_nodeset::ua::TWO_STATE_DISCRETE_TYPE => u32 }
constant! { drivegate_nodeset::ua::TWO_STATE_VARIABLE_TYPE => u32 }
constant! { drivegate_nodeset::ua::UINT16 => u32 }
constant! { drivegate_nodeset::ua::UINT32 => u32 }
constant! { drivegate_nodeset::ua::UTC_TIME => u32 }
const _: fn(DataType) -> u32 = drivegate_nodeset::ua::data_type;

variants! { Part => Di, Types, Site }
implements! { Part: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

fn xml_write(a: &Site, b: Part, c: &mut impl Write) -> std::io::Result<()> {
    drivegate_nodeset::xml::write(a, b, c)
}
