//! The drive's bus watchdog never trips while the gateway runs.

use std::time::Duration;

use super::*;

const HOUR: Duration = Duration::from_secs(3600);

fn long_poll(config: &mut DeviceConfig) {
    (config.poll, config.poll_moving, config.poll_parameters) = (HOUR, HOUR, HOUR);
}

fn dead_neighbours(rig: &mut Rig) -> Vec<TestDevice> {
    (0..32).filter(|&node| node != 1).map(|node| rig.attach(rig.device(node))).collect()
}

/// The simulated drive records a trip in its error memory.
async fn assert_never_tripped(device: &TestDevice) {
    device.until_online(true).await;
    assert!(device.handle.refresh(vec![device.point("alarms/count")]).await);
    assert_eq!(
        (device.value("alarms/count"), device.value("status/fault")),
        (Some(Value::Int(0)), Some(OFF))
    );
}

#[test]
fn at_rest_it_trips_only_by_the_wider_rule() {
    for (before, trips) in [(&[][..], false), (&["variant trips-at-rest"], true)] {
        prepared(before, async |bench| {
            bench.ok("enable", &[]).await;
            bench.handle.close().await;
            wait(5000).await;
            bench.device = bench.rig.attach(bench.rig.device(1));
            bench.swept().await;
            assert_eq!(bench.is("fault"), trips);
        });
    }
}

#[test]
fn it_trips_when_the_gateway_stops_during_a_move() {
    prepared(&[], async |bench| {
        bench.set_off().await;
        bench.handle.close().await;
        wait(2100).await;
        bench.device = bench.rig.attach(bench.rig.device(1));
        bench.until("alarms/text", "SIKONETZ5 bus timeout".into()).await;
        assert!(!bench.is("moving"));
    });
}

#[test]
fn not_with_31_dead_neighbours_sweeps_or_a_long_poll() {
    for (baud, tenths, is_slow) in
        [(57_600, 20, false), (57_600, 20, true), (19_200, 2, false), (115_200, 2, true)]
    {
        println!("{baud} baud, watchdog {tenths}, long poll {is_slow}");
        testkit::run(async {
            let mut rig = Rig::at(&PROTOCOL, Serial { baud, framing: PROTOCOL.framings[0] });
            rig.simulate(1);
            rig.obey(&format!("1 set 0x02 {tenths}"));
            rig.obey("1 variant trips-at-rest");
            let mut config = DeviceConfig { poll_parameters: Duration::ZERO, ..rig.device(1) };
            if is_slow {
                long_poll(&mut config);
            }
            let (device, _neighbours) = (rig.attach(config), dead_neighbours(&mut rig));
            device.swept().await;
            let bench = Bench { rig, device };
            bench.ok("enable", &[]).await;
            bench.ok("move_absolute", &[3000]).await;
            bench.ok("read_parameters", &[]).await;
            wait(30_000).await;
            assert!(bench.handle.refresh(vec![bench.point("status/position")]).await);
            assert_eq!(bench.number("status/position"), 3000);
            assert_never_tripped(&bench).await;
        });
    }
}

#[test]
fn not_when_two_replies_in_a_row_are_lost_among_dead_neighbours() {
    prepared(&["set 0x02 10"], async |bench| {
        bench.set_off().await;
        let _neighbours = dead_neighbours(&mut bench.rig);
        for _ in 0..10 {
            bench.spoil(Mishap::LostRequest, 2, |request| request.node == 1);
            wait(2300).await;
        }
        assert_never_tripped(bench).await;
        assert!(bench.is("moving"));
    });
}

#[test]
fn not_on_a_full_line_of_32_drives_which_still_takes_commands() {
    for (baud, tenths) in [(57_600, [20, 5]), (57_600, [5, 5]), (19_200, [20, 20])] {
        println!("{baud} baud, watchdogs {tenths:?}");
        testkit::run(async {
            let mut rig = Rig::at(&PROTOCOL, Serial { baud, framing: PROTOCOL.framings[0] });
            for node in 0..32 {
                rig.simulate(node);
                rig.obey(&format!("{node} variant trips-at-rest"));
                rig.obey(&format!("{node} set 0x02 {}", tenths[usize::from(node % 2)]));
            }
            let devices: Vec<_> = (0..32).map(|node| rig.attach(rig.device(node))).collect();
            for device in &devices {
                device.until_online(true).await;
            }
            println!("all online after {:.1?}", rig.now());
            wait(10_000).await;
            expect(devices[31].call("enable", &[]).await, Verdict::Ok, "");
            expect(devices[31].call("move_absolute", &[Value::Int(50)]).await, Verdict::Ok, "");
            devices[31].until("status/position", Value::Int(50)).await;
            for device in &devices {
                assert_eq!(device.value("status/fault"), Some(OFF));
            }
        });
    }
}

#[test]
fn not_when_a_write_or_a_reset_switches_it_on() {
    configured(&["set 0x02 0", "variant trips-at-rest"], long_poll, async |bench| {
        let _neighbours = dead_neighbours(&mut bench.rig);
        for seconds in [2.0, 0.2, 0.0] {
            expect(bench.write("0x02", Value::Float(seconds)).await, Verdict::Ok, "");
            wait(5000).await;
        }
        bench.ok("reset_bus_parameters", &[]).await;
        wait(10_000).await;
        assert_eq!(bench.number("0x02"), 2);
        assert_never_tripped(bench).await;
    });
}

#[test]
fn a_setting_too_short_to_keep_is_reported_and_refuses_motion() {
    prepared(&[], async |bench| {
        expect(bench.write("0x02", Value::Float(0.1)).await, Verdict::Invalid, "too short to keep");
        bench.ok("enable", &[]).await;
        bench.obey("set 0x02 1");
        for (command, arguments) in
            [("move_absolute", &[5][..]), ("jog", &[1]), ("inch", &[]), ("enable", &[])]
        {
            expect(bench.run(command, arguments).await, Verdict::Refused, "100ms is too short to keep");
        }
        bench.assert_nothing_started();
        expect(bench.write("0x02", Value::Float(0.5)).await, Verdict::Ok, "");
        bench.ok("move_absolute", &[5]).await;
    });
}
