//! No stall and no other master makes a wrong value good. The witness on each drive does the judging.

use drivegate_core::{Quality, Value, Verdict};
use drivegate_line::PortName;
use drivegate_line::testkit::{Mishap, wait};

use crate::kit::{ALL, Deed, SERIAL, SERIAL_MOVERS, VPV};
use crate::log;
use crate::site::{expect, ms, on_each};

#[test]
fn no_stall_of_any_length_gives_one_requests_reply_to_another() {
    on_each(&ALL, async |site| {
        site.config.port = PortName::Tcp("simulated:4001".into());
        let drive = site.one_drive(|config| (config.poll, config.poll_parameters) = (ms(0), ms(10))).await;
        site.obey("1 work");
        for stall in (110..1500).step_by(37).chain([2900, 7000, 40_000]) {
            let until = site.now() + ms(stall);
            site.bus().stalled_until = until;
            // What is asked just as the stall ends is lost, so only a late reply could answer it.
            wait(stall - 60).await;
            site.bus().mishaps.extend((stall % 2 == 0).then_some(Mishap::LostRequest));
            wait(2500).await;
            drive.until_online(true).await;
        }
        assert!(drive.seen().exchanges[1] > 100);
    });
}

#[test]
fn another_master_is_noticed_and_its_replies_are_not_ours() {
    for echo in [false, true] {
        on_each(&SERIAL_MOVERS, async |site| {
            site.bus().echo = echo;
            let drive = site.one_drive(|config| config.poll = ms(10)).await;
            // It asks what our sweep has asked, so that its replies look like ours.
            let mut theirs: Vec<_> = site.take_heard().into_iter().map(|heard| heard.bytes).collect();
            theirs.retain(|request| (site.kit.deed)(request, request) == Deed::Read);
            site.obey("1 work");
            log::take();
            for (round, request) in theirs.iter().cycle().take(400).enumerate() {
                wait(20 + round as u64 % 47).await;
                site.interject(1, request);
            }
            assert_eq!(log::take().matches("another master is sending on this line").count(), 1);
            wait(12_000).await;
            assert!(log::take().contains("the other master has fallen silent"));
            assert_eq!(drive.quality(site.kit.pulse), Quality::Good);
        });
    }
}

#[test]
fn part_of_a_register_is_not_written_beside_another_master() {
    on_each(&[&VPV], async |site| {
        let drive = site.ready_drive().await;
        let digit =
            site.profile.points.iter().find(|point| point.is_partial() && point.access.is_some()).unwrap();
        let (path, theirs) = (digit.path.clone(), site.take_heard().remove(0).bytes);
        site.interject(1, &theirs);
        wait(500).await;
        let outcome = drive.write(&path, Value::Int(1)).await;
        assert!(
            outcome.verdict == Verdict::Refused && outcome.message.contains("another master"),
            "{outcome}"
        );
        expect(drive.set(5).await, Verdict::Ok);
        wait(10_000).await;
        expect(drive.write(&path, Value::Int(1)).await, Verdict::Ok);
    });
}

#[test]
fn our_own_late_echoes_and_replies_are_no_other_master() {
    for echo in [false, true] {
        on_each(&SERIAL, async |site| {
            site.bus().echo = echo;
            let drive = site.ready_drive().await;
            log::take();
            for stall in (110..900).step_by(70) {
                let until = site.now() + ms(stall);
                site.bus().stalled_until = until;
                drive.set(7).await;
                if site.kit.step.is_some() {
                    drive.call("stop", &[]).await;
                }
                wait(4000).await;
            }
            assert!(!log::take().contains("another master"));
        });
    }
}
