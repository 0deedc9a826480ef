//! A short silence neither ends a move nor releases the motor.

use super::*;

#[test]
fn a_move_and_a_holding_motor_outlast_800_ms_without_replies() {
    let losses = [Mishap::LostReply, Mishap::LostRequest];
    for (mishap, tenths, has_neighbours) in
        losses.into_iter().flat_map(|loss| [(loss, 20, false), (loss, 12, true), (loss, 0, true)])
    {
        println!("{mishap:?}, watchdog {tenths}, neighbours: {has_neighbours}");
        prepared(&[&format!("set 0x02 {tenths}"), "variant trips-at-rest"], async |bench| {
            let mut neighbours = Vec::new();
            for node in (2..5).filter(|_| has_neighbours) {
                neighbours.push(bench.rig.drive(node).await);
            }
            bench.ok("enable", &[]).await;
            bench.ok("move_absolute", &[1000]).await;
            bench.requests();
            for is_moving in [true, false] {
                assert_eq!(bench.is("moving"), is_moving);
                bench.spoil(mishap, u32::MAX, |request| request.node == 1);
                wait(800).await;
                assert!(!bench.seen().online, "its values must not stay good");
                bench.spoil(Mishap::None, 0, |_| false);
                bench.until_online(true).await;
                bench.arrives_at(1000).await;
                assert!(bench.is("enabled") && !bench.is("fault"));
            }
            assert!(bench.requests().iter().all(|request| request.node != 1 || request.word.0 == 0x07));
            bench.ok("move_absolute", &[0]).await;
        });
    }
}

#[test]
fn a_stop_during_a_short_silence_ends_the_move_and_leaves_the_motor_holding() {
    in_both_timings(async |bench| {
        bench.set_off().await;
        bench.obey("dead");
        bench.until_online(false).await;
        expect(bench.run("stop", &[]).await, Verdict::Offline, "first thing sent");
        bench.obey("alive");
        bench.stays_at_rest().await;
        assert!(bench.is("enabled") && !bench.words().contains(&0));
    });
}

#[test]
fn neither_a_jog_nor_an_inch_outlasts_a_silence() {
    for (command, arguments) in [("jog", &[1][..]), ("inch", &[])] {
        in_both_timings(async |bench| {
            bench.ok("enable", &[]).await;
            bench.ok(command, arguments).await;
            bench.obey("dead");
            bench.until_online(false).await;
            bench.obey("power-cycle");
            bench.requests();
            bench.obey("alive");
            bench.stays_at_rest().await;
            bench.assert_nothing_started();
        });
    }
}

#[test]
fn a_drive_is_not_left_enabled_after_a_restart_or_a_long_silence() {
    for (target, silence) in [(0, 2500), (50, 0)] {
        in_both_timings(async |bench| {
            bench.ok("enable", &[]).await;
            bench.ok("move_absolute", &[target]).await;
            bench.arrives_at(target).await;
            bench.obey("dead");
            bench.until_online(false).await;
            wait(silence).await;
            bench.obey("power-cycle");
            bench.obey("alive");
            bench.swept().await;
            assert!(!bench.is("enabled"));
            expect(bench.run("move_absolute", &[5]).await, Verdict::Refused, "call enable");
        });
    }
}
