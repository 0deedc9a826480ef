//! Both modes on the real line, in virtual time.

use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Profile, Quality, Serial, Simulation, Simulator, Value, Verdict};
use drivegate_line::testkit::{self, Mishap, Rig, wait};
use drivegate_modbus::codec::{Mode, Query};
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

fn lose_replies_to(rig: &Rig, frame: Vec<u8>) {
    rig.bus().sabotage(move |request| if request == frame { Mishap::LostReply } else { Mishap::None });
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
        lose_replies_to(&rig, action(mode, 0));
        assert_eq!(drive.call("move_relative", &[Value::Int(50)]).await.verdict, Verdict::Unknown);
        wait(5000).await;
        assert_eq!(drive.value("status/position"), Some(Value::Int(50)));
    });
}

#[test]
fn a_parameter_in_doubt_is_read_again() {
    in_both_modes(async |mut rig, mode| {
        let drive = rig.drive(1).await;
        lose_replies_to(&rig, mode.request(1, &Query::WriteRegister(0x010A, 9)));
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

/// A drive that is too busy to name itself during its first ten seconds.
struct SlowStarter(Box<dyn Simulator>);

impl Simulator for SlowStarter {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        match bytes {
            [1, 3, 0x10, 0xD0, ..] if now.as_secs() < 10 => Mode::Rtu.wrap(&[1, 0x83, 6]),
            _ => self.0.hear(bytes, now),
        }
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        self.0.provoke(words, now)
    }
}

#[test]
fn what_is_read_only_once_is_asked_for_again_until_it_is_good() {
    testkit::run(async {
        let mut rig = Rig::new(&RTU);
        let (profile, serial) = (rig.profile.clone(), rig.config.serial);
        let drive = (RTU.simulator)(&Simulation { profile, address: 1, serial, swap_words: false });
        rig.bus().add(1, Box::new(SlowStarter(drive)));
        let drive = rig.attach(rig.device(1));
        wait(9000).await;
        assert_eq!(drive.quality("0x10D0"), Quality::Bad);
        drive.swept().await;
    });
}
