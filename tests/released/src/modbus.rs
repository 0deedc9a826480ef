//! The public items of `drivegate-modbus`.

use drivegate_core::{Match, Protocol, Serial};
use drivegate_modbus::codec::{Answer, Exception, Mode, Query, Table};
use std::fmt::{Debug, Display};
use std::marker::PhantomData;
use std::time::Duration;

const _: fn() -> &'static Protocol = || &drivegate_modbus::ASCII;

const _: fn() -> &'static Protocol = || &drivegate_modbus::RTU;

const _: PhantomData<Answer> = PhantomData::<Result<Vec<u16>, Exception>>;

const _: fn(u8) -> Exception = Exception;
implements! { Exception: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
const _: fn(Exception) -> bool = Exception::blames_request;
const _: fn(Exception) -> bool = Exception::is_acknowledgement;
const _: fn(Exception) -> bool = Exception::is_busy;
const _: fn(Exception) -> bool = Exception::is_from_gateway;

variants! { Mode => Rtu, Ascii }
implements! { Mode: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Mode, Serial) -> Duration = Mode::gap;
const fn mode_frame_len(a: Mode, b: usize) -> usize {
    Mode::frame_len(a, b)
}
const fn mode_longest_exchange(a: Mode) -> usize {
    Mode::longest_exchange(a)
}
const _: fn(Mode, &[u8]) -> Vec<u8> = Mode::wrap;
const _: fn(Mode, &[u8]) -> Option<Vec<u8>> = Mode::message;
const _: fn(Mode, u8, &Query<'_>) -> Vec<u8> = Mode::request;
const _: fn(Mode, &Query<'_>) -> usize = Mode::reply_len;
const _: fn(Mode, u8, &Query<'_>, &[u8]) -> Match = Mode::recognise;
const _: fn(Mode, u8, &Query<'_>, &[u8]) -> Option<Answer> = Mode::answer;

variants! {
    Query<'static> => Read(Table, u16, u16), WriteCoil(u16, bool), WriteRegister(u16, u16),
        WriteCoils(u16, &'static [u16]), WriteRegisters(u16, &'static [u16])
}
implements! { Query<'static>: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
fn query_function(a: &Query<'_>) -> u8 {
    Query::function(a)
}

variants! { Table => Holding, Input, Coil, Discrete }
implements! { Table: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug + Display }
constant! { Table::ALL => [Table; 4] }
const _: fn(&str) -> Option<Table> = Table::from_name;
const _: fn(Table) -> u8 = Table::read_function;
const _: fn(Table) -> bool = Table::holds_bits;
const _: fn(Table, u16) -> usize = Table::data_len;
const _: fn(Table, &[u8], u16) -> Vec<u16> = Table::unpack;
const _: fn(Table, &[u16]) -> Vec<u8> = Table::pack;

const _: fn(Mode, &[u8], bool) -> String = drivegate_modbus::codec::describe;
