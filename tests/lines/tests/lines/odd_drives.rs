//! Drives and ports that bend the rules cost no more than what is odd about them.

use std::sync::Arc;

use drivegate_core::{Quality, Value, Verdict};
use drivegate_line::PortName;
use drivegate_line::testkit::{Mishap, eventually, wait};
use parking_lot::Mutex;

use crate::kit::{ALL, ASCII, C571S, Deed, MOVERS, RTU, SIKONETZ5, registers_read};
use crate::site::{expect, ms, on_each};

#[test]
fn stray_refusals_hide_no_trip() {
    for refusals in [1, 2, 9] {
        on_each(&MOVERS, async |site| {
            let drive = site.ready_drive().await;
            drive.truth.lock().refusals = Some((Deed::Read, refusals));
            site.obey(if site.kit.protocol.name == "vpv" { "1 alarm 105" } else { "1 alarm 3" });
            wait(1500).await;
            assert_eq!(drive.value("status/fault"), Some(Value::Bool(true)));
            assert_eq!(drive.quality("alarms/code"), Quality::Good);
        });
    }
}

#[test]
fn a_silent_register_costs_only_its_own_points() {
    // The first is in the scan and is the first choice for a probe; the second is read while connecting.
    for (silent, path) in [(0x1000, "status/moving"), (0x10E0, "0x10E0"), (0x010A, "0x010A")] {
        on_each(&[&RTU, &ASCII], async |site| {
            let mode = site.kit.mode();
            site.bus().sabotage(move |request| {
                if registers_read(mode, request).contains(&silent) {
                    Mishap::LostRequest
                } else {
                    Mishap::None
                }
            });
            let drive = site.start(1, |config| config.poll_parameters = ms(20_000));
            wait(30_000).await;
            drive.seen().offline_reason.clear();
            for _ in 0..1000 {
                let qualities = [path, "status/position", "alarms/code", "0x0107", "0x010B"]
                    .map(|name| drive.quality(name));
                assert_eq!(
                    qualities,
                    [Quality::Bad, Quality::Good, Quality::Good, Quality::Good, Quality::Good]
                );
                wait(70).await;
            }
            assert_eq!(drive.seen().offline_reason, "");
        });
    }
    on_each(&[&SIKONETZ5], async |site| {
        site.bus().sabotage(|request| if request[2] == 0x22 { Mishap::LostRequest } else { Mishap::None });
        let drive = site.start(1, |_| ());
        wait(30_000).await;
        let qualities = ["0x21", "0x22", "0x23"].map(|name| drive.quality(name));
        assert_eq!((qualities, drive.seen().online), ([Quality::Good, Quality::Bad, Quality::Good], true));
    });
}

#[test]
fn a_drive_that_ignores_the_frame_after_its_absent_neighbours_comes_online_and_stays() {
    for (first, second) in [(1, 2), (2, 1)] {
        on_each(&[&RTU], async |site| {
            site.bus().dead.insert(2);
            let mut previous = 1;
            site.bus().sabotage(move |request| match std::mem::replace(&mut previous, request[0]) {
                1 => Mishap::None,
                _ => Mishap::LostRequest,
            });
            let drives = [first, second].map(|address| site.start(address, |_| ()));
            let drive = &drives[usize::from(first != 1)];
            wait(5000).await;
            drive.seen().offline_reason.clear();
            for value in 0..200 {
                expect(drive.set(value).await, Verdict::Ok);
                wait(310).await;
                assert_eq!(drive.quality(site.kit.pulse), Quality::Good);
            }
            assert_eq!(drive.seen().offline_reason, "");
        });
    }
}

#[test]
fn a_value_that_shows_late_is_read_back_until_it_does() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        expect(drive.set(1).await, Verdict::Ok);
        // The drive takes the write, and then is made to hold its old value for a while.
        let is_written = Arc::new(Mutex::new(false));
        let (kit, written) = (site.kit, is_written.clone());
        site.bus().sabotage(move |request| {
            *written.lock() |= (kit.deed)(request, request) == Deed::Set(2);
            Mishap::None
        });
        let write = tokio::task::spawn_local(drive.set(2));
        while !*is_written.lock() {
            wait(1).await;
        }
        for value in [1, 2] {
            for _ in 0..600 {
                drive.truth.lock().knob = None;
                site.obey(&format!("1 set {} {value}", kit.knob));
                wait(1).await;
            }
            assert_eq!(write.is_finished(), value == 2);
        }
        expect(write.await.unwrap(), Verdict::Ok);
        assert_eq!(drive.value(kit.knob), Some(Value::Int(2)));
    });
}

#[test]
fn an_adapter_that_goes_deaf_is_opened_again() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        site.change_port(|port| port.is_deaf = true);
        drive.until_online(false).await;
        eventually("its return", || drive.seen().online).await;
        assert!(site.times_opened() == 2 && site.now() < ms(15_000));
    });
}

#[test]
fn a_device_server_that_closes_idle_connections_takes_no_drive_offline() {
    on_each(&[&RTU, &ASCII, &C571S], async |site| {
        site.config.port = PortName::Tcp("simulated:4001".into());
        let drive = site.one_drive(|config| config.poll = ms(5000)).await;
        site.change_port(|port| port.idle_time = Some(ms(700)));
        for value in 0..20 {
            wait(1130).await;
            expect(drive.set(value).await, Verdict::Ok);
        }
        assert!(site.times_opened() > 15);
        assert_eq!(drive.seen().offline_reason, "");
    });
}
