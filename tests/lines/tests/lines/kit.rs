//! What the tests must know about each protocol.

use std::ops::Range;

use drivegate_c571s::codec as c571s;
use drivegate_core::{Protocol, Serial, Value};
use drivegate_modbus::codec::Mode;
use drivegate_sikonetz5::codec::{Access, Frame, Refusal};
use drivegate_sikonetz5::words::control;
use drivegate_vpv::codec as vpv;
use drivegate_vpv::map::Signal;

/// What a request asks of a drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deed {
    Read,
    /// Gives the kit's `knob` this value.
    Set(i64),
    Move,
    Jog,
    Stop,
    /// Any other change.
    Other,
}

pub struct Kit {
    pub protocol: &'static Protocol,
    /// A parameter that takes 0 to 1000 and affects nothing.
    pub knob: &'static str,
    /// A point that every scan publishes once.
    pub pulse: &'static str,
    /// The command for a short move, and its argument.
    pub step: Option<(&'static str, i64)>,
    /// The parameter of the bus watchdog, and its value for half a second.
    pub watchdog: Option<(&'static str, &'static str)>,
    /// Is given the drive's previous request, and this one.
    pub deed: fn(&[u8], &[u8]) -> Deed,
    pub is_refusal: fn(&[u8]) -> bool,
    /// How the drive at address 1 would refuse a request.
    pub refusal: fn(&[u8]) -> Vec<u8>,
}

impl Kit {
    /// Its fastest rate up to 115200 baud.
    pub fn serial(&self) -> Serial {
        let baud =
            self.protocol.bauds.iter().copied().filter(|&baud| baud <= 115_200).max().unwrap_or(115_200);
        Serial { baud, framing: self.protocol.framings[0] }
    }

    /// As many of `wanted` drives as one line takes.
    pub fn at_most(&self, wanted: u8) -> u8 {
        wanted.min(*self.protocol.addresses.end())
    }

    /// Its parameters are read only on demand.
    pub fn reads_on_demand(&self) -> bool {
        self.protocol.name == "c-571s"
    }

    /// For the two serial Modbus kits.
    pub fn mode(&self) -> Mode {
        if self.protocol == RTU.protocol { Mode::Rtu } else { Mode::Ascii }
    }

    pub fn step(&self) -> (&'static str, [Value; 1]) {
        let (name, argument) = self.step.unwrap();
        (name, [Value::Int(argument)])
    }
}

pub static RTU: Kit = Kit {
    protocol: &drivegate_modbus::RTU,
    knob: "0x010A",
    pulse: "status/position",
    step: Some(("move_relative", 20)),
    watchdog: None,
    deed: |_, request| modbus_deed(Mode::Rtu, request),
    is_refusal: |reply| reply[1] >= 0x80,
    refusal: |request| modbus_refusal(Mode::Rtu, request),
};

pub static ASCII: Kit = Kit {
    protocol: &drivegate_modbus::ASCII,
    deed: |_, request| modbus_deed(Mode::Ascii, request),
    is_refusal: |reply| reply[3] >= b'8',
    refusal: |request| modbus_refusal(Mode::Ascii, request),
    ..RTU
};

/// Its drives hear their frames through a bridge.
pub static TCP: Kit = Kit {
    protocol: &drivegate_modbus::TCP,
    deed: |_, request| modbus_deed(Mode::Rtu, &Mode::Rtu.wrap(&request[6..])),
    is_refusal: |reply| reply[7] >= 0x80,
    refusal: |request| [&request[..4], &[0, 3, 1, request[7] | 0x80, 3]].concat(),
    ..RTU
};

pub static VPV: Kit = Kit {
    protocol: &drivegate_vpv::PROTOCOL,
    knob: "P214",
    pulse: "status/position",
    step: Some(("start_positioning", 0)),
    watchdog: Some(("P702", "0.5")),
    deed: |_, request| vpv_deed(request),
    is_refusal: |reply| reply[0] == vpv::NAK,
    refusal: |_| vpv::Reply::Nak(vpv::Nak::CONTENT).encode(1),
};

pub static SIKONETZ5: Kit = Kit {
    protocol: &drivegate_sikonetz5::PROTOCOL,
    knob: "0x22",
    pulse: "status/position",
    step: Some(("move_relative", 20)),
    watchdog: Some(("0x02", "5")),
    deed: sikonetz5_deed,
    is_refusal: |reply| reply[2] == 0xFD,
    refusal: |request| {
        Frame { address: 0xFD, data: Refusal::UNKNOWN_PARAMETER.data(), ..Frame::decode(request).unwrap() }
            .encode()
            .into()
    },
};

pub static C571S: Kit = Kit {
    protocol: &drivegate_c571s::PROTOCOL,
    knob: "X.S.A4",
    pulse: "status/mode",
    step: None,
    watchdog: None,
    deed: |_, request| match c571s::Request::decode(request).unwrap() {
        c571s::Request::Status | c571s::Request::Read(_) => Deed::Read,
        c571s::Request::Write(_, datum) => Deed::Set(datum.value()),
        _ => Deed::Other,
    },
    is_refusal: |reply| !reply.starts_with(b"@00"),
    refusal: |_| b"@06\r\n".into(),
};

pub static ALL: [&Kit; 6] = [&RTU, &ASCII, &TCP, &VPV, &SIKONETZ5, &C571S];
/// Those on a wire, which can echo, babble and have another master.
pub static SERIAL: [&Kit; 5] = [&RTU, &ASCII, &VPV, &SIKONETZ5, &C571S];
pub static SERIAL_MOVERS: [&Kit; 4] = [&RTU, &ASCII, &VPV, &SIKONETZ5];
/// Those with motion commands, which are also those with several drives on a line.
pub static MOVERS: [&Kit; 5] = [&RTU, &ASCII, &TCP, &VPV, &SIKONETZ5];

/// The holding registers that a request reads, which are none for any other function.
pub fn registers_read(mode: Mode, request: &[u8]) -> Range<u16> {
    let [_, 3, high, low, _, count] = mode.message(request).unwrap()[..] else { return 0..0 };
    let first = u16::from_be_bytes([high, low]);
    first..first + u16::from(count)
}

fn modbus_refusal(mode: Mode, request: &[u8]) -> Vec<u8> {
    mode.wrap(&[1, mode.message(request).unwrap()[1] | 0x80, 3])
}

fn modbus_deed(mode: Mode, request: &[u8]) -> Deed {
    match mode.message(request).unwrap()[1..] {
        [3, ..] => Deed::Read,
        [6, 0x01, 0x0A, high, low] => Deed::Set(u16::from_be_bytes([high, low]).into()),
        [6, 0x20, 0x1E, 0, 0 | 1] => Deed::Move,
        [6, 0x20, 0x1E, 0, 9 | 10] => Deed::Stop,
        [6, 0x20, 0x1E, 0, 12 | 13] => Deed::Jog,
        _ => Deed::Other,
    }
}

/// The drives send the low word first, so a signal's number is its bit.
fn vpv_deed(request: &[u8]) -> Deed {
    const ZST: u16 = Signal::Zst as u16;
    const FJOG: u16 = Signal::Fjog as u16;
    const EMG: u16 = Signal::Emg as u16;
    match vpv::Request::decode(request).unwrap().1 {
        vpv::Request::WriteWords(_, _, words) => Deed::Set(words[0].into()),
        vpv::Request::WriteBits(first, levels) => match (first, &levels[..]) {
            (ZST, [true]) => Deed::Move,
            (FJOG, [false, false]) | (EMG, [true]) => Deed::Stop,
            (FJOG, _) => Deed::Jog,
            _ => Deed::Other,
        },
        _ => Deed::Read,
    }
}

/// Every frame carries the control word, and the drive acts on its changes.
fn sikonetz5_deed(previous: &[u8], request: &[u8]) -> Deed {
    let request = Frame::decode(request).unwrap();
    let (before, word) = (Frame::decode(previous).map_or(0, |frame| frame.word.0), request.word.0);
    let (rising, falling) = (word & !before, before & !word);
    match (request.access, request.address) {
        _ if rising & control::START != 0 => Deed::Move,
        _ if rising & control::JOG != 0 => Deed::Jog,
        _ if falling & (control::OPERATE | control::JOG) != 0 => Deed::Stop,
        (Access::Write, 0x22) => Deed::Set(request.data.into()),
        (Access::Read, _) if rising == 0 => Deed::Read,
        _ => Deed::Other,
    }
}
