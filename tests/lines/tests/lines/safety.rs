//! Commands run at most once and never late, a stop always counts, a jog is held, and nothing moves unasked.

use std::path::Path;

use drivegate_core::{Value, Verdict};
use drivegate_line::testkit::{Mishap, eventually, wait};
use drivegate_line::{DeviceConfig, Order, QUEUE_LENGTH};
use futures::future::join_all;
use tokio::task::spawn_local;

use crate::kit::{ALL, C571S, Deed, MOVERS, RTU};
use crate::site::{Drive, Site, count, expect, ms, on_each};

/// A drive that is jogging, with its marks in `folder`.
async fn jogging_drive(site: &mut Site, folder: &Path) -> Drive {
    let drive = site.drives(1, |config| config.marks = Some(folder.into())).await.remove(0);
    drive.prepare().await;
    drive.get_jogging().await;
    drive.take_events();
    drive
}

#[track_caller]
fn expect_stop_first(drive: &Drive) {
    let deeds: Vec<_> = drive.take_events().iter().map(|event| event.deed).collect();
    assert_eq!(deeds.iter().position(|&deed| deed == Deed::Stop), Some(0), "{deeds:?}");
    assert_eq!(count(&deeds, Deed::Move) + count(&deeds, Deed::Jog), 0);
}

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
            let stop = victim.take_events().into_iter().find(|event| event.deed == Deed::Stop).unwrap();
            assert!(stop.at - asked <= ms(25), "after {:?}", stop.at - asked);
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
fn a_stop_does_not_wait_for_a_late_reply_and_is_repeated_until_confirmed() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        drive.get_jogging().await;
        site.bus().mishaps.extend([Mishap::LostReply, Mishap::LostReply]);
        eventually("a lost reply", || site.bus().mishaps.len() == 1).await;
        drive.take_events();
        let asked = site.now();
        expect(drive.call("stop", &[]).await, Verdict::Ok);
        let first = drive.take_events()[0];
        assert!(first.deed == Deed::Stop && first.at - asked < ms(140), "{first:?} after {asked:?}");
    });
}

#[test]
fn an_unconfirmed_stop_is_the_first_thing_sent_when_the_drive_answers_again() {
    for (leave, come_back) in [("1 dead", "1 alive"), ("unplug", "plug")] {
        for echo in [false, true] {
            on_each(&MOVERS, async |site| {
                site.bus().echo = echo;
                let drive = site.ready_drive().await;
                drive.get_jogging().await;
                site.obey(leave);
                wait(25).await;
                drive.take_events();
                assert_ne!(drive.call("stop", &[]).await.verdict, Verdict::Ok);
                wait(1200).await;
                site.obey(come_back);
                drive.until_online(true).await;
                expect_stop_first(&drive);
                drive.until_at_rest().await;
            });
        }
    }
}

#[test]
fn an_unconfirmed_stop_outlasts_a_reload_and_a_crash() {
    for (command, crash) in [("stop", false), ("quick_stop", false), ("stop", true)] {
        on_each(&MOVERS, async |site| {
            let folder = tempfile::tempdir().unwrap();
            let marked = |config: &mut DeviceConfig| config.marks = Some(folder.path().into());
            let drive = site.drives(1, marked).await.remove(0);
            drive.prepare().await;
            site.obey("1 dead");
            drive.until_online(false).await;
            expect(drive.call(command, &[]).await, Verdict::Offline);
            eventually("the mark", || folder.path().join(command).exists()).await;
            if crash {
                site.crash().await
            } else {
                drive.handle.close().await
            }
            wait(300).await;
            drive.take_events();
            site.obey("1 alive");
            let drive = site.start(1, marked);
            drive.until_online(true).await;
            expect_stop_first(&drive);
            eventually("the mark is gone", || !folder.path().join(command).exists()).await;
        });
    }
}

#[test]
fn a_stop_that_comes_while_the_device_closes_is_sent() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        let (_, stopped) =
            tokio::join!(biased; drive.handle.close(), async { drive.call("stop", &[]).await });
        expect(stopped, Verdict::Offline);
        assert!(drive.take_changes().contains(&Deed::Stop));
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
fn a_jog_runs_while_it_is_called_and_stops_500_ms_after_the_last_call() {
    on_each(&MOVERS, async |site| {
        let drives = site.drives(4, |config| config.poll = ms(0)).await;
        drives[0].prepare().await;
        let mut last_call = site.now();
        for _ in 0..5 {
            last_call = site.now();
            let call = drives[0].jog();
            wait(450).await;
            expect(call.await, Verdict::Ok);
        }
        assert_eq!(drives[0].take_changes(), [Deed::Jog]);
        wait(200).await;
        let stop = drives[0].take_events().into_iter().find(|event| event.deed == Deed::Stop).unwrap();
        assert!((ms(500)..ms(525)).contains(&(stop.at - last_call)), "after {:?}", stop.at - last_call);
        drives[0].until_at_rest().await;
    });
}

#[test]
fn after_a_stop_a_jog_is_refused_until_its_calls_pause() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        drive.get_jogging().await;
        expect(drive.call("stop", &[]).await, Verdict::Ok);
        drive.take_events();
        for _ in 0..10 {
            expect(drive.jog().await, Verdict::Refused);
            wait(400).await;
        }
        assert_eq!(count(&drive.take_changes(), Deed::Jog), 0);
        wait(100).await;
        drive.get_jogging().await;
    });
}

#[test]
fn a_jog_whose_start_is_unconfirmed_is_stopped() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        site.spoil(|deed| deed == Deed::Jog, Mishap::LostReply);
        expect(drive.jog().await, Verdict::Unknown);
        expect(drive.jog().await, Verdict::Refused);
        wait(100).await;
        assert_eq!(drive.take_changes()[..2], [Deed::Jog, Deed::Stop]);
    });
}

#[test]
fn a_button_held_through_an_outage_does_not_restart_the_jog() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        drive.get_jogging().await;
        drive.take_events();
        for (state, calls) in [("1 dead", 7), ("1 alive", 20)] {
            site.obey(state);
            for _ in 0..calls {
                drop(drive.jog());
                wait(200).await;
            }
        }
        assert_eq!(drive.value("status/moving"), Some(Value::Bool(false)));
        expect_stop_first(&drive);
    });
}

#[test]
fn a_jog_is_stopped_at_shutdown() {
    on_each(&MOVERS, async |site| {
        let folder = tempfile::tempdir().unwrap();
        let drive = jogging_drive(site, folder.path()).await;
        assert!(folder.path().join("jog").exists());
        drive.handle.close().await;
        assert_eq!(drive.take_changes().first(), Some(&Deed::Stop));
        assert!(!folder.path().join("jog").exists());
    });
}

#[test]
fn a_jog_is_stopped_first_after_a_crash_even_if_nothing_is_allowed_any_more() {
    for echo in [false, true] {
        on_each(&MOVERS, async |site| {
            site.bus().echo = echo;
            let folder = tempfile::tempdir().unwrap();
            let _crashed = jogging_drive(site, folder.path()).await;
            site.crash().await;
            wait(300).await;
            let drive = site.start(1, |config| {
                config.marks = Some(folder.path().into());
                config.setup.allow.clear();
            });
            drive.until_online(true).await;
            expect_stop_first(&drive);
            drive.until_at_rest().await;
            eventually("the mark is gone", || !folder.path().join("jog").exists()).await;
        });
    }
}

#[test]
fn a_jog_that_cannot_be_recorded_does_not_start() {
    on_each(&[&RTU], async |site| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let drive = site.drives(1, |config| config.marks = Some(file.path().join("marks"))).await.remove(0);
        expect(drive.jog().await, Verdict::Refused);
        wait(1000).await;
        assert_eq!(drive.take_changes(), []);
    });
}

#[test]
fn starting_reloading_and_crashing_change_nothing() {
    on_each(&ALL, async |site| {
        let folder = tempfile::tempdir().unwrap();
        for crash in [false, true, false] {
            let drive = site.drives(1, |config| config.marks = Some(folder.path().into())).await.remove(0);
            if crash {
                site.crash().await
            } else {
                drive.handle.close().await
            }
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
