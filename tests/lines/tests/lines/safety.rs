//! Commands run at most once and never late, a stop overtakes them, and nothing moves unasked.

use drivegate_core::{Value, Verdict};
use drivegate_line::testkit::{Mishap, eventually, wait};
use drivegate_line::{Order, QUEUE_LENGTH};
use futures::future::join_all;
use tokio::task::spawn_local;

use crate::kit::{ALL, C571S, Deed, MOVERS};
use crate::site::{expect, marks_in, ms, on_each};

#[test]
fn nothing_waits_for_an_offline_drive() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.obey("1 dead");
        for outcome in join_all((0..20).map(|value| drive.set(value))).await {
            assert!(matches!(outcome.verdict, Verdict::Unknown | Verdict::Offline | Verdict::Expired));
        }
        drive.until_online(false).await;
        let asked = site.now();
        expect(drive.set(99).await, Verdict::Offline);
        assert_eq!(site.now(), asked);
        site.obey("1 alive");
        drive.swept().await;
        assert_eq!(drive.truth.lock().knob, None);
    });
}

#[test]
fn a_command_that_cannot_start_within_2_s_is_dropped() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.bus().turnaround = ms(60);
        let (asked, outcomes) = (site.now(), join_all((0..30).map(|value| drive.set(value))).await);
        let done = outcomes.iter().take_while(|outcome| outcome.verdict == Verdict::Ok).count();
        assert!(done > 0 && done < 30 && outcomes[done..].iter().all(|o| o.verdict == Verdict::Expired));
        wait(5000).await;
        let mut writes = drive.take_events();
        writes.retain(|event| matches!(event.deed, Deed::Set(_)));
        assert!(writes.len() == done && writes.iter().all(|write| write.at < asked + ms(2400)));
    });
}

#[test]
fn a_command_behind_a_long_job_is_told_at_2_s_that_it_has_expired() {
    on_each(&[&C571S], async |site| {
        let drive = site.ready_drive().await;
        site.bus().turnaround = ms(30);
        let (asked, sweep) = (site.now(), drive.call("read_parameters", &[]));
        wait(100).await;
        expect(drive.set(5).await, Verdict::Expired);
        assert!(site.now() - asked < ms(2110));
        expect(sweep.await, Verdict::Ok);
    });
}

#[test]
fn a_command_whose_own_time_runs_out_sends_nothing() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.bus().mishaps.push_back(Mishap::LostReply);
        eventually("a lost reply", || site.bus().mishaps.is_empty()).await;
        let (reply, outcome) = tokio::sync::oneshot::channel();
        let order = Order::Write(drive.point(site.kit.knob), Value::Int(5));
        drive.handle.submit(order, Some(ms(50)), Box::new(|outcome| drop(reply.send(outcome))));
        expect(outcome.await.unwrap(), Verdict::Expired);
        wait(1000).await;
        assert_eq!(drive.take_changes(), []);
    });
}

#[test]
fn a_flood_is_busy_while_status_and_stops_get_through() {
    on_each(&ALL, async |site| {
        let drives = site.drives(3, |_| ()).await;
        let victim = &drives[0];
        victim.prepare().await;
        victim.take_scans();
        let mut flood = Vec::new();
        // A write takes more than 5 ms, so this is over ten times what the line can carry.
        for value in 0..1000 {
            flood.extend(drives.iter().flat_map(|drive| [(); 6].map(|()| spawn_local(drive.set(value)))));
            wait(3).await;
        }
        let waiting = flood.iter().filter(|outcome| !outcome.is_finished()).count();
        assert!(waiting <= drives.len() * (QUEUE_LENGTH + 1));
        assert!(victim.take_scans().len() >= 15);
        if site.kit.step.is_some() {
            victim.take_events();
            let (asked, stop) = (site.now(), victim.call("stop", &[]));
            expect(stop.await, Verdict::Ok);
            let delay = victim.take_time_of(Deed::Stop) - asked;
            assert!(delay <= ms(25), "after {delay:?}");
        }
        let verdicts: Vec<_> = join_all(flood).await.into_iter().map(|done| done.unwrap().verdict).collect();
        let with = |wanted| verdicts.iter().filter(|&&verdict| verdict == wanted).count();
        assert!(with(Verdict::Ok) > 30 && with(Verdict::Busy) > verdicts.len() * 8 / 10);
        assert_eq!(with(Verdict::Ok) + with(Verdict::Busy) + with(Verdict::Expired), verdicts.len());
    });
}

#[test]
fn a_flood_of_stops_is_never_busy_and_starves_no_neighbour() {
    on_each(&MOVERS, async |site| {
        let drives = site.drives(2, |_| ()).await;
        drives[1].take_scans();
        let mut stops = Vec::new();
        for _ in 0..2000 {
            stops.push(drives[0].call("stop", &[]));
            wait(1).await;
        }
        assert!(join_all(stops).await.iter().all(|outcome| outcome.verdict == Verdict::Ok));
        assert!(drives[1].take_scans().len() >= 15);
    });
}

#[test]
fn a_stop_at_any_moment_aborts_queued_and_half_done_moves() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        let mut outcomes = Vec::new();
        for delay in (0..80).step_by(2) {
            let moves = [drive.step(), drive.step(), drive.step()];
            wait(delay).await;
            let asked = site.now();
            expect(drive.call("stop", &[]).await, Verdict::Ok);
            outcomes.extend(join_all(moves).await);
            wait(1500).await;
            let events = drive.take_events();
            // A request that has begun takes up to 3 ms to arrive.
            assert!(!events.iter().any(|event| event.deed == Deed::Move && event.at > asked + ms(3)));
            assert_eq!(drive.value("status/moving"), Some(Value::Bool(false)));
        }
        assert_eq!(outcomes[0].message, "a stop overtook it");
        assert!(outcomes.iter().any(|outcome| outcome.verdict == Verdict::Ok));
    });
}

#[test]
fn a_move_that_a_shutdown_cuts_short_at_any_moment_is_not_called_refused() {
    for milliseconds in (0..60).step_by(3) {
        on_each(&MOVERS, async |site| {
            if site.kit.protocol.name == "sikonetz5" {
                site.truth(1);
                site.obey("1 variant late-status");
            }
            let drive = site.ready_drive().await;
            let step = drive.step();
            wait(milliseconds).await;
            drive.handle.close().await;
            let (outcome, has_moved) = (step.await, drive.take_changes().contains(&Deed::Move));
            assert!(!has_moved || matches!(outcome.verdict, Verdict::Ok | Verdict::Unknown), "{outcome}");
        });
    }
}

#[test]
fn starting_reloading_and_crashing_change_nothing() {
    on_each(&ALL, async |site| {
        let folder = tempfile::tempdir().unwrap();
        for crash in [false, true, false] {
            let drive = site.one_drive(marks_in(folder.path())).await;
            site.end(&drive, crash).await;
            assert_eq!(drive.take_changes(), []);
            wait(100).await;
        }
    });
}

#[test]
fn what_is_queued_at_shutdown_is_answered_and_never_sent() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        let queued = join_all((0..10).map(|value| drive.set(value)));
        drive.handle.close().await;
        assert!(queued.await.iter().all(|outcome| outcome.verdict == Verdict::Offline));
        site.start(1, |_| ()).swept().await;
        assert_eq!(drive.truth.lock().knob, None);
    });
}
