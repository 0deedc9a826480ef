//! Drives and adapters that go away and come back.

use std::sync::Arc;

use drivegate_core::{Quality, Value, Verdict, async_trait};
use drivegate_line::testkit::{Mishap, Unobserved, wait};
use drivegate_line::{Line, Opener, Port, PortName};

use crate::kit::{ALL, Deed, MOVERS, RTU};
use crate::log;
use crate::site::{expect, flat_out, ms, on_each};

#[test]
fn a_silent_drive_goes_offline_after_three_tries_and_says_why_once() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.bus().mishaps.extend([Mishap::LostReply; 2]);
        wait(2000).await;
        assert_eq!(drive.seen().offline_reason, "");
        log::take();
        site.obey("1 dead");
        wait(1000).await;
        assert!(drive.seen().offline_reason.starts_with("no reply within 100ms. Likely cause: nothing"));
        assert_eq!(drive.quality(site.kit.pulse), Quality::Bad);
        wait(30_000).await;
        assert_eq!(log::take().lines().count(), 1);
    });
}

#[test]
fn a_drive_that_dies_amid_commands_or_their_clean_up_is_not_kept_online() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        let first = drive.set(1);
        wait(12).await;
        site.obey("1 dead");
        // A save excuses 2 s of silence, once.
        for _ in 0..60 {
            drop(drive.set(2));
            wait(50).await;
        }
        assert_eq!(drive.quality(site.kit.pulse), Quality::Bad);
        first.await;
    });
}

#[test]
fn eight_drives_that_answer_are_online_within_700_ms() {
    on_each(&MOVERS, async |site| {
        let drives: Vec<_> = (1..=8).map(|address| site.start(address, flat_out)).collect();
        for drive in &drives {
            drive.until_online(true).await;
        }
        assert!(site.now() < ms(700), "after {:?}", site.now());
    });
}

#[test]
fn a_drive_is_back_within_6_s_whenever_it_returns() {
    on_each(&ALL, async |site| {
        let drives = site.drives(8, |config| config.poll = ms(500)).await;
        let dead = 1..=site.kit.at_most(6);
        for silence in [1500, 9000, 13_300, 16_100, 19_700] {
            site.bus().dead.extend(dead.clone());
            wait(silence).await;
            drives[0].until_online(false).await;
            site.bus().dead.remove(&1);
            let returned = site.now();
            drives[0].until_online(true).await;
            assert!(site.now() - returned <= ms(6000), "back after {:?}", site.now() - returned);
        }
    });
}

#[test]
fn a_drive_that_returns_is_identified_and_read_again_and_nothing_is_written() {
    on_each(&ALL, async |site| {
        let kit = site.kit;
        let drive = site.one_drive(|_| ()).await;
        site.obey("1 dead");
        drive.until_online(false).await;
        site.obey(&format!("1 set {} 321", kit.knob));
        site.obey("1 alive");
        // Going offline has made every point bad, the identity too, and this waits for all of them.
        drive.swept().await;
        assert_eq!(drive.take_changes(), []);
        assert_eq!(drive.value(kit.knob), Some(Value::Int(321)).filter(|_| !kit.reads_on_demand()));
    });
}

#[test]
fn dead_drives_get_one_short_probe_at_a_time() {
    on_each(&MOVERS, async |site| {
        site.bus().dead.extend(3..=6);
        let drives: Vec<_> = (1..=6).map(|at| site.start(at, flat_out)).collect();
        drives[0].swept().await;
        wait(10_000).await;
        site.take_heard();
        wait(15_000).await;
        let mut heard = site.take_heard();
        heard.retain(|heard| heard.bytes != site.kit.protocol.reset_frame);
        let probes: Vec<_> = heard.windows(2).filter(|pair| pair[0].answered_by.is_none()).collect();
        assert!((8..=13).contains(&probes.len()), "{} probes", probes.len());
        assert!(probes.iter().all(|pair| pair[1].answered_by.is_some() && pair[1].at - pair[0].at < ms(140)));
    });
}

#[test]
fn an_unplugged_adapter_is_tried_twice_a_second_and_polled_within_3_s_of_its_return() {
    on_each(&ALL, async |site| {
        let drives = site.drives(4, |_| ()).await;
        log::take();
        site.obey("unplug");
        wait(30_000).await;
        assert!((55..=62).contains(&site.times_opened()));
        assert!(log::take().lines().count() <= 2 + drives.len());
        assert!(drives.iter().all(|drive| drive.quality(site.kit.pulse) == Quality::Bad));
        expect(drives[0].set(5).await, Verdict::Offline);
        site.obey("plug");
        wait(3000).await;
        for drive in &drives {
            assert_eq!((drive.quality(site.kit.pulse), drive.take_changes()), (Quality::Good, vec![]));
        }
    });
}

/// As a device server does that has another client.
#[test]
fn a_port_that_opens_and_closes_at_once_does_not_fill_the_log() {
    struct HangsUp;
    #[async_trait(?Send)]
    impl Opener for HangsUp {
        async fn open(&self) -> Result<Box<dyn Port>, String> {
            Ok(Box::new(tokio::io::empty()))
        }
    }
    on_each(&[&RTU], async |site| {
        log::take();
        let (_line, task) = Line::on_port(site.config.clone(), HangsUp, Arc::new(Unobserved));
        assert!(tokio::time::timeout(ms(60_000), task).await.is_err());
        assert_eq!(log::take().lines().count(), 3);
    });
}

#[test]
fn a_tcp_line_is_reset_after_a_lost_write_but_not_after_a_lost_read() {
    on_each(&ALL, async |site| {
        site.config.port = PortName::Tcp("simulated:4001".into());
        let drive = site.ready_drive().await;
        site.spoil(|deed| deed == Deed::Read, Mishap::LostRequest);
        wait(1000).await;
        assert_eq!(site.times_opened(), 1);
        site.spoil(|deed| deed == Deed::Set(5), Mishap::LostRequest);
        assert_ne!(drive.set(5).await.verdict, Verdict::Ok);
        expect(drive.set(6).await, Verdict::Ok);
        assert_eq!((site.times_opened(), drive.seen().offline_reason.as_str()), (2, ""));
    });
}
