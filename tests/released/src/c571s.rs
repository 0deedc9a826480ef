//! The public items of `drivegate-c571s`.

use drivegate_c571s::codec::{Address, Axis, Datum, Entry, Refusal, Reply, Request, Speed, Status};
use drivegate_core::{Match, Protocol};
use std::fmt::{Debug, Display};

use crate::send;

constant! { drivegate_c571s::PROFILE => &str }

const _: fn() -> &'static Protocol = || &drivegate_c571s::PROTOCOL;

all_fields! { Address => axis: Axis, entry: Entry }
implements! { Address: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug + Display }
fn address_all() -> impl Iterator<Item = Address> {
    send(Address::all())
}
const _: fn(Address) -> bool = Address::exists;
const _: fn(Address) -> bool = Address::has_read;

variants! { Axis => X, Y }
const _: () = assert!(Axis::X as i128 == 0);
const _: () = assert!(Axis::Y as i128 == 1);
implements! { Axis: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }
const _: fn(i64) -> Option<Axis> = Axis::from_number;

variants! { Datum => Incremental(u32), Absolute(i32), Number(u32) }
implements! { Datum: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
const _: fn(Datum) -> i64 = Datum::value;

variants! { Entry => Setup(u8), Target(u8), Speed(u8, Speed), SCurve(u8) }
implements! { Entry: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }

constant! { drivegate_c571s::codec::LONGEST_EXCHANGE => usize }
constant! { drivegate_c571s::codec::MAX_DATA => u32 }
constant! { drivegate_c571s::codec::MAX_TARGET => u32 }

variants! {
    Refusal => SlaveAddress, SlaveType, UndefinedRequest, WrongState, Axis, Number, Selector, Data, Format,
        TooLong
}
const _: () = assert!(Refusal::SlaveAddress as i128 == 1);
const _: () = assert!(Refusal::SlaveType as i128 == 2);
const _: () = assert!(Refusal::UndefinedRequest as i128 == 3);
const _: () = assert!(Refusal::WrongState as i128 == 4);
const _: () = assert!(Refusal::Axis as i128 == 5);
const _: () = assert!(Refusal::Number as i128 == 6);
const _: () = assert!(Refusal::Selector as i128 == 7);
const _: () = assert!(Refusal::Data as i128 == 8);
const _: () = assert!(Refusal::Format as i128 == 9);
const _: () = assert!(Refusal::TooLong as i128 == 160);
implements! { Refusal: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
constant! { Refusal::ALL => [Refusal; 10] }
const _: fn(u8) -> Option<Refusal> = Refusal::from_code;
const _: fn(Refusal) -> &'static str = Refusal::meaning;

variants! { Reply => Done, Status(Status), Datum(Datum), Refused(Refusal) }
implements! { Reply: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }

variants! { Request => TakeControl, HandBack, Write(Address, Datum), Status, Read(Address) }
implements! { Request: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
const _: fn(Request) -> Result<Vec<u8>, String> = Request::encode;
const _: fn(&[u8]) -> Option<Request> = Request::decode;
const _: fn(Request) -> usize = Request::reply_len;
const _: fn(Request, &[u8]) -> Option<Reply> = Request::decode_reply;
const _: fn(Request, &[u8]) -> Match = Request::match_reply;

constant! { drivegate_c571s::codec::SENSOR => u8 }

variants! { Speed => Hspd, Scspd1, Scspd2 }
const _: () = assert!(Speed::Hspd as i128 == 1);
const _: () = assert!(Speed::Scspd1 as i128 == 2);
const _: () = assert!(Speed::Scspd2 as i128 == 3);
implements! { Speed: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }
constant! { Speed::ALL => [Speed; 3] }
const _: fn(Speed) -> u8 = Speed::write_selector;
const _: fn(Speed) -> &'static str = Speed::name;

all_fields! { Status => op_mask: bool, plc_has_control: bool, mode: u8 }
implements! { Status: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }

const _: fn(&[u8], bool) -> String = drivegate_c571s::codec::describe;
