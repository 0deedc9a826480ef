//! Polling, writes, the system commands and the PIN.

use std::time::Duration;

use drivegate_core::{Class, Quality};

use super::*;

#[test]
fn a_read_only_drive_gets_only_reads_and_slow_values_come_each_second() {
    configured(
        &[],
        |config| config.setup.allow.clear(),
        async |bench| {
            wait(10_000).await;
            let requests = bench.requests();
            let reads = |address| requests.iter().filter(|request| request.address == address).count();
            assert!((99..=101).contains(&reads(0x6B)), "{}", reads(0x6B));
            assert!((0x60..=0x64).all(|address| (9..=11).contains(&reads(address))));
            assert_eq!(reads(0x14), 0);
            wait(60_000).await;
            bench.assert_only_read("polling");
        },
    );
}

#[test]
fn values_are_scaled_and_negative_with_or_without_sign_extension() {
    for variant in ["variant late-status", "variant short-negatives"] {
        prepared(&[variant, "set 0x60 -125", "set 0x6B -70000"], async |bench| {
            for (name, value) in
                [("0x60", -12.5), ("0x61", 24.1), ("0x63", 3.01), ("0x66", 1.03), ("0x02", 2.0)]
            {
                assert_eq!(bench.value(name), Some(Value::Float(value)), "{name}");
            }
            assert_eq!((bench.number("status/position"), bench.number("0x2A")), (-70_000, -19_999));
            assert!(bench.is("below_lower_limit") && !bench.is("above_upper_limit"));
        });
    }
}

#[test]
fn every_parameter_takes_both_ends_of_its_range_and_is_read_back() {
    prepared(&[], async |bench| {
        let profile = bench.rig.profile.clone();
        let parameters = profile.points.iter().filter(|point| point.path.starts_with("parameters/"));
        let mut written = 0;
        for point in parameters.filter(|point| point.is_readable()) {
            for end in [point.range.unwrap().max, point.range.unwrap().min] {
                let value = point.accept(&Value::Float(end), None).unwrap();
                bench.ok("unlock", &[]).await;
                expect(bench.write(&point.path, value.clone()).await, Verdict::Ok, "written");
                assert_eq!(bench.value(&point.path), Some(value), "{}", point.path);
            }
            written += 1;
        }
        assert_eq!(written, 43, "all 45 but the PIN and the set point");
    });
}

#[test]
fn the_reply_to_a_set_point_is_not_taken_for_its_value() {
    prepared(&["set 0x03 2"], async |bench| {
        let setpoint = bench.point("0xFF");
        bench.seen().recorded.push(setpoint);
        bench.set("0xFF", 123).await;
        assert!(bench.seen().log.iter().all(|(_, _, value)| [0, 123].map(Value::Int).contains(value)));
        assert_eq!((bench.number("0xFF"), bench.is("moving")), (123, false));
    });
}

#[test]
fn a_write_during_a_move_is_refused_whether_the_drive_says_so_or_ignores_it() {
    for (variant, why) in [("variant late-status", "0x85/0x02"), ("variant ignored-writes", "ignores writes")]
    {
        prepared(&[variant], async |bench| {
            bench.set_off().await;
            expect(bench.write("0x14", Value::Int(20)).await, Verdict::Refused, why);
            bench.set("0x26", 50).await;
            assert_eq!((bench.number("0x14"), bench.is("moving")), (10, true));
        });
    }
}

#[test]
fn a_lost_write_is_never_sent_again_and_the_read_back_decides() {
    prepared(&[], async |bench| {
        for (mishap, value, verdict) in
            [(Mishap::LostReply, 20, Verdict::Ok), (Mishap::LostRequest, 30, Verdict::Unknown)]
        {
            bench.spoil(mishap, 1, |request| request.access == Access::Write);
            expect(bench.write("0x14", Value::Int(value.into())).await, verdict, "");
            assert_eq!((bench.writes(), bench.number("0x14")), (vec![(0x14, value)], 20));
        }
    });
}

#[test]
fn locked_parameters_are_reported_until_unlock() {
    prepared(&[], async |bench| {
        expect(bench.run("lock", &[]).await, Verdict::Refused, "0x0E is 0");
        bench.set("0x0E", 1).await;
        expect(bench.write("0x14", Value::Int(20)).await, Verdict::Refused, "locked until `unlock`");
        bench.ok("unlock", &[]).await;
        bench.set("0x14", 20).await;
        bench.ok("lock", &[]).await;
        expect(bench.run("calibrate", &[]).await, Verdict::Refused, "locked");
    });
}

#[test]
fn system_commands_send_their_number_and_their_effect_is_read() {
    prepared(&[], async |bench| {
        for (command, number, address, changed, factory) in [
            ("reset_all_parameters", 1, "0x2C", 50, 110),
            ("reset_standard_parameters", 2, "0x28", 1, 0),
            ("reset_controller_parameters", 3, "0x10", 7, 300),
            ("reset_display_parameters", 4, "0x0A", 2, 0),
            ("reset_bus_parameters", 5, "0x03", 4, 1),
            ("restart", 9, "0x26", 50, 100),
        ] {
            bench.set(address, changed).await;
            wait(50).await;
            bench.requests();
            bench.ok(command, &[]).await;
            let start = bench.rig.now();
            bench.until(address, Value::Int(factory)).await;
            assert!(bench.rig.now() - start < Duration::from_secs(2), "{command}");
            assert_eq!(bench.writes(), [(0xA0, number)]);
            let profile = &bench.rig.profile;
            assert_eq!(profile.commands[profile.command(command).unwrap()].access, Some(Class::Parameters));
        }
        bench.set("0x1F", 1000).await;
        bench.set("0x1E", 5).await;
        bench.ok("calibrate", &[]).await;
        assert_eq!(bench.number("status/position"), 1005, "ok must not show the position from before");
        bench.set("0xAA", 1).await;
        bench.set("0xA0", 8).await;
    });
}

#[test]
fn a_restarted_drive_is_not_enabled() {
    in_both_timings(async |bench| {
        bench.ok("enable", &[]).await;
        bench.ok("restart", &[]).await;
        bench.requests();
        wait(500).await;
        bench.assert_only_read("the restart");
    });
}

#[test]
fn the_pin_is_never_polled_published_or_traced() {
    const PIN: i32 = 0x1_2345;
    prepared(&[], async |bench| {
        let pin = bench.point("0x0F");
        bench.seen().trace = Some(Vec::new());
        bench.ok("read_parameters", &[]).await;
        bench.handle.refresh(vec![pin]).await;
        assert!(bench.requests().iter().all(|request| request.address != 0x0F));

        // A late reply arrives while the line waits for another, here a dead neighbour's.
        let neighbours: Vec<_> = (2..32).map(|node| bench.rig.attach(bench.rig.device(node))).collect();
        neighbours.iter().for_each(|neighbour| neighbour.seen().trace = Some(Vec::new()));
        let late = Mishap::Late(Duration::from_millis(180));
        for mishap in [late, Mishap::None, Mishap::FlippedBit, Mishap::Cut] {
            bench.spoil(mishap, 2, |request| request.address == 0x0F);
            let outcome = bench.write("0x0F", Value::Int(PIN.into())).await;
            assert!(!outcome.message.contains(&PIN.to_string()) && !outcome.message.contains("23 45"));
        }
        // Or while it waits for this drive's.
        bench.rig.bus().sabotage(move |request| if request[2] == 0x0F { late } else { Mishap::LostReply });
        let outcome = bench.write("0x0F", Value::Int(PIN.into())).await;
        expect(outcome, Verdict::Unknown, "");

        assert_ne!(bench.quality("0x0F"), Quality::Good);
        assert!(bench.seen().secret_frames >= 16);
        let devices = neighbours.iter().chain([&bench.device]);
        let trace: Vec<_> = devices.flat_map(|device| device.seen().trace.take().unwrap()).collect();
        assert!(neighbours.iter().any(|neighbour| neighbour.seen().secret_frames > 0));
        let leak = trace.iter().find(|bytes| bytes.windows(3).any(|it| it == &PIN.to_be_bytes()[1..]));
        assert!(trace.len() > 50 && leak.is_none(), "{leak:x?}");
    });
}
