//! At most once, never late, a stop always counts, hold-to-run, nothing moves by itself, no wrong value.

use std::time::Duration;

use drivegate_core::Quality;

use super::*;

fn is_start(request: Frame) -> bool {
    request.word.any(0x10)
}

async fn hold_jog(bench: &Bench, direction: i64, calls: u32) {
    for _ in 0..calls {
        bench.ok("jog", &[direction]).await;
        wait(200).await;
    }
}

#[test]
fn a_lost_start_is_unknown_and_never_sent_again() {
    for (mishap, end) in [(Mishap::LostReply, 100), (Mishap::LostRequest, 0)] {
        in_both_timings(async |bench| {
            bench.ok("enable", &[]).await;
            bench.spoil(mishap, 1, is_start);
            expect(bench.run("move_relative", &[100]).await, Verdict::Unknown, "no reply");
            wait(5000).await;
            assert_eq!(bench.number("status/position"), end);
            assert_eq!(bench.requests().into_iter().filter(|&request| is_start(request)).count(), 1);
        });
    }
}

#[test]
fn a_lost_target_never_starts_a_move_to_the_old_one() {
    prepared(&["set 0xFF 5000"], async |bench| {
        bench.ok("enable", &[]).await;
        bench.spoil(Mishap::LostRequest, u32::MAX, |request| request.access == Access::Write);
        expect(bench.run("move_absolute", &[100]).await, Verdict::Offline, "not carried out");
        assert!(!bench.requests().into_iter().any(is_start));
    });
}

#[test]
fn a_drive_that_is_long_silent_turns_bad_takes_no_command_and_comes_back_released() {
    // Without its watchdog, so that the drive is still moving when it comes back.
    prepared(&["set 0x02 0"], async |bench| {
        bench.set_off().await;
        bench.obey("dead");
        bench.until_online(false).await;
        assert_eq!([bench.quality("status/position"), bench.quality("0x14")], [Quality::Bad; 2]);
        expect(bench.run("move_absolute", &[0]).await, Verdict::Offline, "not carried out");
        expect(bench.run("stop", &[]).await, Verdict::Offline, "first thing sent");
        wait(3000).await;
        bench.requests();
        bench.obey("alive");
        bench.swept().await;
        bench.stays_at_rest().await;
        bench.assert_only_read("reconnecting");
    });
}

#[test]
fn a_stop_at_any_moment_of_a_start_leaves_the_motor_at_rest() {
    in_both_timings(async |bench| {
        bench.ok("enable", &[]).await;
        let mut verdicts = Vec::new();
        for delay in (0..90).step_by(3) {
            let moves = [bench.run("move_relative", &[5000]), bench.run("move_relative", &[5000])];
            wait(delay).await;
            let stop = bench.run("stop", &[]);
            bench.requests();
            expect(stop.await, Verdict::Ok, "stop");
            for outcome in moves {
                verdicts.push(outcome.await.verdict);
            }
            wait(400).await;
            assert!(!bench.is("moving") && !bench.is("job_active"), "after {delay} ms");
            assert!(!bench.requests().into_iter().any(is_start), "after {delay} ms");
        }
        assert!(verdicts.contains(&Verdict::Ok) && verdicts[0] == Verdict::Refused);
    });
}

#[test]
fn a_stop_is_repeated_while_the_wire_loses_it() {
    for mishap in [Mishap::LostRequest, Mishap::LostReply] {
        in_both_timings(async |bench| {
            bench.set_off().await;
            bench.spoil(mishap, 2, |request| request.word.0 == 0x05);
            bench.ok("quick_stop", &[]).await;
            bench.stays_at_rest().await;
        });
    }
}

#[test]
fn a_jog_runs_only_while_it_is_called() {
    in_both_timings(async |bench| {
        bench.ok("enable", &[]).await;
        for (direction, word) in [(1, 0x0087), (-1, 0x0107)] {
            let start = bench.number("status/position");
            hold_jog(bench, direction, 10).await;
            wait(280).await;
            assert_eq!(bench.requests().last().unwrap().word.0, word);
            wait(30).await;
            assert_eq!(bench.requests().last().unwrap().word.0, 0x07);
            bench.stays_at_rest().await;
            assert!((bench.number("status/position") - start) * direction > 200);
        }
    });
}

#[test]
fn a_held_jog_button_does_not_outlast_a_stop_a_fault_or_a_disable() {
    in_both_timings(async |bench| {
        for interruption in ["stop", "disable", "reset_fault"] {
            bench.ok("enable", &[]).await;
            hold_jog(bench, 1, 2).await;
            if interruption == "reset_fault" {
                bench.obey("alarm 0x0B");
                bench.until("status/fault", ON).await;
                expect(bench.run("jog", &[1]).await, Verdict::Refused, "let go");
            }
            bench.ok(interruption, &[]).await;
            bench.ok("enable", &[]).await;
            bench.requests();
            for _ in 0..5 {
                expect(bench.run("jog", &[1]).await, Verdict::Refused, "let go");
                wait(200).await;
            }
            bench.assert_nothing_started();
            bench.stays_at_rest().await;
        }
    });
}

#[test]
fn a_jog_is_stopped_at_shutdown_and_after_a_crash() {
    for crashes in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let configure = |config: &mut DeviceConfig| config.marks = Some(folder.path().into());
        configured(&["set 0x02 0"], configure, async |bench| {
            bench.ok("enable", &[]).await;
            hold_jog(bench, 1, 2).await;
            assert!(folder.path().join("jog").exists());
            if crashes {
                bench.rig.crash().await;
            } else {
                bench.handle.close().await;
            }
            assert_eq!(bench.words().last(), Some(if crashes { &0x87 } else { &0x07 }));
            let mut config = bench.rig.device(1);
            configure(&mut config);
            bench.device = bench.rig.attach(config);
            bench.swept().await;
            bench.stays_at_rest().await;
            bench.assert_only_read("starting");
        });
    }
}

#[test]
fn the_line_is_silent_for_30_ms_after_no_reply() {
    testkit::run(async {
        let mut rig = factory_line();
        rig.config.timeout = Duration::from_millis(5);
        let _devices = (rig.drive(1).await, rig.attach(rig.device(2)), rig.attach(rig.device(3)));
        wait(20_000).await;
        let heard = rig.take_heard();
        let unanswered = heard.windows(2).filter(|pair| pair[0].answered_by.is_none());
        let silences: Vec<_> = unanswered.map(|pair| pair[1].at - pair[0].at).collect();
        let least = Duration::from_millis(30) + rig.config.serial.wire_time(10);
        assert!(silences.len() >= 8 && silences.iter().all(|&silence| silence >= least), "{silences:?}");
    });
}

#[test]
fn a_bad_line_never_gives_a_wrong_value() {
    for echo in [false, true] {
        testkit::run(async {
            let mut rig = factory_line();
            rig.bus().echo = echo;
            let mut devices = Vec::new();
            for node in 1..=2 {
                rig.simulate(node);
                rig.obey(&format!("{node} set 0x6B {node}000"));
                rig.obey(&format!("{node} set 0x02 0"));
                let config = DeviceConfig { poll_parameters: Duration::from_secs(2), ..rig.device(node) };
                let device = rig.attach(config);
                device.swept().await;
                let truth: Vec<_> =
                    rig.profile.points.iter().map(|point| device.value(&point.path)).collect();
                device.seen().auditor =
                    Some(Box::new(move |point, value| assert_eq!(Some(value), truth[point].as_ref())));
                devices.push(device);
            }
            rig.obey("random 15");
            wait(120_000).await;
            for device in devices {
                let [ok, timeouts, corrupt, _] = device.seen().exchanges;
                assert!(ok > 500 && timeouts > 10 && corrupt > 10, "{ok} {timeouts} {corrupt}");
            }
        });
    }
}
