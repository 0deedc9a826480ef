//! The public items of `drivegate-vpv`.

use drivegate_core::{Block, Match, Protocol};
use drivegate_vpv::WordOrder;
use drivegate_vpv::codec::{Area, Digits, Expect, Nak, Rejected, Reply, Request, Word};
use drivegate_vpv::map::{History, Output, Parameter, Signal};
use std::fmt::{Debug, Display};

const _: fn() -> &'static Protocol = || &drivegate_vpv::PROTOCOL;

variants! { WordOrder => LowFirst, HighFirst }
implements! { WordOrder: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
constant! { WordOrder::BOTH => [WordOrder; 2] }
const _: fn(WordOrder, [u16; 2]) -> u32 = WordOrder::join;
const _: fn(WordOrder, u32) -> [u16; 2] = WordOrder::split;
const _: fn([u16; 2], u8) -> Option<WordOrder> = WordOrder::detect;

constant! { drivegate_vpv::codec::ACK => u8 }

variants! { Area => D, R }
implements! { Area: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug }

constant! { drivegate_vpv::codec::BLOCK_READ_OVERHEAD => usize }

variants! { Digits => Four, Six }
implements! { Digits: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

constant! { drivegate_vpv::codec::ENQ => u8 }
constant! { drivegate_vpv::codec::EOT => u8 }
constant! { drivegate_vpv::codec::ETX => u8 }

variants! { Expect => Ack, Words(usize), Bits(usize) }
implements! { Expect: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Expect) -> usize = Expect::data_length;
const _: fn(Expect) -> usize = Expect::frame_length;

constant! { drivegate_vpv::codec::MAX_BITS => usize }
constant! { drivegate_vpv::codec::MAX_MONITORED => usize }
constant! { drivegate_vpv::codec::MAX_WORDS => usize }
constant! { drivegate_vpv::codec::NAK => u8 }

const _: fn(u8) -> Nak = Nak;
implements! { Nak: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
constant! { Nak::SUM => Nak }
constant! { Nak::PROTOCOL => Nak }
constant! { Nak::OVERRUN => Nak }
constant! { Nak::CONTENT => Nak }
const _: fn(Nak) -> bool = Nak::is_line_error;
const _: fn(Nak) -> &'static str = Nak::meaning;

variants! { Rejected => Unaddressed, By(u8, Nak) }
implements! { Rejected: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }

variants! { Reply => Data(String), Ack, Nak(Nak) }
implements! { Reply: Clone + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&[u16]) -> Reply = Reply::words;
const _: fn(&[bool]) -> Reply = Reply::bits;
const _: fn(&Reply, u8) -> Vec<u8> = Reply::encode;
const _: fn(&[u8]) -> Option<(u8, Reply)> = Reply::decode;

variants! {
    Request => ReadWords(Digits, Word, usize), WriteWords(Digits, Word, Vec<u16>), Register(Vec<Word>),
        Monitor, ReadBits(u16, usize), WriteBits(u16, Vec<bool>)
}
implements! { Request: Clone + Eq + PartialEq + Send + Sync + Debug }
const _: fn(&Request, u8) -> Result<Vec<u8>, &'static str> = Request::encode;
const _: fn(&Request, usize) -> Expect = Request::expects;
const _: fn(&[u8]) -> Result<(u8, Request), Rejected> = Request::decode;

constant! { drivegate_vpv::codec::SEQUENCE_RESET => &[u8] }
constant! { drivegate_vpv::codec::STX => u8 }

all_fields! { Word => area: Area, number: u32 }
implements! { Word: Clone + Copy + Eq + Ord + PartialEq + PartialOrd + Send + Sync + Debug + Display }
const fn word_d(a: u32) -> Word {
    Word::d(a)
}
const fn word_r(a: u32) -> Word {
    Word::r(a)
}
const fn word_plus(a: Word, b: u32) -> Word {
    Word::plus(a, b)
}

const _: fn(&[u8], bool) -> String = drivegate_vpv::codec::describe;
const _: fn(&[u8], u8, Expect) -> Match = drivegate_vpv::codec::match_reply;
const _: fn(&[u8]) -> Option<Vec<bool>> = drivegate_vpv::codec::parse_bits;
const _: fn(&[u8]) -> Option<Vec<u16>> = drivegate_vpv::codec::parse_words;

all_fields! { History => present: Word, entries: u32 }
implements! { History: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
constant! { History::ENTRY_WORDS => u32 }
constant! { History::ALL => [History; 3] }
const _: fn(History) -> Block = History::block;

constant! { drivegate_vpv::map::INPUTS => Word }
constant! { drivegate_vpv::map::LINE_SETTINGS => Word }
constant! { drivegate_vpv::map::OUTPUTS => Word }

variants! { Output => Alm, Wng, Rdy, Sz, Pe1, Pn1, Brk, Emgo, Mton, Ntc }
const _: () = assert!(Output::Alm as i128 == 0);
const _: () = assert!(Output::Wng as i128 == 1);
const _: () = assert!(Output::Rdy as i128 == 2);
const _: () = assert!(Output::Sz as i128 == 3);
const _: () = assert!(Output::Pe1 as i128 == 4);
const _: () = assert!(Output::Pn1 as i128 == 6);
const _: () = assert!(Output::Brk as i128 == 16);
const _: () = assert!(Output::Emgo as i128 == 18);
const _: () = assert!(Output::Mton as i128 == 22);
const _: () = assert!(Output::Ntc as i128 == 30);
implements! { Output: Clone + Copy + Eq + PartialEq + Send + Sync + Debug }
const _: fn(Output) -> u32 = Output::mask;

constant! { drivegate_vpv::map::PARAMETER_WORDS => u32 }

implements! { Parameter: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
const _: fn(u32) -> Option<Parameter> = Parameter::at;
const _: fn(Parameter) -> Word = Parameter::word;
const _: fn(Parameter) -> bool = Parameter::is_raw;

constant! { drivegate_vpv::map::REMOTE_SIGNALS => Word }
constant! { drivegate_vpv::map::STATUS_WORDS => u32 }

variants! {
    Signal => Rst, Emg, Son, Dr, Cih, Tl, Fot, Rot, Md1, Md2, Gsl1, Gsl2, Rvs, Ss1, Ss2, Ss3, Ss4, Ss5, Zst,
        Zls, Zmk, Zcan, Fjog, Rjog, Stab
}
const _: () = assert!(Signal::Rst as i128 == 0);
const _: () = assert!(Signal::Emg as i128 == 2);
const _: () = assert!(Signal::Son as i128 == 3);
const _: () = assert!(Signal::Dr as i128 == 4);
const _: () = assert!(Signal::Cih as i128 == 6);
const _: () = assert!(Signal::Tl as i128 == 7);
const _: () = assert!(Signal::Fot as i128 == 8);
const _: () = assert!(Signal::Rot as i128 == 9);
const _: () = assert!(Signal::Md1 as i128 == 10);
const _: () = assert!(Signal::Md2 as i128 == 11);
const _: () = assert!(Signal::Gsl1 as i128 == 12);
const _: () = assert!(Signal::Gsl2 as i128 == 13);
const _: () = assert!(Signal::Rvs as i128 == 15);
const _: () = assert!(Signal::Ss1 as i128 == 16);
const _: () = assert!(Signal::Ss2 as i128 == 17);
const _: () = assert!(Signal::Ss3 as i128 == 18);
const _: () = assert!(Signal::Ss4 as i128 == 19);
const _: () = assert!(Signal::Ss5 as i128 == 20);
const _: () = assert!(Signal::Zst as i128 == 24);
const _: () = assert!(Signal::Zls as i128 == 25);
const _: () = assert!(Signal::Zmk as i128 == 26);
const _: () = assert!(Signal::Zcan as i128 == 29);
const _: () = assert!(Signal::Fjog as i128 == 30);
const _: () = assert!(Signal::Rjog as i128 == 31);
const _: () = assert!(Signal::Stab as i128 == 34);
implements! { Signal: Clone + Copy + Eq + PartialEq + Send + Sync + Debug + Display }
constant! { Signal::ALL => [Signal; 25] }
const _: fn(u32) -> Option<Signal> = Signal::at;
const _: fn(&str) -> Option<Signal> = Signal::named;
const _: fn(Signal, WordOrder) -> u16 = Signal::number;
const _: fn(Signal) -> u64 = Signal::mask;

constant! { drivegate_vpv::map::VOLATILE_COPY => u32 }
constant! { drivegate_vpv::map::WATCHDOG => Word }
