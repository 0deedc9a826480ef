//! A jog runs only while it is called, and is stopped however the gateway ends.

use std::path::Path;

use drivegate_core::{Value, Verdict};
use drivegate_line::testkit::{Mishap, eventually, wait};

use crate::kit::{Deed, MOVERS, RTU};
use crate::site::{Drive, Site, count, expect, flat_out, marks_in, ms, on_each};

/// A drive that is jogging, with its marks in `folder`.
async fn jogging_drive(site: &mut Site, folder: &Path) -> Drive {
    let drive = site.one_drive(marks_in(folder)).await;
    drive.prepare().await;
    drive.get_jogging().await;
    drive.take_events();
    drive
}

#[test]
fn a_jog_runs_while_it_is_called_and_stops_500_ms_after_the_last_call() {
    on_each(&MOVERS, async |site| {
        let drives = site.drives(4, flat_out).await;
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
        let delay = drives[0].take_time_of(Deed::Stop) - last_call;
        assert!((ms(500)..ms(525)).contains(&delay), "after {delay:?}");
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
        drive.expect_stop_first();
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
            drive.expect_stop_first();
            drive.until_at_rest().await;
            eventually("the mark is gone", || !folder.path().join("jog").exists()).await;
        });
    }
}

#[test]
fn a_jog_that_cannot_be_recorded_does_not_start() {
    on_each(&[&RTU], async |site| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let drive = site.one_drive(marks_in(&file.path().join("marks"))).await;
        expect(drive.jog().await, Verdict::Refused);
        wait(1000).await;
        assert_eq!(drive.take_changes(), []);
    });
}
