//! Who gets the wire. Virtual timers tick in whole milliseconds, so each wait is rounded up to one.

use std::collections::BTreeMap;
use std::time::Duration;

use drivegate_core::{Rate, Value, Verdict};
use drivegate_line::testkit::wait;
use tokio::time::Instant;

use crate::kit::{ALL, Deed, MOVERS, RTU, SIKONETZ5, VPV};
use crate::log;
use crate::site::{Drive, HOUR, expect, flat_out, ms, on_each, scans_during};

/// An ST-Servo's scan at 115200 baud: 9.65 ms of frames and turnaround, and the gap of 1.75 ms.
const SCANS_A_SECOND: f64 = 1000.0 / (10.0 + 2.0);

fn total(scans: &[Vec<Instant>]) -> f64 {
    scans.iter().map(Vec::len).sum::<usize>() as f64
}

fn longest_wait(scans: &[Vec<Instant>]) -> Duration {
    scans.iter().flat_map(|scans| scans.windows(2)).map(|pair| pair[1] - pair[0]).max().unwrap()
}

#[track_caller]
fn expect_within(figure: f64, least: f64, most: f64) {
    assert!((least..=most).contains(&figure), "{figure} is not within {least} and {most}");
}

fn watch_knob(drive: &Drive, knob: &str, interval: Duration) {
    drive.seen().recorded = vec![drive.point(knob)];
    drive.handle.watch(&BTreeMap::from([(drive.point(knob), interval)]));
}

#[test]
fn eight_drives_fill_the_wire_evenly_and_keep_the_gap() {
    on_each(&[&RTU], async |site| {
        let drives = site.drives(8, flat_out).await;
        wait(100).await;
        site.take_heard();
        let scans = scans_during(6, &drives).await;
        expect_within(total(&scans) / 6.0 / SCANS_A_SECOND, 0.995, 1.005);
        assert_eq!(longest_wait(&scans), ms(8 * 12));
        let exchange = site.config.serial.wire_time(8 + 83) + site.bus().turnaround;
        let gaps = site.take_heard().windows(2).map(|pair| pair[1].at - pair[0].at - exchange).min();
        assert!(gaps.unwrap() >= Duration::from_micros(1750));
    });
}

#[test]
fn two_dead_drives_of_eight_cost_a_twentieth_of_the_wire_and_one_timeout_of_waiting() {
    on_each(&[&RTU], async |site| {
        let drives = site.drives(8, flat_out).await;
        site.bus().dead.extend([4, 5]);
        wait(5000).await;
        let scans = scans_during(20, &drives).await;
        expect_within(total(&scans) / 20.0 / SCANS_A_SECOND, 0.95, 0.97);
        assert!(longest_wait(&scans) <= ms(180), "{:?}", longest_wait(&scans));
    });
}

#[test]
fn a_command_waits_only_for_the_exchange_under_way() {
    on_each(&[&RTU], async |site| {
        let drives = site.drives(8, flat_out).await;
        for value in 0..24 {
            wait(100 + value as u64).await;
            let asked = site.now();
            expect(drives[3].set(value).await, Verdict::Ok);
            assert!(drives[3].take_time_of(Deed::Set(value)) - asked < ms(13));
        }
    });
}

#[test]
fn on_a_full_line_the_first_sweep_gets_half_and_later_extras_a_fifth() {
    on_each(&MOVERS, async |site| {
        // Slow status values are extras too, and would blur the measure of a line without any.
        let mut profile = drivegate_core::Profile::parse(site.kit.protocol.profiles[0]).unwrap();
        profile.points.iter_mut().filter(|point| point.rate == Rate::Slow).for_each(|p| p.rate = Rate::Once);
        site.profile = profile.into();
        site.bus().turnaround = ms(10);
        let drives: Vec<_> = (1..=4).map(|address| site.start(address, flat_out)).collect();
        drives[3].until_online(true).await;
        let first = total(&scans_during(3, &drives).await);
        for drive in &drives {
            drive.swept().await;
        }
        wait(1000).await;
        let alone = total(&scans_during(3, &drives).await);
        let parameters = site.profile.with_rate(|rate| rate == Rate::Parameters);
        for drive in &drives {
            drive.handle.watch(&parameters.iter().map(|&point| (point, ms(10))).collect());
        }
        expect_within(first / alone, 0.44, 0.56);
        expect_within(total(&scans_during(9, &drives).await) / 3.0 / alone, 0.77, 0.83);
    });
}

#[test]
fn sweeps_come_at_their_interval_within_a_fifth_of_a_full_line() {
    on_each(&[&RTU], async |site| {
        let drives = site.drives(2, |config| (config.poll, config.poll_parameters) = (ms(0), ms(100))).await;
        wait(500).await;
        expect_within(total(&scans_during(5, &drives).await) / 5.0 / SCANS_A_SECOND, 0.77, 0.83);
    });
    on_each(&MOVERS, async |site| {
        let drives = site.drives(1, |config| config.poll_parameters = ms(5000)).await;
        drives[0].seen().recorded = vec![drives[0].point(site.kit.knob)];
        assert_eq!(total(&scans_during(20, &drives).await), 4.0);
    });
}

#[test]
fn an_overloaded_line_slows_evenly_and_says_so_once() {
    on_each(&MOVERS, async |site| {
        log::take();
        site.bus().turnaround = ms(5);
        let drives = site.drives(6, |config| config.poll = ms(20)).await;
        let (early, late) = (scans_during(5, &drives).await, scans_during(5, &drives).await);
        for scans in early.iter().chain(&late) {
            expect_within(scans.len() as f64 / (total(&early) / 6.0), 0.9, 1.1);
        }
        assert!(drives.iter().all(|drive| drive.seen().overruns > 0));
        assert_eq!(log::take().matches("the line is overloaded").count(), 1);

        for drive in &drives[1..] {
            drive.handle.close().await;
        }
        site.bus().turnaround = ms(0);
        // No backlog is worked off.
        assert!(total(&scans_during(1, &drives[..1]).await) <= 51.0);
    });
}

#[test]
fn a_line_that_keeps_its_rates_reports_no_overload() {
    on_each(&ALL, async |site| {
        log::take();
        let drives = site.drives(3, |_| ()).await;
        wait(500).await;
        drives.iter().for_each(|drive| drive.seen().overruns = 0);
        for scans in scans_during(10, &drives).await {
            expect_within(scans.len() as f64, 99.0, 101.0);
        }
        assert!(drives.iter().all(|drive| drive.seen().overruns == 0));
        assert!(!log::take().contains("overloaded"));
    });
}

#[test]
fn a_scan_that_falls_due_during_an_exchange_is_neither_early_nor_forgotten() {
    on_each(&[&RTU], async |site| {
        // The sweeps leave the wire no rest, so every scan falls due in the middle of one.
        let drives = site.drives(1, |config| config.poll_parameters = ms(10)).await;
        wait(2000).await;
        let scans = scans_during(10, &drives).await.remove(0);
        expect_within(scans.len() as f64, 99.0, 101.0);
        let phases = scans.iter().zip(0..).map(|(&scan, count)| scan - ms(100 * count));
        let spread = phases.clone().max().unwrap() - phases.min().unwrap();
        let longest_exchange = site.config.serial.wire_time(8 + 255) + ms(6);
        assert!(!spread.is_zero() && spread <= longest_exchange, "{spread:?}");
    });
}

#[test]
fn a_moving_drive_gets_the_wire_that_resting_ones_leave() {
    on_each(&[&RTU], async |site| {
        let drives = site.drives(8, |config| (config.poll, config.poll_moving) = (ms(250), ms(0))).await;
        site.obey("3 spin");
        drives[2].until("status/moving", Value::Bool(true)).await;
        for (index, scans) in scans_during(5, &drives).await.iter().enumerate() {
            let (least, most) = if index == 2 { (54.0, 57.0) } else { (3.8, 4.2) };
            expect_within(scans.len() as f64 / 5.0, least, most);
        }
        site.obey("3 rest");
        drives[2].until_at_rest().await;
        expect_within(total(&scans_during(5, &drives).await) / 5.0, 31.0, 33.0);
    });
}

#[test]
fn a_watched_point_is_polled_at_its_interval_while_it_is_watched() {
    on_each(&MOVERS, async |site| {
        let drives = site.drives(1, |config| config.poll = ms(1000)).await;
        for point in [site.kit.knob, site.kit.pulse] {
            watch_knob(&drives[0], point, ms(100));
            expect_within(total(&scans_during(5, &drives).await), 45.0, 56.0);
            drives[0].handle.watch(&BTreeMap::new());
            wait(200).await;
            assert!(total(&scans_during(5, &drives).await) <= 5.0);
        }
    });
}

#[test]
fn a_full_line_still_serves_a_watched_point_and_a_fresh_read() {
    on_each(&MOVERS, async |site| {
        let (drives, knob) = (site.drives(3, flat_out).await, site.kit.knob);
        for value in 1..10 {
            site.obey(&format!("2 set {knob} {value}"));
            let asked = site.now();
            assert!(drives[1].handle.refresh(vec![drives[1].point(knob)]).await);
            assert_eq!(drives[1].value(knob), Some(Value::Int(value)));
            assert!(site.now() - asked < ms(400), "after {:?}", site.now() - asked);
        }
        watch_knob(&drives[0], knob, ms(500));
        expect_within(total(&scans_during(10, &drives[..1]).await), 19.0, 21.0);
    });
}

#[test]
fn a_fresh_read_of_a_status_value_asks_the_drive() {
    on_each(&ALL, async |site| {
        let drive = site.one_drive(|config| config.poll = HOUR).await;
        let pulse = vec![drive.point(site.kit.pulse)];
        drive.take_scans();
        assert!(drive.handle.refresh(pulse.clone()).await);
        assert_eq!(drive.take_scans().len(), 1);
        site.obey("1 dead");
        assert!(!drive.handle.refresh(pulse).await);
    });
}

#[test]
fn a_watchdog_is_fed_despite_a_slow_poll_a_flood_and_dead_neighbours() {
    on_each(&[&VPV, &SIKONETZ5], async |site| {
        let (watchdog, half_a_second) = site.kit.watchdog.unwrap();
        site.truth(1);
        site.obey(&format!("1 set {watchdog} {half_a_second}"));
        let drives = site.drives(6, |config| config.poll = ms(5000)).await;
        site.bus().dead.extend(3..=6);
        for value in 0..1000 {
            drives[1..].iter().for_each(|drive| drop(drive.set(value)));
            if value % 10 == 0 && value > 50 {
                drives[2..].iter().for_each(|drive| drop(drive.call("stop", &[])));
            }
            wait(10).await;
        }
        let silence = drives[0].take_events().windows(2).map(|pair| pair[1].at - pair[0].at).max().unwrap();
        assert!(silence < ms(500), "unaddressed for {silence:?}");
    });
}
