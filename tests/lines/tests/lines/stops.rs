//! A stop reaches a drive whatever becomes of the replies, and stays owed until the drive confirms it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use drivegate_core::{Quality, Verdict};
use drivegate_line::PortName;
use drivegate_line::testkit::{Mishap, eventually, wait};

use crate::kit::{ASCII, Deed, MOVERS, RTU, VPV};
use crate::site::{Drive, Site, count, expect, marks_in, ms, on_each};

/// The drive has heard a stop, and is seen at rest once it can answer again.
async fn expect_rest(site: &Site, drive: &Drive) {
    // Only what it has heard so far may have stopped it.
    site.obey("1 dead");
    site.bus().mute.clear();
    wait(5000).await;
    let heard = drive.take_changes();
    assert!(heard.contains(&Deed::Stop), "{heard:?}");
    site.obey("1 alive");
    drive.until_at_rest().await;
}

#[test]
fn a_stop_reaches_a_drive_whose_replies_are_lost_even_after_a_crash() {
    for crash in [false, true] {
        on_each(&MOVERS, async |site| {
            let folder = tempfile::tempdir().unwrap();
            let mut drive = site.one_drive(marks_in(folder.path())).await;
            drive.prepare().await;
            drive.get_jogging().await;
            site.bus().mute.insert(1);
            if crash {
                site.crash().await;
                drive = site.start(1, marks_in(folder.path()));
            }
            wait(1500).await;
            assert!(drive.seen().stop_pending);
            expect_rest(site, &drive).await;
            eventually("the confirmation", || !drive.seen().stop_pending).await;
        });
    }
}

#[test]
fn every_frame_of_a_stop_goes_to_a_drive_that_has_long_been_mute() {
    on_each(&[&VPV], async |site| {
        let drive = site.ready_drive().await;
        site.bus().mute.insert(1);
        drive.until_online(false).await;
        site.take_heard();
        expect(drive.call("quick_stop", &[]).await, Verdict::Offline);
        let heard = site.take_heard();
        let writes = heard.iter().filter_map(|heard| {
            String::from_utf8_lossy(&heard.bytes).split_once("BW0X").map(|(_, rest)| rest[..4].to_owned())
        });
        // EMG, the jogs, DR, ZST, and a pulse of ZCAN.
        assert_eq!(writes.collect::<Vec<_>>(), ["0002", "001E", "0004", "0018", "001D", "001D"]);
    });
}

#[test]
fn a_stray_refusal_does_not_end_a_stop_or_the_end_of_a_jog() {
    for (refusals, is_called) in [(1, true), (1, false), (25, true), (25, false)] {
        on_each(&[&RTU, &ASCII, &VPV], async |site| {
            let drive = site.ready_drive().await;
            drive.get_jogging().await;
            drive.truth.lock().refusals = Some((Deed::Stop, refusals));
            if is_called {
                let verdict = drive.call("stop", &[]).await.verdict;
                assert_eq!(verdict, if refusals == 1 { Verdict::Ok } else { Verdict::Refused });
            }
            drive.until_at_rest().await;
            eventually("the confirmation", || !drive.seen().stop_pending).await;
        });
    }
}

#[test]
fn a_drive_that_never_confirms_a_stop_is_polled_and_takes_no_motion() {
    on_each(&[&RTU, &ASCII, &VPV], async |site| {
        let drive = site.ready_drive().await;
        drive.get_jogging().await;
        let (kit, ignores) = (site.kit, Arc::new(AtomicBool::new(true)));
        let still_ignores = ignores.clone();
        site.bus().sabotage(move |request| {
            let is_stop = request != kit.protocol.reset_frame && (kit.deed)(&[], request) == Deed::Stop;
            if is_stop && still_ignores.load(Ordering::Relaxed) { Mishap::LostRequest } else { Mishap::None }
        });
        expect(drive.call("stop", &[]).await, Verdict::Unknown);
        let mut tries = Vec::new();
        for _ in 0..3 {
            site.take_heard();
            wait(10_000).await;
            let heard = site.take_heard().into_iter().filter(|heard| heard.bytes != kit.protocol.reset_frame);
            tries.push(heard.filter(|heard| (kit.deed)(&[], &heard.bytes) == Deed::Stop).count());
            assert_eq!((drive.quality(kit.pulse), drive.seen().stop_pending), (Quality::Good, true));
        }
        assert!(tries[0] > tries[2] && tries[2] > 0, "{tries:?}");
        assert_eq!(drive.seen().offline_reason, "");
        expect(drive.step().await, Verdict::Refused);
        expect(drive.set(5).await, Verdict::Ok);
        assert_eq!(count(&drive.take_changes(), Deed::Move), 0);
        ignores.store(false, Ordering::Relaxed);
        eventually("the confirmation", || !drive.seen().stop_pending).await;
        drive.until_at_rest().await;
        expect(drive.step().await, Verdict::Ok);
    });
}

#[test]
fn a_stop_is_on_disk_while_its_first_tries_are_under_way() {
    on_each(&MOVERS, async |site| {
        let folder = tempfile::tempdir().unwrap();
        let drive = site.one_drive(marks_in(folder.path())).await;
        site.obey("1 dead");
        drop(drive.call("quick_stop", &[]));
        wait(50).await;
        assert!(folder.path().join("quick_stop").exists());
    });
}

#[test]
fn a_stop_outlasts_a_device_servers_warm_up() {
    for warm_up in [700, 8000] {
        on_each(&MOVERS, async |site| {
            site.config.port = PortName::Tcp("simulated:4001".into());
            let drive = site.ready_drive().await;
            drive.get_jogging().await;
            site.obey("unplug");
            drive.until_online(false).await;
            site.change_port(|port| port.warm_up = ms(warm_up));
            drive.take_events();
            site.obey("plug");
            wait(warm_up + 2000).await;
            assert!(drive.take_changes().contains(&Deed::Stop));
            eventually("the confirmation", || !drive.seen().stop_pending).await;
            assert!(site.times_opened() < 5);
        });
    }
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
                drive.expect_stop_first();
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
            let drive = site.one_drive(marks_in(folder.path())).await;
            drive.prepare().await;
            site.obey("1 dead");
            drive.until_online(false).await;
            expect(drive.call(command, &[]).await, Verdict::Offline);
            eventually("the mark", || folder.path().join(command).exists()).await;
            site.end(&drive, crash).await;
            wait(300).await;
            drive.take_events();
            site.obey("1 alive");
            let drive = site.start(1, marks_in(folder.path()));
            drive.until_online(true).await;
            drive.expect_stop_first();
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
