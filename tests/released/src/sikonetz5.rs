//! The public items of `drivegate-sikonetz5`.

use drivegate_core::{Match, Protocol};
use drivegate_sikonetz5::codec::{Access, Frame, Malformed, Refusal};
use drivegate_sikonetz5::words::Word;
use std::fmt::{Debug, Display};

const _: fn() -> &'static Protocol = || &drivegate_sikonetz5::PROTOCOL;

variants! { Access => Read, Write, Broadcast }
const _: () = assert!(Access::Read as i128 == 0);
const _: () = assert!(Access::Write as i128 == 1);
const _: () = assert!(Access::Broadcast as i128 == 2);
implements! { Access: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

constant! { drivegate_sikonetz5::codec::FRAME_LEN => usize }

all_fields! { Frame => access: Access, node: u8, address: u8, word: Word, data: i32 }
implements! { Frame: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&Frame) -> [u8; 10] = Frame::encode;
const _: fn(&[u8]) -> Result<Frame, Malformed> = Frame::decode;
const _: fn(&Frame) -> Option<Refusal> = Frame::refusal;
const _: fn(&Frame, &[u8]) -> Match = Frame::match_reply;

variants! { Malformed => Length, Checksum, Access }
implements! { Malformed: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

all_fields! { Refusal => code: u8, detail: u8 }
implements! { Refusal: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
constant! { Refusal::CHECKSUM => Refusal }
constant! { Refusal::TOO_LOW => Refusal }
constant! { Refusal::TOO_HIGH => Refusal }
constant! { Refusal::UNKNOWN_PARAMETER => Refusal }
constant! { Refusal::READ_ONLY => Refusal }
constant! { Refusal::WRITE_ONLY => Refusal }
constant! { Refusal::EEPROM_BUSY => Refusal }
constant! { Refusal::POSITIONING => Refusal }
constant! { Refusal::LOCKED => Refusal }
const _: fn(Refusal) -> i32 = Refusal::data;
const _: fn(Refusal) -> bool = Refusal::is_unsupported;
const _: fn(Refusal) -> &'static str = Refusal::meaning;

const _: fn(&[u8], bool) -> String = drivegate_sikonetz5::codec::describe;

const _: fn(u16) -> Word = Word;
implements! { Word: Clone + Copy + Default + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Word, u16) -> bool = Word::any;
const _: fn(Word, u16) -> bool = Word::all;

constant! { drivegate_sikonetz5::words::control::ACKNOWLEDGE => u16 }
constant! { drivegate_sikonetz5::words::control::INCH => u16 }
constant! { drivegate_sikonetz5::words::control::JOG => u16 }
constant! { drivegate_sikonetz5::words::control::JOG_DOWN => u16 }
constant! { drivegate_sikonetz5::words::control::JOG_UP => u16 }
constant! { drivegate_sikonetz5::words::control::NO_QUICK_STOP => u16 }
constant! { drivegate_sikonetz5::words::control::NO_RAMP_STOP => u16 }
constant! { drivegate_sikonetz5::words::control::NO_RELEASE => u16 }
constant! { drivegate_sikonetz5::words::control::OPERATE => u16 }
constant! { drivegate_sikonetz5::words::control::PAUSE => u16 }
constant! { drivegate_sikonetz5::words::control::START => u16 }
constant! { drivegate_sikonetz5::words::status::ABOVE_LIMIT => u16 }
constant! { drivegate_sikonetz5::words::status::BATTERY_LOW => u16 }
constant! { drivegate_sikonetz5::words::status::BELOW_LIMIT => u16 }
constant! { drivegate_sikonetz5::words::status::BUSY => u16 }
constant! { drivegate_sikonetz5::words::status::CURRENT_LIMITED => u16 }
constant! { drivegate_sikonetz5::words::status::ENABLED => u16 }
constant! { drivegate_sikonetz5::words::status::FAULT => u16 }
constant! { drivegate_sikonetz5::words::status::JOB_ACTIVE => u16 }
constant! { drivegate_sikonetz5::words::status::MOVING => u16 }
constant! { drivegate_sikonetz5::words::status::REACHED => u16 }
constant! { drivegate_sikonetz5::words::status::READY => u16 }
constant! { drivegate_sikonetz5::words::status::STARTED => u16 }
constant! { drivegate_sikonetz5::words::status::SUPPLY => u16 }
constant! { drivegate_sikonetz5::words::status::SWITCH_LOCK => u16 }
