//! Errors, their history, and the way back to motion.

use super::*;

fn history(bench: &Bench) -> Vec<i64> {
    (0..10).map(|entry| bench.number(&format!("alarms/history/{entry}/code"))).collect()
}

#[test]
fn a_fault_its_history_entry_a_reset_and_a_new_move() {
    for (reset, handshake) in [("reset_fault", &[0x07, 0x27, 0x00][..]), ("reset_error", &[0x07, 0x00])] {
        in_both_timings(async |bench| {
            bench.set_off().await;
            bench.obey("alarm 0x0C");
            bench.until("status/fault", ON).await;
            assert_eq!(bench.number("alarms/code"), 0x0C, "the code comes with the fault bit");
            assert_eq!(bench.value("alarms/text"), Some("Shaft blocked".into()));
            assert_eq!(bench.value("alarms/history/0/text"), Some("Shaft blocked".into()));
            expect(bench.run("enable", &[]).await, Verdict::Refused, "error 0x0C (Shaft blocked)");
            expect(bench.run("move_absolute", &[0]).await, Verdict::Refused, "call reset_fault");
            bench.requests();

            bench.ok(reset, &[]).await;
            assert!(!bench.is("fault") && !bench.is("switch_lock") && !bench.is("enabled"));
            assert_eq!((bench.number("alarms/code"), history(bench)[0]), (0, 0x0C));
            assert_eq!(bench.words(), [&[0x00], handshake].concat());
            bench.ok("enable", &[]).await;
            bench.stays_at_rest().await;
            bench.ok("move_absolute", &[0]).await;
            bench.arrives_at(0).await;
        });
    }
}

#[test]
fn a_fault_whose_cause_remains_cannot_be_reset() {
    in_both_timings(async |bench| {
        bench.obey("lasting-alarm 0x0A");
        bench.until("status/fault", ON).await;
        expect(bench.run("reset_fault", &[]).await, Verdict::Refused, "overtemperature): its cause remains");
        assert_eq!(bench.words().last(), Some(&0));
        bench.obey("mend");
        bench.ok("reset_fault", &[]).await;
        bench.ok("enable", &[]).await;
    });
}

#[test]
fn reset_fault_without_a_fault_leaves_a_move_alone() {
    in_both_timings(async |bench| {
        bench.set_off().await;
        expect(bench.run("reset_fault", &[]).await, Verdict::Ok, "no error");
        assert_eq!(bench.words(), [0x07]);
    });
}

#[test]
fn a_reset_survives_the_loss_of_any_one_of_its_frames() {
    for mishap in [Mishap::LostRequest, Mishap::LostReply] {
        prepared(&[], async |bench| {
            for place in 0..6 {
                bench.obey("alarm 0x0B");
                bench.until("status/fault", ON).await;
                let seen = std::sync::atomic::AtomicU32::new(0);
                bench.spoil(mishap, 1, move |request| {
                    request.address == 0x1A
                        && seen.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == place
                });
                bench.ok("reset_fault", &[]).await;
                assert!(!bench.is("fault") && !bench.is("switch_lock") && !bench.is("enabled"));
            }
        });
    }
}

#[test]
fn the_history_is_newest_first_and_keeps_ten() {
    prepared(&["alarm 1", "alarm 2", "alarm 3", "power-cycle"], async |bench| {
        assert_eq!(history(bench), [3, 2, 1, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!((bench.number("alarms/code"), bench.number("0x81")), (0, 1));
        for code in 4..=12 {
            bench.obey(&format!("alarm {code}"));
            bench.until("alarms/code", Value::Int(code)).await;
        }
        assert_eq!(history(bench), [12, 11, 10, 9, 8, 7, 6, 5, 4, 3]);
        bench.ok("reset_fault", &[]).await;
        bench.obey("alarm 12");
        bench.until("status/fault", ON).await;
        assert_eq!(history(bench), [12, 12, 11, 10, 9, 8, 7, 6, 5, 4]);
        bench.ok("reset_fault", &[]).await;
        bench.ok("clear_history", &[]).await;
        bench.until("alarms/history/0/code", Value::Int(0)).await;
        assert_eq!((history(bench), bench.number("alarms/count")), (vec![0; 10], 0));
    });
}

#[test]
fn warnings_show_without_a_fault() {
    prepared(&["set 0x63 250"], async |bench| {
        assert_eq!(bench.value("alarms/warning/text"), Some("Battery low".into()));
        bench.obey("current-limit on");
        bench.until("alarms/warning/code", Value::Int(3)).await;
        assert!(bench.is("battery_low") && bench.is("current_limited") && !bench.is("fault"));
    });
}
