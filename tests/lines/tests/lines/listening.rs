//! Listen-only lines: the pure parts, on a made-up master's traffic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use drivegate_c571s::codec as c571s;
use drivegate_core::listening::{Framer, HIGH_WORD_FIRST, Told};
use drivegate_core::{Match, Outcome, PointId, Profile, Reading, Setup, Value};
use drivegate_line::tap::{Hearing, Side};
use drivegate_line::{DeviceConfig, DeviceObserver, ExchangeResult, FrameKind, LineConfig, PortName};
use drivegate_modbus::codec::{Mode, Query, Table};
use drivegate_sikonetz5::codec::{Access, Frame};
use drivegate_sikonetz5::words::Word;
use drivegate_vpv::codec as vpv;
use parking_lot::Mutex;

use crate::kit::{C571S, Kit, RTU, SIKONETZ5, VPV};
use crate::site::ms;

pub fn setup(kit: &Kit, profile: &str) -> Setup {
    let mut setup = Setup::read_only(Profile::parse(profile).unwrap().into(), 1, kit.serial());
    setup.options.0.insert(HIGH_WORD_FIRST, true);
    setup
}

pub fn line(kit: &Kit) -> LineConfig {
    LineConfig::new("tap", PortName::Tcp(String::new()), kit.protocol, kit.serial())
}

pub fn modbus_read(mode: Mode, at: u16, words: &[u16]) -> [Vec<u8>; 2] {
    let reply = [&[1, 3, 2 * words.len() as u8], &Table::Holding.pack(words)[..]].concat();
    [mode.request(1, &Query::Read(Table::Holding, at, words.len() as u16)), mode.wrap(&reply)]
}

/// The reply is the same as the request.
pub fn modbus_write(mode: Mode, at: u16, word: u16) -> [Vec<u8>; 2] {
    [(); 2].map(|()| mode.request(1, &Query::WriteRegister(at, word)))
}

pub fn sna(access: Access, address: u8, word: u16, data: i32) -> Vec<u8> {
    Frame { access, node: 1, address, word: Word(word), data }.encode().into()
}

#[derive(Default)]
struct Seen {
    readings: Mutex<BTreeMap<PointId, Reading>>,
    presence: Mutex<Option<Result<(), String>>>,
    told: Mutex<Vec<String>>,
}

impl DeviceObserver for Seen {
    fn readings(&self, readings: &[(PointId, Reading)], _: SystemTime) {
        self.readings.lock().extend(readings.iter().cloned());
    }
    fn latest(&self, point: PointId) -> Option<Value> {
        if let Reading::Value(value) = self.readings.lock().get(&point)? { Some(value.clone()) } else { None }
    }
    fn presence(&self, state: Result<(), &str>) {
        *self.presence.lock() = Some(state.map_err(String::from));
    }
    fn overheard(&self, told: &Told, outcome: &Outcome) {
        self.told.lock().push(format!("{}: {}", told.what, outcome.verdict.as_str()));
    }
    fn exchanged(&self, _: ExchangeResult, _: Duration) {}
    fn overrun(&self) {}
    fn frame(&self, _: FrameKind, _: Option<&[u8]>) {}
}

/// One drive on one pair of wires.
struct Tap {
    profile: Arc<Profile>,
    hearing: Hearing,
    seen: Arc<Seen>,
    now: Duration,
}

impl Tap {
    fn new(kit: &Kit, name: &str) -> Self {
        Self::at(1, kit, name)
    }

    fn at(address: u8, kit: &Kit, name: &str) -> Self {
        let text =
            kit.protocol.profiles.iter().find(|text| text.contains(&format!("name = \"{name}\""))).unwrap();
        Self::on(line(kit), Setup { address, ..setup(kit, text) })
    }

    fn on(line: LineConfig, setup: Setup) -> Self {
        let (mut hearing, seen, now) = (Hearing::new(line, false), Arc::new(Seen::default()), Duration::ZERO);
        hearing.attach(DeviceConfig::new("drive", setup.clone()), seen.clone(), now);
        Self { profile: setup.profile, hearing, seen, now }
    }

    /// The frames follow each other at once, and then the line is silent for this long.
    fn hear(&mut self, frames: &[Vec<u8>], silence: u64) {
        for frame in frames {
            self.now += ms(2);
            self.hearing.hear(Side::Main, frame, self.now);
        }
        self.now += ms(silence);
        self.hearing.review(self.now);
    }

    fn reading(&self, name: &str) -> Option<Reading> {
        self.seen.readings.lock().get(&self.profile.find(name).unwrap()).cloned()
    }
}

fn int(number: i64) -> Option<Reading> {
    Some(Reading::Value(Value::Int(number)))
}

#[test]
fn a_value_turns_bad_after_a_few_of_its_own_periods() {
    let (mut tap, position, zone) = (
        Tap::new(&RTU, "st-servo-ntl"),
        modbus_read(Mode::Rtu, 0x1020, &[0, 7]),
        modbus_read(Mode::Rtu, 0x010A, &[9]),
    );
    for count in 0..200 {
        tap.hear(if count % 80 == 0 { &zone } else { &position }, 100);
    }
    tap.hear(&[], 2100);
    assert_eq!(
        ["status/position", "0x010A", "0x0108"].map(|name| tap.reading(name)),
        [Some(Reading::Bad), int(9), None]
    );
    assert_eq!(*tap.seen.presence.lock(), Some(Ok(())));
    tap.hear(&[], 30_000);
    assert_eq!(tap.reading("0x010A"), Some(Reading::Bad));
    assert!(tap.seen.presence.lock().as_ref().unwrap().is_err());
}

#[test]
fn a_repeated_write_is_no_reply_no_value_and_one_entry() {
    let (mut tap, write) =
        (Tap::new(&RTU, "st-servo-ntl"), |value| Mode::Rtu.request(1, &Query::WriteRegister(0x010A, value)));
    tap.hear(&modbus_read(Mode::Rtu, 0x010A, &[9]), 150);
    (0..5).for_each(|_| tap.hear(&[write(12), write(12)], 50));
    assert_eq!(tap.reading("0x010A"), Some(Reading::Bad));
    (0..5).for_each(|_| tap.hear(&[write(13)], 60));
    assert_eq!(
        *tap.seen.told.lock(),
        ["12: ok", "13: unknown"].map(|end| format!("parameters/position/in_position_zone = {end}"))
    );
    assert_eq!(*tap.seen.presence.lock(), Some(Err("the line's master asks it in vain".into())));

    (0..1000).for_each(|value| tap.hear(&[write(value), write(value)], 6));
    tap.hear(&[], 1000);
    let told = tap.seen.told.lock();
    assert!(told.len() < 40 && told.last().unwrap().ends_with("= 999: ok"), "{told:?}");
}

#[test]
fn every_number_is_published_though_its_reply_begins_like_a_request() {
    let mut tap = Tap::new(&RTU, "st-servo-ntl");
    for number in 0..=u16::MAX {
        tap.hear(&modbus_read(Mode::Rtu, 0x1020, &[0, number]), 150);
        assert_eq!(tap.reading("status/position"), int(number.into()));
    }
}

#[test]
fn the_next_request_with_a_glitch_after_it_is_no_reply() {
    let ([asked, reply], [next, _]) =
        (modbus_read(Mode::Rtu, 0x1020, &[0, 0x5044]), modbus_read(Mode::Rtu, 0x0400, &[0; 0x50]));
    assert_eq!([&next[..], &[0]].concat(), reply);
    // The master has waited in vain; or an adapter has hidden that, but the glitch follows every request.
    for (first, silence) in [(asked.clone(), 50), ([asked, vec![0]].concat(), 0)] {
        let mut tap = Tap::new(&RTU, "st-servo-ntl");
        tap.hear(&[first], silence);
        tap.hear(std::slice::from_ref(&reply), 150);
        assert_eq!(tap.reading("status/position"), None);
    }
}

#[test]
fn the_address_of_a_broadcast_makes_no_request_of_the_reply_before_it() {
    let broadcast = Mode::Rtu.request(0, &Query::WriteRegister(0x010A, 12));
    let reply = Mode::Rtu.wrap(&[4, 3, 2, 0, 0]);
    assert_eq!(
        [&reply[..], &broadcast[..1]].concat(),
        Mode::Rtu.request(4, &Query::Read(Table::Holding, 0x0200, 0x74))
    );
    let mut tap = Tap::at(4, &RTU, "st-servo-ntl");
    tap.hear(&[Mode::Rtu.request(4, &Query::Read(Table::Holding, 0x0402, 1)), reply], 30);
    tap.hear(&broadcast.chunks(3).map(Vec::from).collect::<Vec<_>>(), 150);
    assert_eq!(tap.reading("0x0402"), int(0));
    assert_eq!(*tap.seen.told.lock(), ["parameters/position/in_position_zone = 12: unknown"]);
}

#[test]
fn a_computed_point_waits_for_inputs_that_are_as_new_as_its_flag() {
    let mut tap = Tap::new(&RTU, "schneider-atv12");
    let (status, code) =
        (|word| modbus_read(Mode::Rtu, 3201, &[word]), |code| modbus_read(Mode::Rtu, 7121, &[code]));
    tap.hear(&[status(0x0237), code(9)].concat(), 1100);
    assert_eq!(tap.reading("alarms/code"), int(0));
    tap.hear(&status(0x0238), 150);
    assert_eq!(tap.reading("alarms/code"), Some(Reading::Bad));
    tap.hear(&code(17), 150);
    assert_eq!(tap.reading("alarms/code"), int(17));
}

#[test]
fn a_list_for_mn_outlasts_noise_and_the_masters_acks_but_not_a_missed_wm() {
    let (mut tap, ack) = (Tap::new(&VPV, "vpv"), vpv::Reply::Ack.encode(1));
    let monitor =
        |code| [vpv::Request::Monitor.encode(1).unwrap(), vpv::Reply::words(&[code]).encode(1), ack.clone()];
    tap.hear(&monitor(1), 150);
    assert_eq!(tap.reading("alarms/code"), None);
    tap.hear(&[vpv::Request::Register(vec![vpv::Word::d(600)]).encode(1).unwrap(), ack.clone()], 50);
    (2..6).for_each(|code| tap.hear(&[&monitor(code)[..], &[b"noise".into()]].concat(), 150));
    assert_eq!(tap.reading("alarms/code"), int(5));
    tap.hear(&[std::slice::from_ref(&ack), &monitor(6)[..]].concat(), 150);
    assert_eq!(tap.reading("alarms/code"), int(5));
}

#[test]
fn an_snas_reply_and_the_next_request_are_no_exchange() {
    let frame = |word, data| sna(Access::Write, 0xFF, word, data);
    let (mut tap, cycle) = (Tap::new(&SIKONETZ5, "sna-ag05"), [frame(0x0007, 500), frame(0x0123, 499)]);
    tap.hear(&[&cycle[1..], &[&cycle[..]; 20].concat()].concat(), 50);
    assert_eq!(tap.reading("status/enabled"), None);
    (0..4).for_each(|_| tap.hear(&cycle, 50));
    assert_eq!(tap.reading("status/enabled"), Some(Reading::Value(Value::Bool(true))));
}

/// What is journalled of a PLC that reads once, and then writes 1000 in each cycle to an actuator at 400. A cycle is its
/// control word and status word. `lost` counts the frames of the writes from 0.
fn setpoints(mut tap: Tap, cycles: &[(u16, u16)], pause: u64, lost: Option<usize>) -> Vec<String> {
    tap.hear(&[sna(Access::Read, 0x6B, cycles[0].0, 0), sna(Access::Read, 0x6B, cycles[0].1, 400)], pause);
    for (cycle, &(control, status)) in cycles.iter().enumerate() {
        let mut frames = vec![sna(Access::Write, 0xFF, control, 1000), sna(Access::Write, 0xFF, status, 400)];
        lost.filter(|lost| lost / 2 == cycle).map(|lost| frames.remove(lost % 2));
        tap.hear(&frames, pause);
    }
    tap.hear(&[], 1500);
    tap.seen.told.lock().clone()
}

#[test]
fn an_snas_words_are_never_swapped_for_a_plc_that_pauses() {
    let (setup, states) =
        (setup(&SIKONETZ5, SIKONETZ5.protocol.profiles[0]), (0..16).map(|both| (both / 4, both % 4)));
    for (between, end) in states.clone().flat_map(|between| states.clone().map(move |end| (between, end))) {
        for count in [1, 2, 5] {
            for lost in [None, Some(6), Some(7), Some(6 + 2 * count), Some(7 + 2 * count)] {
                let cycles = [vec![(2, 1); 3], vec![between; count], vec![end; 15]].concat();
                let told = setpoints(Tap::on(line(&SIKONETZ5), setup.clone()), &cycles, 30, lost);
                assert!(!told.iter().any(|told| told.contains("= 400")), "{cycles:?}, {lost:?}: {told:?}");
                let control = told.iter().rfind(|told| told.starts_with("control word"));
                let is_understood = control == Some(&format!("control word = 0x{:04X}: ok", end.0));
                assert!(is_understood || end.0 == end.1, "{cycles:?}, {lost:?}: {told:?}");
            }
        }
    }
}

#[test]
fn a_plc_that_never_pauses_is_followed_through_a_move_but_not_across_swapped_words() {
    let told = |course: &[(u16, u16)]| {
        let cycles: Vec<_> = course.iter().flat_map(|&words| [words; 5]).collect();
        setpoints(Tap::new(&SIKONETZ5, "sna-ag05"), &cycles, 0, None)
    };
    let a_move = told(&[(0x07, 0x123), (0x07, 0x103), (0x17, 0x103), (0x17, 0x553), (0x27, 0x553)]);
    assert_eq!(a_move.last().unwrap(), "control word = 0x0027: ok");
    for course in [&[(7, 0), (0, 0), (0, 1)][..], &[(7, 0), (0, 0), (0, 7)], &[(7, 0), (7, 0x80), (0, 0x80)]]
    {
        assert!(!told(course).iter().any(|told| told.contains("= 400")), "{course:?}");
    }
}

#[test]
fn an_snas_words_are_not_swapped_when_one_takes_the_value_that_the_other_had() {
    let frame = |word, data| sna(Access::Write, 0xFF, word, data);
    let courses: [&[_]; 5] = [
        &[(0x0007, 0x0000), (0x0000, 0x0000), (0x0000, 0x0001)],
        &[(0x0007, 0x0000), (0x0000, 0x0000), (0x0000, 0x0007)],
        &[(0x0007, 0x0000), (0x0000, 0x0021)],
        &[(0x0000, 0x0020), (0x0020, 0x0020), (0x0020, 0x0021)],
        &[(0x0007, 0x0001), (0x0001, 0x0007)],
    ];
    // With no pauses, only the first read shows which is which, and words that change places at once cannot be told.
    let cases =
        courses.map(|course| (course, 30)).into_iter().chain(courses[..4].iter().map(|&course| (course, 0)));
    for (course, pause) in cases {
        let mut tap = Tap::new(&SIKONETZ5, "sna-ag05");
        tap.hear(
            &[sna(Access::Read, 0x6B, course[0].0, 0), sna(Access::Read, 0x6B, course[0].1, 400)],
            pause,
        );
        for &(control, status) in course {
            (0..9).for_each(|_| tap.hear(&[frame(control, 1000), frame(status, 400)], pause));
            assert_eq!(*tap.seen.presence.lock(), Some(Ok(())));
        }
        tap.hear(&[], 1500);
        let told = tap.seen.told.lock();
        assert!(!told.iter().any(|told| told.contains("= 400")), "{course:04X?}, {pause}: {told:?}");
        let last = format!("control word = 0x{:04X}: ok", course[course.len() - 1].0);
        assert!(pause == 0 || told.last() == Some(&last), "{course:04X?}: {told:?}");
    }
}

#[test]
fn an_snas_slow_write_is_journalled_after_the_plc_has_had_to_repeat_a_request() {
    let (mut tap, frame) =
        (Tap::new(&SIKONETZ5, "sna-ag05"), |address, word| sna(Access::Write, address, word, 9));
    tap.hear(&[sna(Access::Read, 0x6B, 7, 0), sna(Access::Read, 0x6B, 0x123, 400), frame(0xFF, 7)], 30);
    tap.hear(&[frame(0xFF, 7), frame(0xFF, 0x123), frame(0x24, 7)], 25);
    tap.hear(&[frame(0x24, 0x123)], 150);
    assert_eq!(tap.seen.told.lock().last().unwrap(), "parameters/inching/distance = 9: ok");
}

#[test]
fn an_sna_that_answers_with_the_very_request_is_online_and_one_that_is_asked_again_is_not() {
    let (mut tap, speed) = (Tap::new(&SIKONETZ5, "sna-ag05"), sna(Access::Read, 0x6C, 0, 0));
    tap.hear(&[sna(Access::Read, 0x6B, 0, 0), sna(Access::Read, 0x6B, 0, 400)], 30);
    (0..9).for_each(|_| tap.hear(&[speed.clone(), speed.clone()], 30));
    assert_eq!(*tap.seen.presence.lock(), Some(Ok(())));
    (0..9).for_each(|_| tap.hear(std::slice::from_ref(&speed), 30));
    assert_eq!(*tap.seen.presence.lock(), Some(Err("the line's master asks it in vain".into())));
}

#[test]
fn a_request_for_many_bits_is_no_reply_of_a_few() {
    let read = |at, count| Mode::Rtu.request(3, &Query::Read(Table::Coil, at, count));
    let (asked, next) = (read(0, 16), read(0x0200, 192));
    assert_eq!(next[..7], Mode::Rtu.wrap(&[3, 1, 2, 0, 0]));
    assert_eq!(Mode::Rtu.reply(&asked, &next[..7], true), Match::Reply(7));
    assert_eq!(Mode::Rtu.reply(&asked, &next, true), Match::No);
}

#[test]
fn a_mask_write_and_a_write_of_half_a_value_make_the_last_reading_bad() {
    let mut tap = Tap::new(&RTU, "st-servo-ntl");
    for (at, name, words) in [(0x010A, "0x010A", &[9][..]), (0x1020, "status/position", &[0, 9])] {
        let [high, low] = u16::to_be_bytes(at + words.len() as u16 - 1);
        for write in [&[1, 22, high, low, 0xFF, 0xF0, 0, 2][..], &[1, 6, high, low, 0, 2]] {
            tap.hear(&modbus_read(Mode::Rtu, at, words), 150);
            assert_eq!(tap.reading(name), int(9));
            tap.hear(&[Mode::Rtu.wrap(write), Mode::Rtu.wrap(write)], 150);
            assert_eq!(tap.reading(name), Some(Reading::Bad), "{write:02X?}");
        }
    }
    assert_eq!(tap.seen.told.lock()[0], "holding register 0x010A: keep the bits 0xFFF0, set 0x0002: ok");
}

#[test]
fn a_repeated_write_makes_a_value_bad_unless_it_has_left_that_value_alone_before() {
    let mut tap = Tap::new(&RTU, "st-servo-ntl");
    let mut write_after = |read| {
        tap.hear(&modbus_read(Mode::Rtu, 0x010A, &[read]), 150);
        tap.hear(&modbus_write(Mode::Rtu, 0x010A, 12), 150);
        tap.reading("0x010A")
    };
    let bad = || Some(Reading::Bad);
    assert_eq!([9, 12, 9, 9, 9].map(&mut write_after), [bad(), int(12), bad(), int(9), int(9)]);
}

#[test]
fn a_write_of_half_a_vpvs_parameter_makes_it_bad() {
    let mut tap = Tap::new(&VPV, "vpv");
    let point = tap.profile.points.iter().find(|point| point.table == "R" && point.words == 2).unwrap();
    let (name, first) = (point.path.clone(), vpv::Word::r(point.at.unwrap()));
    let read = vpv::Request::ReadWords(vpv::Digits::Four, first, 2);
    tap.hear(&[read.encode(1).unwrap(), vpv::Reply::words(&[0, 1]).encode(1)], 150);
    assert!(matches!(tap.reading(&name), Some(Reading::Value(_))));
    let write = vpv::Request::WriteWords(vpv::Digits::Four, first.plus(1), vec![2]);
    tap.hear(&[write.encode(1).unwrap(), vpv::Reply::Ack.encode(1)], 150);
    assert_eq!(tap.reading(&name), Some(Reading::Bad));
}

#[test]
fn an_snas_write_whose_reply_is_lost_makes_the_value_bad_and_is_no_entry() {
    let mut tap = Tap::new(&SIKONETZ5, "sna-ag05");
    tap.hear(&[sna(Access::Read, 0x20, 7, 0), sna(Access::Read, 0x20, 0x0123, 10)], 150);
    assert_eq!(tap.reading("0x20"), int(10));
    tap.seen.told.lock().clear();
    tap.hear(&[sna(Access::Write, 0x20, 7, 11)], 150);
    assert_eq!((tap.reading("0x20"), tap.seen.told.lock().len()), (Some(Reading::Bad), 0));
}

#[test]
fn a_factory_reset_and_a_write_to_a_port_make_what_they_change_bad() {
    let mut tap = Tap::new(&RTU, "st-servo-ntl");
    for (read, at, word, is_bad) in
        [(0x010A, 0x9999, 0, false), (0x010A, 0x9999, 1, true), (0x2015, 0x2016, 0, true)]
    {
        tap.hear(&modbus_read(Mode::Rtu, read, &[9]), 150);
        tap.hear(&modbus_write(Mode::Rtu, at, word), 150);
        assert_eq!(tap.reading(&format!("{read:#06X}")), if is_bad { Some(Reading::Bad) } else { int(9) });
    }
    let mut tap = Tap::new(&SIKONETZ5, "sna-ag05");
    tap.hear(&[sna(Access::Read, 0x20, 7, 0), sna(Access::Read, 0x20, 0x0123, 11)], 150);
    tap.hear(&[sna(Access::Write, 0xA0, 7, 1), sna(Access::Write, 0xA0, 0x0123, 1)], 150);
    assert_eq!(tap.reading("0x20"), Some(Reading::Bad));
}

#[test]
fn an_snas_mode_is_forgotten_in_a_gap() {
    let mut tap = Tap::new(&SIKONETZ5, "sna-ag05");
    let read = |address, data| [sna(Access::Read, address, 7, 0), sna(Access::Read, address, 0x0123, data)];
    tap.hear(&[read(0x28, 1), read(0xFE, 0xFFFF)].concat(), 150);
    assert_eq!(tap.reading("0xFE"), int(-1));
    tap.hearing.port(Ok(()), tap.now);
    tap.hear(&read(0xFE, 0xFFFE), 150);
    assert_eq!(tap.reading("0xFE"), int(-1));
}

#[test]
fn who_controls_a_c571s_is_bad_once_control_is_taken() {
    let mut tap = Tap::new(&C571S, "c-571s");
    let status = [c571s::Request::Status.encode().unwrap(), b"@00000100\r\n".into()];
    (0..2).for_each(|_| tap.hear(&status, 300));
    assert!(matches!(tap.reading("STATUS.CONTROL"), Some(Reading::Value(_))));
    tap.hear(&[c571s::Request::TakeControl.encode().unwrap()], 300);
    assert_eq!(tap.reading("STATUS.CONTROL"), Some(Reading::Bad));
}

#[test]
fn a_list_for_mn_does_not_outlast_a_gap_in_hearing() {
    let gaps: [fn(&mut Tap); 3] = [
        |tap| tap.hear(&[], 61_000),
        |tap| tap.hearing.port(Ok(()), tap.now),
        |tap| tap.hearing.port(Err("unplugged"), tap.now),
    ];
    for gap in gaps {
        let mut tap = Tap::new(&VPV, "vpv");
        let monitor = |code| [vpv::Request::Monitor.encode(1).unwrap(), vpv::Reply::words(&[code]).encode(1)];
        let register = vpv::Request::Register(vec![vpv::Word::d(600)]).encode(1).unwrap();
        tap.hear(&[register, vpv::Reply::Ack.encode(1)], 30_000);
        tap.hear(&monitor(1), 150);
        assert_eq!(tap.reading("alarms/code"), int(1));
        gap(&mut tap);
        tap.hear(&monitor(2), 150);
        assert_ne!(tap.reading("alarms/code"), int(2));
    }
}

#[test]
fn a_drive_that_is_added_late_has_its_time_and_the_log_names_its_line() {
    let (mut tap, seen) = (Tap::new(&RTU, "st-servo-ntl"), Arc::new(Seen::default()));
    crate::log::take();
    tap.hear(&modbus_read(Mode::Rtu, 0x010A, &[9]), 20_000);
    assert!(crate::log::take().lines().any(|line| line.contains("online") && line.contains("\"tap\"")));
    let setup = Setup { address: 2, ..setup(&RTU, RTU.protocol.profiles[0]) };
    tap.hearing.attach(DeviceConfig::new("late", setup), seen.clone(), tap.now);
    tap.hear(&[], 9000);
    assert_eq!(*seen.presence.lock(), None);
    tap.hear(&[], 2000);
    assert!(seen.presence.lock().as_ref().unwrap().is_err());
}
