//! Each motion command and its handshake.

use std::time::Duration;

use drivegate_core::{Limits, Quality, Range};

use super::*;

#[test]
fn enable_move_and_disable_send_the_words_of_the_bit_tables() {
    in_both_timings(async |bench| {
        wait(200).await;
        bench.ok("enable", &[]).await;
        assert!(bench.is("enabled"));
        bench.ok("move_absolute", &[-300]).await;
        assert!(bench.is("moving") && !bench.is("in_position"), "ok must not show the status from before");
        bench.arrives_at(-300).await;
        assert!(bench.is("in_position"));
        bench.ok("disable", &[]).await;
        assert!(!bench.is("enabled"));
        assert_eq!(bench.words(), [0x00, 0x07, 0x17, 0x07, 0x03, 0x00]);
    });
}

#[test]
fn a_move_completes_while_polling_and_sweeps_go_on() {
    let configure = |config: &mut DeviceConfig| config.poll_parameters = Duration::from_millis(500);
    configured(&[], configure, async |bench| {
        bench.ok("enable", &[]).await;
        bench.ok("move_absolute", &[720]).await;
        bench.requests();
        bench.ok("read_parameters", &[]).await;
        bench.until("status/speed", Value::Float(10.0)).await;
        bench.arrives_at(720).await;
        let requests = bench.requests();
        assert!(requests.iter().all(|request| request.word.0 == 0x07));
        let reads = |address| requests.iter().filter(|request| request.address == address).count();
        assert!(reads(0x2D) >= 8 && reads(0x6B) >= 200, "{} sweeps, {} scans", reads(0x2D), reads(0x6B));
        wait(50).await;
        assert_eq!(bench.value("status/speed"), Some(Value::Float(0.0)));
    });
}

#[test]
fn moves_follow_each_other_as_soon_as_the_drive_is_in_position() {
    in_both_timings(async |bench| {
        bench.ok("enable", &[]).await;
        for target in [200, -100, -100, -99] {
            bench.ok("move_absolute", &[target]).await;
            bench.until("status/in_position", ON).await;
        }
        bench.ok("move_relative", &[-51]).await;
        bench.arrives_at(-150).await;
        assert_eq!(bench.writes(), [200, -100, -100, -99, -150].map(|target| (0xFF, target)));
    });
}

#[test]
fn the_end_of_a_move_comes_with_its_final_position() {
    // The sweep's replies show the end long before the next scan.
    let configure = |config: &mut DeviceConfig| {
        config.poll_parameters = Duration::ZERO;
        (config.poll, config.poll_moving) = (Duration::from_secs(60), Duration::from_secs(60));
    };
    configured(&[], configure, async |bench| {
        bench.ok("enable", &[]).await;
        let start = bench.rig.now();
        bench.ok("move_absolute", &[100]).await;
        bench.until("status/moving", OFF).await;
        assert_eq!(bench.number("status/position"), 100);
        assert!(bench.rig.now() - start < Duration::from_secs(2));
    });
}

#[test]
fn a_move_during_a_move_is_refused_and_the_first_goes_on() {
    in_both_timings(async |bench| {
        bench.set_off().await;
        for (command, arguments) in
            [("move_absolute", &[0][..]), ("inch", &[]), ("jog", &[1]), ("calibrate", &[])]
        {
            expect(bench.run(command, arguments).await, Verdict::Refused, "the motor is moving");
        }
        bench.assert_nothing_started();
        assert!(bench.is("moving"));
    });
}

#[test]
fn speed_mode_runs_follows_a_new_speed_and_stops() {
    for variant in ["variant late-status", "variant short-negatives"] {
        prepared(&[variant], async |bench| {
            bench.set("0x28", 1).await;
            bench.ok("enable", &[]).await;
            assert_eq!(bench.quality("status/in_position"), Quality::Unsupported);
            for rpm in [40, -30] {
                bench.ok("move_velocity", &[rpm]).await;
                bench.until("status/speed", Value::Float(rpm as f64)).await;
                bench.until("status/actual_value", Value::Int(rpm)).await;
                assert!(bench.is("speed_reached"));
            }
            expect(bench.write("0x28", Value::Int(0)).await, Verdict::Refused, "the motor is moving");
            bench.ok("stop", &[]).await;
            bench.stays_at_rest().await;
            bench.set("0xFF", 20).await;
            bench.stays_at_rest().await;
            assert_eq!(bench.words(), [0x00, 0x07, 0x17, 0x07, 0x03, 0x07]);
            bench.set("0x28", 0).await;
            assert_eq!(bench.quality("status/speed_reached"), Quality::Unsupported);
        });
    }
}

#[test]
fn inch_moves_once_by_its_distance() {
    in_both_timings(async |bench| {
        bench.set("0x24", -90).await;
        bench.ok("enable", &[]).await;
        for end in [-90, -180] {
            bench.ok("inch", &[]).await;
            bench.arrives_at(end).await;
        }
        bench.stays_at_rest().await;
        assert_eq!(bench.words(), [0x00, 0x07, 0x47, 0x07, 0x47, 0x07]);
        bench.set("0x24", 0).await;
        expect(bench.run("inch", &[]).await, Verdict::Refused, "0x24 is 0");
    });
}

#[test]
fn a_paused_move_keeps_its_target_until_resume_or_stop() {
    in_both_timings(async |bench| {
        bench.ok("enable", &[]).await;
        expect(bench.run("pause", &[]).await, Verdict::Refused, "no move");
        bench.ok("move_absolute", &[400]).await;
        bench.ok("pause", &[]).await;
        bench.stays_at_rest().await;
        expect(bench.run("move_absolute", &[0]).await, Verdict::Refused, "paused");
        bench.ok("resume", &[]).await;
        bench.arrives_at(400).await;

        bench.ok("move_absolute", &[0]).await;
        bench.ok("pause", &[]).await;
        bench.ok("stop", &[]).await;
        expect(bench.run("resume", &[]).await, Verdict::Refused, "no move is paused");
        bench.stays_at_rest().await;
        assert!(bench.number("status/position") > 350);
    });
}

#[test]
fn stops_brake_with_their_own_bit_and_leave_the_drive_ready() {
    for (command, word) in [("stop", 0x03), ("quick_stop", 0x05)] {
        in_both_timings(async |bench| {
            bench.set_off().await;
            bench.ok(command, &[]).await;
            bench.stays_at_rest().await;
            assert!(bench.words().ends_with(&[word, 0x07]) && bench.is("enabled"));
            bench.ok("move_absolute", &[0]).await;
            bench.arrives_at(0).await;
        });
    }
}

#[test]
fn disable_brakes_before_it_releases_even_on_a_long_ramp() {
    prepared(&["set 0x13 1", "set 0x14 75"], async |bench| {
        bench.set_off().await;
        wait(10_000).await;
        bench.ok("disable", &[]).await;
        assert!(!bench.is("moving") && !bench.is("enabled"));
        assert_eq!(bench.words(), [0x07, 0x03, 0x05, 0x00]);
    });
}

#[test]
fn the_wrong_mode_or_state_moves_nothing() {
    in_both_timings(async |bench| {
        let positioning =
            [("move_absolute", &[5][..]), ("move_relative", &[5]), ("jog", &[1]), ("inch", &[])];
        for (command, arguments) in positioning {
            expect(bench.run(command, arguments).await, Verdict::Refused, "call enable");
        }
        bench.ok("enable", &[]).await;
        expect(bench.run("move_velocity", &[5]).await, Verdict::Refused, "needs speed mode");
        // On the keys, so that no poll has seen it yet.
        bench.obey("set 0x28 1");
        for (command, arguments) in positioning.into_iter().chain([("pause", &[][..]), ("resume", &[])]) {
            expect(bench.run(command, arguments).await, Verdict::Refused, "needs positioning mode");
        }
        bench.obey("set 0x62 0");
        bench.until("status/motor_supply", OFF).await;
        expect(bench.run("enable", &[]).await, Verdict::Refused, "no supply");
        bench.assert_nothing_started();
    });
}

#[test]
fn a_target_outside_the_travel_limits_moves_nothing() {
    for (one, other) in [("set 0x29 100", "set 0x2A -50"), ("set 0x29 -50", "set 0x2A 100")] {
        prepared(&[one, other], async |bench| {
            bench.ok("enable", &[]).await;
            for (command, number) in [("move_absolute", 101), ("move_absolute", -51), ("move_relative", 101)]
            {
                expect(bench.run(command, &[number]).await, Verdict::Invalid, "travel limits");
            }
            expect(bench.write("0xFF", Value::Int(101)).await, Verdict::Invalid, "travel limits");
            bench.obey("set 0x0B 1");
            expect(bench.run("move_absolute", &[11]).await, Verdict::Invalid, "times the divisor 10");
            bench.obey("set 0x33 1");
            bench.obey("set 0x6B 200");
            expect(bench.run("move_absolute", &[0]).await, Verdict::Refused, "jog or inch back");
            expect(
                bench.run("move_relative", &[i32::MAX.into()]).await,
                Verdict::Invalid,
                "end of this move",
            );
            assert!(bench.is("above_upper_limit"));
            bench.assert_nothing_started();

            bench.set("0x29", 7).await;
            bench.set("0x2A", 7).await;
            bench.ok("move_absolute", &[300]).await;
            bench.arrives_at(300).await;
        });
    }
}

#[test]
fn the_devices_limits_bound_every_target() {
    let limits = Limits { position: Some(Range::new(-10, 500)), speed: Some(Range::new(-20, 20)) };
    configured(
        &[],
        |config| config.setup.limits = limits,
        async |bench| {
            bench.ok("enable", &[]).await;
            for (command, arguments) in
                [("move_absolute", &[501][..]), ("move_relative", &[-11]), ("inch", &[])]
            {
                expect(bench.run(command, arguments).await, Verdict::Invalid, "500");
            }
            bench.obey("set 0x28 1");
            expect(bench.run("move_velocity", &[-21]).await, Verdict::Invalid, "20");
            expect(bench.write("0xFF", Value::Int(21)).await, Verdict::Invalid, "20");
            expect(
                bench.call("move_velocity", &[Value::Float(1.5)]).await,
                Verdict::Invalid,
                "steps of 1 rpm",
            );
            bench.assert_nothing_started();
        },
    );
}

#[test]
fn speed_limits_follow_the_gear_ratio() {
    for (ratio, top, model) in [(66, 75, "05"), (98, 50, "05"), (188, 30, "06"), (368, 15, "06")] {
        prepared(&[&format!("set 0x6A {ratio}"), "set 0x28 1"], async |bench| {
            assert_eq!(bench.number("info/max_speed"), top);
            assert_eq!(bench.value("info/model"), Some(format!("SNA-AG{model}").as_str().into()));
            bench.ok("enable", &[]).await;
            expect(
                bench.run("move_velocity", &[-top - 1]).await,
                Verdict::Invalid,
                &format!("at most {top}"),
            );
            for address in ["0x14", "0x17", "0xFF"] {
                expect(bench.write(address, Value::Int(top + 1)).await, Verdict::Invalid, "at most");
                bench.assert_nothing_started();
                bench.set(address, top).await;
                bench.requests();
            }
        });
    }
}
