//! `limits` hold for motion that has no target, or are said not to.

use drivegate_core::{Range, Value, Verdict};
use drivegate_line::testkit::{self, wait};
use drivegate_line::unkept_limits;

use crate::kit::{MOVERS, RTU, SIKONETZ5};
use crate::site::{Drive, expect, on_each};

fn position(drive: &Drive) -> i64 {
    drive.value("status/position").unwrap().as_i64().unwrap()
}

/// Holds the button until a call is not `ok`, and gives that call's message.
async fn jog_until_refused(drive: &Drive, direction: i64) -> String {
    for _ in 0..200 {
        let outcome = drive.run("jog", &[direction]).await;
        if outcome.verdict != Verdict::Ok {
            return outcome.message;
        }
        wait(200).await;
    }
    unreachable!("it ran on to {}", position(drive));
}

#[test]
fn a_jog_stops_at_the_position_limits_and_may_only_lead_back() {
    on_each(&MOVERS, async |site| {
        // How far it goes in a second.
        let free = site.ready_drive().await;
        let start = position(&free);
        for _ in 0..5 {
            expect(free.jog().await, Verdict::Ok);
            wait(200).await;
        }
        let second = position(&free) - start;
        wait(3000).await;
        let middle = position(&free);
        free.handle.close().await;

        let (min, max) = (middle - 3 * second, middle + 3 * second);
        let limit = Some(Range::new(min as f64, max as f64));
        let drive = site.one_drive(|config| config.setup.limits.position = limit).await;
        drive.prepare().await;
        for (direction, end) in [(1, max), (-1, min)] {
            jog_until_refused(&drive, direction).await;
            wait(3000).await;
            assert_eq!(drive.value("status/moving"), Some(Value::Bool(false)));
            assert!((0..second).contains(&((position(&drive) - end) * direction)), "{}", position(&drive));
            assert!(jog_until_refused(&drive, direction).await.contains("further out"));
        }
    });
}

#[test]
fn a_run_stops_at_the_limit_and_when_its_position_can_no_longer_be_seen() {
    on_each(&[&RTU], async |site| {
        site.truth(1);
        site.obey("1 set 0x0502 4");
        let limit = Some(Range::new(-1_000_000, 20_000));
        let drive = site.one_drive(|config| config.setup.limits.position = limit).await;
        drive.prepare().await;
        drive.ok("move_velocity", &[60]).await;
        wait(6000).await;
        assert!((20_000..22_000).contains(&position(&drive)));
        testkit::expect(drive.run("move_velocity", &[60]).await, Verdict::Refused, "further out");
        drive.ok("move_velocity", &[-60]).await;
        site.bus().mute.insert(1);
        wait(3000).await;
        site.bus().mute.clear();
        drive.until_at_rest().await;
        assert!(position(&drive) > 0);
    });
}

#[test]
fn a_run_that_was_refused_is_not_watched() {
    on_each(&[&RTU], async |site| {
        let limit = Some(Range::new(0, 20_000));
        let drive = site.one_drive(|config| config.setup.limits.position = limit).await;
        testkit::expect(drive.run("move_velocity", &[60]).await, Verdict::Refused, "control mode");
        site.obey("1 dead");
        wait(3000).await;
        assert!(!drive.seen().stop_pending);
    });
}

#[test]
fn a_sikonetz5_is_not_moved_faster_than_the_speed_limit() {
    on_each(&[&SIKONETZ5], async |site| {
        let drive = site.one_drive(|config| config.setup.limits.speed = Some(Range::new(-8, 8))).await;
        drive.prepare().await;
        for (name, arguments, setting) in
            [("move_absolute", &[500][..], "0x14"), ("jog", &[1], "0x17"), ("inch", &[], "0x17")]
        {
            testkit::expect(drive.run(name, arguments).await, Verdict::Refused, setting);
        }
        expect(drive.write("0x14", Value::Int(8)).await, Verdict::Ok);
        drive.ok("move_absolute", &[500]).await;
    });
}

#[test]
fn a_limit_that_a_drive_cannot_keep_is_named() {
    on_each(&MOVERS, async |site| {
        let mut setup = site.device(1).setup;
        (setup.limits.position, setup.limits.speed) = (Some(Range::new(0, 9)), Some(Range::new(-9, 9)));
        let warnings = unkept_limits(site.kit.protocol, &setup).join("\n");
        match site.kit.protocol.name {
            "vpv" => assert!(
                warnings.starts_with("limits.speed does not bound jog, start_positioning"),
                "{warnings}"
            ),
            _ => assert_eq!(warnings, ""),
        }
    });
}
