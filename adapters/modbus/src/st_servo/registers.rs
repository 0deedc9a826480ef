//! The registers that the commands use, by the sections of the manual.

use drivegate_core::Block;

// 12-1-1 to 12-1-8: parameters
pub const KEEP_DEVIATION: u16 = 0x0107;
/// The numerator, and then the denominator.
pub const GEAR: u16 = 0x010B;
pub const SPEED_SET_POINT: u16 = 0x0204;
pub const SPEED_SOURCE: u16 = 0x0205;
pub const TORQUE_SET_POINT: u16 = 0x0300;
pub const TORQUE_SPEED_LIMIT: u16 = 0x0301;
pub const TORQUE_SOURCE: u16 = 0x0303;
pub const CONTROL_MODES: u16 = 0x0502;
pub const INPUT_ASSIGNMENTS: u16 = 0x0600;
pub const START: u16 = 0x0602;
pub const CONT_MODE: u16 = 0x0604;
pub const VELO_DIR: u16 = 0x0605;
pub const PRGSEL0: u16 = 0x0607;
pub const P_STOP: u16 = 0x060D;
/// The top speed follows it.
pub const START_SPEED: u16 = 0x0800;
pub const RESOLUTION_NUMERATOR: u16 = 0x080B;
pub const HOMING_SPEED: u16 = 0x0901;
pub const HOMING_OFFSET_SPEED: u16 = 0x0907;

// 12-1-12: status
pub const STATE: u16 = 0x1000;
pub const IN_POSITION: u16 = 0x1001;
pub const ALARM: u16 = 0x1005;
pub const INPUTS: u16 = 0x1011;
pub const COMMAND_POSITION: u16 = 0x101E;
pub const POSITION: u16 = 0x1020;
pub const SERVO_STATE: u16 = 0x1022;
pub const DRIVE_MODEL: u16 = 0x10E0;

// 12-1-13: operation
pub const DISTANCE: u16 = 0x2000;
pub const TARGET: u16 = 0x2002;
pub const RUN_DIRECTION: u16 = 0x2004;
pub const TORQUE_SEARCH_DIRECTION: u16 = 0x2005;
pub const PRESET: u16 = 0x2006;
pub const OUTPUTS: u16 = 0x2008;
pub const SERVO: u16 = 0x2011;
pub const SEARCH_SIGNAL: u16 = 0x2012;
pub const SIGNAL_SEARCH_DIRECTION: u16 = 0x2013;
pub const MOVE_SPEED: u16 = 0x2014;
/// IN1 to IN8 as bits. Each also has a word of its own, in the eight that follow.
pub const PSEUDO_INPUTS: u16 = 0x2015;
pub const PSEUDO_PORTS: std::ops::RangeInclusive<u16> = PSEUDO_INPUTS + 1..=PSEUDO_INPUTS + 8;
pub const ACTION: u16 = 0x201E;
pub const RUN_SPEED: u16 = 0x201F;
pub const RUN_TORQUE: u16 = 0x2020;

// 12-1-15
pub const SAVE: u16 = 0x9999;

/// In [`SERVO`] and [`SERVO_STATE`].
pub const SERVO_ON: u16 = 0;
pub const SERVO_OFF: u16 = 1;
/// In [`STATE`].
pub const MOVING: u16 = 1;
pub const STOPPED_BY_FAULT: u16 = 2;
/// In [`ALARM`].
pub const EEPROM_FAULT: u16 = 7;
pub const POWER_CYCLE_NEEDED: u16 = 99;
/// The reason for a refusal, in 0x1023.
pub const REFUSED_WHILE_MOVING: u16 = 1;
/// The reasons that a refused read can leave there: address and format.
pub const REASONS_OF_READS: [u16; 2] = [3, 4];

/// A group of ports can be written as one word of bits or as a word each, and each shows the other.
pub fn port_group(at: u32) -> Option<&'static [Block; 1]> {
    static GROUPS: [[Block; 1]; 2] =
        [[Block { start: OUTPUTS as u32, words: 9 }], [Block { start: PSEUDO_INPUTS as u32, words: 9 }]];
    GROUPS.iter().find(|[group]| group.covers(Block { start: at, words: 1 }))
}

/// Saving with 1 restores the factory parameters and programs.
pub fn side_effects(at: u32, word: Option<u16>) -> &'static [Block] {
    static STORED: [Block; 2] =
        [Block { start: 0, words: STATE as u32 }, Block { start: 0x9000, words: SAVE as u32 - 0x9000 }];
    match port_group(at) {
        Some(group) => group,
        None if at == u32::from(SAVE) && word != Some(0) => &STORED,
        None => &[],
    }
}

/// What [`ACTION`] takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    MoveRelative = 0,
    MoveAbsolute = 1,
    Run = 2,
    SearchTorqueLimit = 3,
    Home = 4,
    SetPosition = 5,
    SearchSignal = 6,
    ResetAlarm = 7,
    ClearDeviation = 8,
    Stop = 9,
    QuickStop = 10,
    Initialize = 11,
    JogPositive = 12,
    JogNegative = 13,
}
