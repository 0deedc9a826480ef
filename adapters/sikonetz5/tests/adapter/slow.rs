//! A drive that is slow to start, or to save.

use super::*;

#[test]
fn zeros_from_a_drive_that_is_starting_give_no_value() {
    for echo in [false, true] {
        testkit::run(async {
            let mut rig = factory_line();
            rig.bus().echo = echo;
            rig.simulate(1);
            rig.obey("1 set 0x6B 700");
            rig.obey("1 slow-start 3000");
            let device = rig.attach(rig.device(1));
            let watched = ["status/position", "0x14", "0x6A", "0x61"].map(|name| device.point(name));
            device.seen().auditor = Some(Box::new(move |point, value| {
                assert!(!watched.contains(&point) || value.as_f64() != Some(0.0), "{point} = {value}");
            }));
            wait(2500).await;
            assert!(!device.seen().online);
            device.swept().await;

            device.ok("enable", &[]).await;
            rig.obey("1 slow-start 3000");
            device.until_online(false).await;
            let reason = device.seen().offline_reason.clone();
            assert!(reason.contains("still starting"), "{reason}");
            device.swept().await;
            assert_eq!(device.value("status/enabled"), Some(OFF));
        });
    }
}

#[test]
fn true_zeros_are_published() {
    prepared(&["set 0xFF 500"], async |bench| {
        bench.obey("set 0x62 0");
        bench.until("SW", Value::Int(0)).await;
        wait(3000).await;
        assert_eq!([bench.number("status/position"), bench.number("0x62")], [0, 0]);
        assert_eq!(bench.seen().offline_reason, "");
    });
}

#[test]
fn slow_saves_and_resets_are_waited_for_and_leave_the_motor_holding() {
    prepared(&["slow-save 1500", "alarm 3", "power-cycle"], async |bench| {
        bench.ok("enable", &[]).await;
        bench.requests();
        for (address, command) in [("0x10", "reset_controller_parameters"), ("0x2C", "reset_all_parameters")]
        {
            bench.set(address, 77).await;
            bench.ok(command, &[]).await;
        }
        bench.set("0x1F", 77).await;
        bench.ok("calibrate", &[]).await;
        bench.ok("clear_history", &[]).await;
        assert_eq!(
            bench.writes(),
            [(0x10, 77), (0xA0, 3), (0x2C, 77), (0xA0, 1), (0x1F, 77), (0xA0, 7), (0xA0, 8)]
        );
        assert_eq!((bench.is("enabled"), bench.seen().offline_reason.as_str()), (true, ""));
    });
}

#[test]
fn a_system_command_that_never_arrived_is_not_ok() {
    prepared(&["set 0x10 7", "set 0x1F 5", "alarm 3", "power-cycle"], async |bench| {
        for command in
            ["reset_controller_parameters", "reset_all_parameters", "calibrate", "clear_history", "restart"]
        {
            bench.spoil(Mishap::LostRequest, 1, |request| request.access == Access::Write);
            expect(bench.run(command, &[]).await, Verdict::Unknown, "no reply");
        }
    });
}
