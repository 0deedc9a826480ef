//! No motion is written late, or after a stop that came later than it, wherever it was held up.

use drivegate_core::{Value, Verdict};
use drivegate_line::Stamp;
use drivegate_line::testkit::wait;
use tokio::time::Instant;

use crate::kit::{ALL, Deed, MOVERS};
use crate::site::{count, expect, ms, on_each};

#[test]
fn a_move_that_came_before_a_stop_does_not_run_after_it() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        let (name, arguments) = site.kit.step();
        let (step, jog) = (Stamp::now(), Stamp::now());
        expect(drive.call("stop", &[]).await, Verdict::Ok);
        expect(drive.call_stamped(step, name, &arguments).await, Verdict::Refused);
        expect(drive.call_stamped(jog, "jog", &[Value::Int(1)]).await, Verdict::Refused);
        let changes = drive.take_changes();
        assert_eq!(count(&changes, Deed::Move) + count(&changes, Deed::Jog), 0);
        expect(drive.step().await, Verdict::Ok);
    });
}

#[test]
fn a_freeze_after_any_frame_of_a_move_or_a_write_never_makes_it_late() {
    for frames in 1..12 {
        on_each(&ALL, async |site| {
            let drive = site.ready_drive().await;
            site.take_heard();
            let asked = site.now();
            let done = match site.kit.step {
                Some(_) => tokio::task::spawn_local(drive.step()),
                None if frames == 1 => tokio::task::spawn_local(drive.set(5)),
                None => return,
            };
            while site.bus().heard.as_ref().unwrap().len() < frames {
                wait(1).await;
            }
            // No task runs while the clock jumps.
            tokio::time::advance(ms(10_000)).await;
            let outcome = done.await.unwrap();
            wait(3000).await;
            let mut events = drive.take_events();
            events.retain(|event| matches!(event.deed, Deed::Move | Deed::Set(_)));
            assert!(events.iter().all(|event| event.at < asked + ms(2000)), "{outcome}: {events:?}");
            assert!(!events.is_empty() || outcome.verdict != Verdict::Ok);
        });
    }
}

#[test]
fn an_old_jog_neither_starts_the_motor_nor_keeps_it_going() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        let old_jog = || {
            drive.call_stamped(
                Stamp::now().no_earlier_than(Instant::now() - ms(1200)),
                "jog",
                &[Value::Int(1)],
            )
        };
        wait(2000).await;
        expect(old_jog().await, Verdict::Expired);
        assert_eq!(drive.take_changes(), []);
        drive.get_jogging().await;
        for _ in 0..3 {
            expect(old_jog().await, Verdict::Expired);
            wait(150).await;
        }
        assert!(drive.take_changes().contains(&Deed::Stop));
        drive.until_at_rest().await;
    });
}
