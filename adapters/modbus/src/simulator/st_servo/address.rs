//! The registers that the simulation gives a meaning to.

// Parameters (12-1-1 to 12-1-10)
pub const KEEP_DEVIATION: u16 = 0x0107;
pub const IN_POSITION_ZONE: u16 = 0x010A;
pub const SPEED_RAMP: u16 = 0x0203;
pub const SPEED_SET_POINT: u16 = 0x0204;
pub const TORQUE_SET_POINT: u16 = 0x0300;
pub const TORQUE_SPEED_LIMIT: u16 = 0x0301;
pub const PUSH_TORQUE: u16 = 0x0400;
pub const CONTROL_MODES: u16 = 0x0502;
pub const MODE_SWITCH: u16 = 0x0503;
pub const INITIALIZATION: u16 = 0x0506;
pub const SERVO_ON_LOGIC: u16 = 0x0510;
pub const ALARM_OUTPUT_LOGIC: u16 = 0x0511;
pub const SERVO_AT_POWER_UP: u16 = 0x0515;
pub const OUTPUT_ASSIGNMENTS: u16 = 0x0700;
pub const START_SPEED: u16 = 0x0800;
pub const TOP_SPEED: u16 = 0x0802;
pub const RAMP_TIME: u16 = 0x0804;
pub const PUSH_DISTANCE: u16 = 0x0807;
pub const HOMING_MODE: u16 = 0x0900;
pub const HOMING_SPEED: u16 = 0x0901;
pub const HOMING_OFFSET: u16 = 0x0902;
pub const HOME_POSITION: u16 = 0x0904;
pub const HOMING_OFFSET_SPEED: u16 = 0x0907;
pub const BAUD_RATE: u16 = 0x0A00;
pub const DATA_BITS: u16 = 0x0A01;
pub const PARITY: u16 = 0x0A02;
pub const OBEY_BROADCASTS: u16 = 0x0A03;
pub const PROTOCOL: u16 = 0x0A04;
pub const ID_OFFSET: u16 = 0x0A05;

// Input assignments (12-1-6), by the manual's names
pub const SERVO_ON: u16 = 0x0600;
pub const ALARM_RST: u16 = 0x0601;
pub const START: u16 = 0x0602;
pub const CONT_MODE: u16 = 0x0604;
pub const VELO_DIR: u16 = 0x0605;
pub const PRGSEL0: u16 = 0x0607;
pub const P_STOP: u16 = 0x060D;

// Status (12-1-12)
pub const STATE: u16 = 0x1000;
pub const IN_POSITION: u16 = 0x1001;
pub const ZERO_SPEED: u16 = 0x1002;
pub const SPEED_REACHED: u16 = 0x1003;
pub const TORQUE_LIMIT: u16 = 0x1004;
pub const ALARM: u16 = 0x1005;
pub const SPEED: u16 = 0x1006;
pub const CURRENT: u16 = 0x1007;
pub const OUTPUT_STATES: u16 = 0x1008;
pub const INPUT_STATES: u16 = 0x1011;
pub const COMMAND_POSITION: u16 = 0x101E;
pub const POSITION: u16 = 0x1020;
pub const SERVO_STATE: u16 = 0x1022;
pub const ERROR: u16 = 0x1023;
pub const LAST_STEP: u16 = 0x1026;
pub const MOTOR_MODEL: u16 = 0x10D0;
pub const DRIVE_MODEL: u16 = 0x10E0;
pub const VERSION: u16 = 0x10F0;

// Operation (12-1-13)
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
pub const PSEUDO_INPUTS: u16 = 0x2015;
pub const ACTION: u16 = 0x201E;
pub const RUN_SPEED: u16 = 0x201F;
pub const RUN_TORQUE: u16 = 0x2020;

// The fields of program step 0 (12-1-14), and saving (12-1-15)
pub const STEP_MODE: u16 = 0x9000;
pub const STEP_POSITION: u16 = 0x9001;
pub const STEP_SPEED: u16 = 0x9003;
pub const STEP_PORT: u16 = 0x9005;
pub const STEP_RANGE_LOW: u16 = 0x9006;
pub const STEP_RANGE_HIGH: u16 = 0x9008;
pub const STEP_WAIT: u16 = 0x900A;
pub const STEP_NEXT: u16 = 0x900B;
pub const SAVE: u16 = 0x9999;
