//! Both modes on the real line, in virtual time.

use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Profile, Quality, Serial, Simulator, Value, Verdict};
use drivegate_line::testkit::{self, Mishap, Rig, TestDevice, wait};
use drivegate_modbus::codec::{Mode, Query, Table};
use drivegate_modbus::{ASCII, RTU};

fn in_both_modes(test: impl AsyncFn(Rig, Mode)) {
    for (protocol, mode) in [(&RTU, Mode::Rtu), (&ASCII, Mode::Ascii)] {
        let serial = Serial { baud: 115_200, framing: protocol.framings[0] };
        testkit::run(async { test(Rig::at(protocol, serial), mode).await });
    }
}

fn action(mode: Mode, number: u16) -> Vec<u8> {
    mode.request(1, &Query::WriteRegister(0x201E, number))
}

fn spoil_every(rig: &Rig, mishap: Mishap, frame: Vec<u8>) {
    rig.spoil(mishap, u32::MAX, move |request| request == frame);
}

#[test]
fn drives_of_either_word_order_share_a_line() {
    in_both_modes(async |mut rig, _| {
        let first = rig.drive(1).await;
        rig.swap_words = true;
        let last = rig.drive(255).await;
        for (drive, target) in [(&first, 700), (&last, -700)] {
            assert_eq!(drive.value("info/drive_model"), Some("ST-Servo NTL".into()));
            assert_eq!(drive.call("move_absolute", &[Value::Int(target)]).await.verdict, Verdict::Ok);
            drive.until("status/position", Value::Int(target)).await;
            drive.until("control/absolute_position", Value::Int(target)).await;
            assert_eq!(drive.seen().exchanges[1..], [0, 0, 0]);
        }
    });
}

#[test]
fn a_move_whose_reply_is_lost_happens_once() {
    in_both_modes(async |mut rig, mode| {
        let drive = rig.drive(1).await;
        spoil_every(&rig, Mishap::LostReply, action(mode, 0));
        assert_eq!(drive.call("move_relative", &[Value::Int(50)]).await.verdict, Verdict::Unknown);
        wait(5000).await;
        assert_eq!(drive.value("status/position"), Some(Value::Int(50)));
    });
}

#[test]
fn a_parameter_in_doubt_is_read_again() {
    in_both_modes(async |mut rig, mode| {
        let drive = rig.drive(1).await;
        spoil_every(&rig, Mishap::LostReply, mode.request(1, &Query::WriteRegister(0x010A, 9)));
        assert_eq!(drive.write("0x010A", Value::Int(9)).await.verdict, Verdict::Unknown);
        assert_eq!(drive.quality("0x010A"), Quality::Bad);
        wait(2000).await;
        assert_eq!(drive.value("0x010A"), Some(Value::Int(9)));
    });
}

#[test]
fn an_echo_does_not_confirm_a_write() {
    in_both_modes(async |mut rig, _| {
        rig.bus().echo = true;
        let drive = rig.drive(1).await;
        assert_eq!(drive.call("home", &[]).await.verdict, Verdict::Ok);
        assert_eq!(drive.call("home", &[]).await.verdict, Verdict::Refused);
        rig.obey("1 dead");
        assert_eq!(drive.call("home", &[]).await.verdict, Verdict::Unknown);
    });
}

#[test]
fn a_jog_ends_when_its_calls_cease() {
    in_both_modes(async |mut rig, _| {
        let drive = rig.drive(1).await;
        assert_eq!(drive.call("jog", &[Value::Int(-1)]).await.verdict, Verdict::Ok);
        drive.until("status/moving", Value::Bool(true)).await;
        wait(1000).await;
        assert_eq!(drive.value("status/moving"), Some(Value::Bool(false)));
    });
}

#[test]
fn a_stop_at_any_moment_of_start_program_leaves_nothing_running() {
    in_both_modes(async |mut rig, _| {
        let drive = rig.drive(1).await;
        rig.obey("1 set 0x9001 1000000");
        let mut verdicts = Vec::new();
        for delay in (0..100).step_by(3) {
            let start = drive.call("start_program", &[Value::Int(0)]);
            wait(delay).await;
            assert_eq!(drive.call("quick_stop", &[]).await.verdict, Verdict::Ok);
            verdicts.push(start.await.verdict);
            wait(500).await;
            assert_eq!(drive.value("status/moving"), Some(Value::Bool(false)));
            assert_eq!(drive.value("status/inputs/all"), Some(Value::Int(0)));
        }
        assert_eq!((verdicts.first(), verdicts.last()), (Some(&Verdict::Refused), Some(&Verdict::Ok)));
    });
}

#[test]
fn a_power_cycle_is_followed_without_a_write() {
    in_both_modes(async |mut rig, mode| {
        let drive = rig.drive(1).await;
        assert_eq!(drive.write("0x010A", Value::Int(9)).await.verdict, Verdict::Ok);
        rig.take_heard();
        rig.obey("1 power-cycle");
        drive.until_online(false).await;
        drive.swept().await;
        assert_eq!(drive.value("0x010A"), Some(Value::Int(4)));
        assert!(rig.take_heard().iter().all(|heard| mode.message(&heard.bytes).unwrap()[1] == 3));
    });
}

#[test]
fn the_examples_in_the_profile_guide_work() {
    let blocks = include_str!("../../../docs/profiles.md").split("```toml").skip(1);
    let text: String = blocks.filter_map(|block| block.split("```").next()).collect();
    let profile = Arc::new(Profile::parse(&text).unwrap());
    assert_eq!((RTU.check_profile)(&profile), Ok(()));
    in_both_modes(async |mut rig, _| {
        rig.profile = profile.clone();
        let drive = rig.drive(1).await;
        assert_eq!(drive.value("P01"), Some(Value::Float(1.5)));
        assert_eq!(drive.value("P164"), Some(Value::Int(0)));
        assert_eq!(drive.call("park", &[Value::Int(4000)]).await.verdict, Verdict::Ok);
        drive.until("control/target", Value::Int(4000)).await;
        assert_eq!(drive.call("jog", &[Value::Int(-1)]).await.verdict, Verdict::Ok);
        drive.until("control/jog", Value::Int(-1)).await;
        drive.until("control/jog", Value::Int(0)).await;
        rig.obey("1 alarm 1");
        drive.until("alarms/text", "Overcurrent".into()).await;
        rig.obey("1 work");
        drive.until("status/moving", Value::Bool(true)).await;
    });
}

#[test]
fn what_is_read_only_once_is_asked_for_again_until_it_is_good() {
    testkit::run(async {
        let mut rig = Rig::new(&RTU);
        let mut drive = rig.simulator(1);
        // It is too busy to name itself during its first ten seconds.
        rig.script(1, move |bytes, now| match bytes {
            [1, 3, 0x10, 0xD0, ..] if now.as_secs() < 10 => Mode::Rtu.wrap(&[1, 0x83, 6]),
            _ => drive.hear(bytes, now),
        });
        let drive = rig.attach(rig.device(1));
        wait(9000).await;
        assert_eq!(drive.quality("0x10D0"), Quality::Bad);
        drive.swept().await;
    });
}

/// A drive that answers every read with zeros until a time, which `zeros SECONDS` sets.
struct Blank(Box<dyn Simulator>, Duration);

impl Simulator for Blank {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        match *bytes {
            [1, 3, _, _, 0, count, ..] if now < self.1 => {
                Mode::Rtu.wrap(&[vec![1, 3, 2 * count], vec![0; 2 * usize::from(count)]].concat())
            }
            _ => self.0.hear(bytes, now),
        }
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        let ["zeros", seconds] = words else { return self.0.provoke(words, now) };
        self.1 = now + Duration::from_secs(seconds.parse().map_err(|_| "zeros takes seconds")?);
        Ok(())
    }
}

fn starting(rig: &mut Rig, seconds: u64) -> TestDevice {
    rig.swap_words = true;
    rig.bus().add(1, Box::new(Blank(rig.simulator(1), Duration::ZERO)));
    rig.obey(&format!("1 zeros {seconds}"));
    rig.attach(rig.device(1))
}

/// Watches until the drive has long been up.
async fn never_zero(drive: &TestDevice, name: &str, value: i64) {
    for _ in 0..4000 {
        assert!(drive.value(name).is_none_or(|shown| shown == Value::Int(value)), "{name}");
        wait(5).await;
    }
    assert_eq!(drive.value(name), Some(Value::Int(value)));
}

const OWN: &str = r#"
    format = 1
    name = "own"
    protocol = "modbus"
    points = [
      { path = "status/level", at = 0, type = "u16", default = 7 },
      { path = "parameters/poles", at = 10, type = "u16", range = [2, 8], default = 4, access = "parameters" },
      { path = "control/key", at = 20, type = "u16", rate = "never", access = "raw" },
    ]
    commands = [
      { name = "read_parameters" },
      { name = "save_parameters", writes = [{ point = "control/key", value = 1 }] },
      { name = "reset_fault", writes = [{ point = "control/key", value = 1 }, { point = "control/key", value = 0 }] },
    ]"#;

#[test]
fn the_zeros_of_an_st_servo_that_is_starting_are_never_values() {
    for seconds in [1, 12] {
        testkit::run(async {
            let drive = starting(&mut Rig::new(&RTU), seconds);
            never_zero(&drive, "status/program_step", -1).await;
            assert_eq!(drive.value("0x080B"), Some(Value::Int(1)));
        });
    }
}

#[test]
fn zeros_after_a_restart_with_no_silence_are_never_values() {
    for (profile, name, value) in [(RTU.profiles[0], "status/program_step", -1), (OWN, "status/level", 7)] {
        testkit::run(async {
            let mut rig = Rig::new(&RTU);
            rig.profile = Arc::new(Profile::parse(profile).unwrap());
            let drive = starting(&mut rig, 3);
            never_zero(&drive, name, value).await;
            rig.obey("1 zeros 3");
            never_zero(&drive, name, value).await;
        });
    }
}

#[test]
fn true_zeros_are_values_even_where_the_profile_rules_them_out() {
    testkit::run(async {
        let mut rig = Rig::new(&RTU);
        rig.profile = Arc::new(Profile::parse(OWN).unwrap());
        let drive = rig.drive(1).await;
        rig.obey("1 set status/level 0");
        wait(500).await;
        assert_eq!(drive.value("status/level"), Some(Value::Int(0)));
        rig.obey("1 set parameters/poles 0");
        drive.call("read_parameters", &[]).await;
        drive.until("parameters/poles", Value::Int(0)).await;
    });
}

#[test]
fn a_save_or_a_reset_may_answer_slowly() {
    in_both_modes(async |mut rig, mode| {
        let write = |address, at, word| mode.request(address, &Query::WriteRegister(at, word));
        let servo = rig.drive(1).await;
        rig.profile = Arc::new(Profile::parse(OWN).unwrap());
        let own = rig.drive(2).await;
        for (drive, command, frame) in [
            (&servo, "save_parameters", write(1, 0x9999, 0)),
            (&servo, "reset_fault", action(mode, 7)),
            (&own, "save_parameters", write(2, 20, 1)),
            (&own, "reset_fault", write(2, 20, 1)),
        ] {
            rig.obey("1 alarm 2");
            spoil_every(&rig, Mishap::Late(Duration::from_millis(2500)), frame.clone());
            drive.ok(command, &[]).await;

            // It answers at once, and then misses some requests.
            rig.obey("1 alarm 2");
            let mut missed = 0;
            let is_own = move |request: &[u8], frame: &[u8]| {
                mode.message(request).unwrap()[0] == mode.message(frame).unwrap()[0]
            };
            rig.bus().sabotage(move |request| {
                let is_busy = missed > 0 && is_own(request, &frame);
                missed = if request == frame { 4 } else { missed - u32::from(is_busy) };
                if is_busy { Mishap::LostRequest } else { Mishap::None }
            });
            drive.ok(command, &[]).await;
            wait(1000).await;
        }
        spoil_every(&rig, Mishap::LostReply, write(1, 0x9999, 0));
        assert_eq!(servo.call("save_parameters", &[]).await.verdict, Verdict::Unknown);
    });
}

#[test]
fn a_slow_save_holds_up_neither_a_stop_nor_the_scans_of_a_moving_motor() {
    for is_moving in [false, true] {
        in_both_modes(async |mut rig, mode| {
            let (saving, other) = (rig.drive(1).await, rig.drive(2).await);
            if is_moving {
                rig.obey("2 spin");
                other.until("status/moving", Value::Bool(true)).await;
            }
            spoil_every(&rig, Mishap::LostReply, mode.request(1, &Query::WriteRegister(0x9999, 0)));
            let (save, began) = (saving.call("save_parameters", &[]), rig.now());
            if !is_moving {
                wait(500).await;
                let asked = rig.now();
                other.ok("stop", &[]).await;
                assert!(rig.now() - asked < Duration::from_millis(50));
            }
            assert_eq!(save.await.verdict, Verdict::Unknown);
            assert!(rig.now() - began < Duration::from_millis(if is_moving { 200 } else { 600 }));
        });
    }
}

#[test]
fn a_reply_that_begins_with_its_request_is_no_echo() {
    let text = "format = 1\nname = \"own\"\nprotocol = \"modbus\"\n\
                points = [{ path = \"status/level\", at = 0x0400, type = \"u32\" }]";
    let request = Mode::Rtu.request(1, &Query::Read(Table::Holding, 0x0400, 2));
    assert!(Mode::Rtu.wrap(&[1, 3, 4, 0, 0, 0x02, 0xC5]).starts_with(&request));
    for echo in [false, true] {
        testkit::run(async {
            let mut rig = Rig::new(&RTU);
            rig.profile = Arc::new(Profile::parse(text).unwrap());
            rig.bus().echo = echo;
            let drive = rig.drive(1).await;
            rig.obey("1 set status/level 709");
            wait(2000).await;
            assert_eq!(drive.value("status/level"), Some(Value::Int(0x02C5)));
            assert_eq!(drive.seen().exchanges[1..], [0, 0, 0]);
        });
    }
}
