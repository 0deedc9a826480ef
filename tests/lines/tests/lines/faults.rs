//! Each fault of a real wire, on every protocol that it can affect.

use drivegate_core::{Quality, Rate, Value, Verdict};
use drivegate_line::testkit::{Mishap, eventually, wait};

use crate::kit::{ALL, ASCII, C571S, Deed, MOVERS, RTU, SERIAL, SERIAL_MOVERS, SIKONETZ5, registers_read};
use crate::site::{Drive, HOUR, Site, count, expect, flat_out, ms, on_each, scans_during};

const LOSSES: [Mishap; 6] = [
    Mishap::LostRequest,
    Mishap::LostReply,
    Mishap::Late(std::time::Duration::from_millis(200)),
    Mishap::FlippedBit,
    Mishap::Cut,
    Mishap::Stranger,
];

fn lost_exchanges(drive: &Drive) -> u64 {
    let [_, timeouts, corrupt, _] = drive.seen().exchanges;
    timeouts + corrupt
}

/// Writes, and moves if the drive can, and expects both to succeed exactly once.
async fn expect_commands_to_work(site: &Site, drive: &Drive, value: i64) {
    expect(drive.set(value).await, Verdict::Ok);
    assert_eq!((drive.value(site.kit.knob), drive.truth.lock().knob), (Some(Value::Int(value)), Some(value)));
    if site.kit.step.is_some() {
        drive.prepare().await;
        expect(drive.step().await, Verdict::Ok);
        assert_eq!(count(&drive.take_changes(), Deed::Move), 1);
        expect(drive.call("stop", &[]).await, Verdict::Ok);
        drive.until_at_rest().await;
    }
}

#[test]
fn a_late_reply_is_never_taken_for_the_next_one() {
    on_each(&ALL, async |site| {
        let drive = site.one_drive(flat_out).await;
        site.obey("1 work");
        for delay in (90..=200).step_by(5) {
            // The second request is lost, so that only the late reply could answer it.
            site.bus().mishaps.extend([Mishap::Late(ms(delay)), Mishap::LostRequest]);
            wait(700).await;
            let sweep = drive.call("read_parameters", &[]);
            site.bus().mishaps.extend([Mishap::None, Mishap::None, Mishap::None, Mishap::Late(ms(delay))]);
            expect(sweep.await, Verdict::Ok);
        }
        assert!(lost_exchanges(&drive) > 40);
    });
}

#[test]
fn a_late_acknowledgement_does_not_confirm_the_next_write() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        let is_set = |deed| matches!(deed, Deed::Set(_));
        for delay in (110..=200).step_by(10) {
            site.spoil(is_set, Mishap::Late(ms(delay)));
            drive.set(1).await;
            site.spoil(is_set, Mishap::LostRequest);
            assert_ne!(drive.set(2).await.verdict, Verdict::Ok);
            assert_eq!(drive.truth.lock().knob, Some(1));
        }
    });
}

#[test]
fn a_late_reply_is_not_taken_by_the_device_that_a_reload_puts_in_place() {
    on_each(&SERIAL, async |site| {
        for skipped in 0..4 {
            let drive = site.start(1, |_| ());
            site.bus().mishaps.extend(vec![Mishap::None; skipped]);
            site.bus().mishaps.extend([Mishap::Late(ms(130))]);
            while !site.bus().mishaps.is_empty() {
                wait(1).await;
            }
            let asked = site.take_heard().pop().unwrap().at;
            drive.handle.close().await;
            let successor = site.start(1, |_| ());
            successor.until_online(true).await;
            let first = site.take_heard().into_iter().find(|heard| heard.answered_by.is_some()).unwrap();
            assert!(first.at > asked + ms(200), "asked again after {:?}", first.at - asked);
            successor.handle.close().await;
        }
    });
}

/// Its check byte is a mere XOR, which one such splice in 256 would pass.
#[test]
fn a_neighbours_late_reply_does_not_complete_a_cut_one() {
    on_each(&[&SIKONETZ5], async |site| {
        let drives = site.drives(2, |config| config.poll = HOUR).await;
        let position = vec![drives[0].point("status/position")];
        for round in 0..1500 {
            site.obey(&format!("1 set 0x6B {}", round * 7919));
            site.obey(&format!("2 set 0x6B {}", round * 104_729));
            site.bus().mishaps.extend([Mishap::Late(ms(170)), Mishap::Cut]);
            tokio::join!(
                drives[0].handle.refresh(position.clone()),
                drives[1].handle.refresh(position.clone())
            );
        }
        assert!(drives.iter().map(lost_exchanges).sum::<u64>() > 1400);
    });
}

#[test]
fn babble_does_not_complete_a_cut_reply() {
    on_each(&[&SIKONETZ5], async |site| {
        let drive = site.one_drive(|config| config.poll = HOUR).await;
        for _ in 0..1000 {
            site.bus().mishaps.push_back(Mishap::Cut);
            let read = drive.handle.refresh(vec![drive.point("status/position")]);
            eventually("the cut", || site.bus().mishaps.is_empty()).await;
            wait(10).await;
            site.obey("babble on");
            wait(25).await;
            site.obey("babble off");
            assert!(read.await);
        }
    });
}

#[test]
fn an_echo_is_detected_and_confirms_nothing() {
    on_each(&SERIAL, async |site| {
        site.obey("echo on");
        let drive = site.ready_drive().await;
        expect_commands_to_work(site, &drive, 7).await;
        assert_eq!(lost_exchanges(&drive), 0);
        site.spoil(|deed| deed == Deed::Set(8), Mishap::LostRequest);
        assert_ne!(drive.set(8).await.verdict, Verdict::Ok);
        if site.kit.step.is_some() {
            site.spoil(|deed| deed == Deed::Move, Mishap::LostRequest);
            expect(drive.step().await, Verdict::Unknown);
            site.obey("1 dead");
            expect(drive.call("stop", &[]).await, Verdict::Unknown);
        }
        site.obey("1 dead");
        drive.until_online(false).await;
    });
}

#[test]
fn an_echo_alone_is_no_drive() {
    on_each(&SERIAL, async |site| {
        site.obey("echo on");
        site.obey("1 dead");
        let drive = site.start(1, |_| ());
        if site.kit.step.is_some() {
            expect(drive.call("stop", &[]).await, Verdict::Offline);
        }
        wait(10_000).await;
        assert_eq!(drive.seen().exchanges[0], 0);
        site.obey("1 alive");
        drive.until_online(true).await;
    });
}

#[test]
fn an_adapter_that_echoes_can_replace_one_that_does_not_and_the_reverse() {
    on_each(&SERIAL, async |site| {
        let drive = site.ready_drive().await;
        for (value, echo) in [(1, "echo on"), (2, "echo off")] {
            site.obey("unplug");
            drive.until_online(false).await;
            site.obey(echo);
            site.obey("plug");
            drive.until_online(true).await;
            expect_commands_to_work(site, &drive, value).await;
        }
    });
}

#[test]
fn pieces_and_noise_lose_nothing() {
    for mishap in [Mishap::Pieces, Mishap::NoiseBefore, Mishap::NoiseAfter] {
        for echo in [false, true] {
            on_each(&ALL, async |site| {
                site.bus().echo = echo;
                site.bus().sabotage(move |_| mishap);
                let drive = site.ready_drive().await;
                expect_commands_to_work(site, &drive, 7).await;
                assert_eq!(lost_exchanges(&drive), 0, "{mishap:?}");
            });
        }
    }
}

#[test]
fn a_reply_that_begins_in_time_may_end_after_the_timeout() {
    on_each(&ALL, async |site| {
        site.config.timeout = ms(10);
        site.bus().sabotage(|_| Mishap::Pieces);
        assert_eq!(lost_exchanges(&site.ready_drive().await), 0);
    });
}

#[test]
fn a_spoilt_reply_is_never_published() {
    for mishap in [Mishap::FlippedBit, Mishap::Cut, Mishap::Stranger] {
        on_each(&ALL, async |site| {
            let mut requests = 0;
            let drives = site.drives(2, flat_out).await;
            site.obey("1 work");
            site.bus().sabotage(move |_| {
                requests += 1;
                if requests % 5 == 0 { mishap } else { Mishap::None }
            });
            let scans = scans_during(20, &drives).await;
            assert!(scans.iter().all(|scans| scans.len() > 50), "{mishap:?}");
            assert!(drives.iter().map(lost_exchanges).sum::<u64>() > 25);
        });
    }
}

#[test]
fn a_move_whose_exchange_is_spoilt_is_unknown_and_never_repeated() {
    on_each(&MOVERS, async |site| {
        let drive = site.ready_drive().await;
        for mishap in LOSSES {
            site.spoil(|deed| deed == Deed::Move, mishap);
            expect(drive.step().await, Verdict::Unknown);
            wait(5000).await;
            assert_eq!(count(&drive.take_changes(), Deed::Move), usize::from(mishap != Mishap::LostRequest));
        }
    });
}

#[test]
fn a_write_whose_exchange_is_spoilt_leaves_no_wrong_value_and_no_wrong_result() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        expect(drive.set(0).await, Verdict::Ok);
        for (value, mishap) in (1..).zip(LOSSES.into_iter().chain([Mishap::FlippedBit; 100])) {
            site.spoil(|deed| matches!(deed, Deed::Set(_)), mishap);
            let outcome = drive.set(value).await;
            let held = drive.truth.lock().knob.unwrap();
            assert!(drive.value(site.kit.knob).is_none_or(|shown| shown == Value::Int(held)), "{outcome}");
            if outcome.verdict != Verdict::Unknown {
                assert_eq!(outcome.verdict == Verdict::Ok, held == value, "{outcome}");
            }
        }
    });
}

#[test]
fn a_write_that_cannot_be_read_back_leaves_no_good_old_value() {
    on_each(&ALL, async |site| {
        let drive = site.ready_drive().await;
        expect(drive.set(1).await, Verdict::Ok);
        let truth = drive.truth.clone();
        let mut losses = std::iter::repeat_n(Mishap::LostReply, 4);
        site.bus().sabotage(move |_| {
            let is_written = truth.lock().knob == Some(2);
            is_written.then(|| losses.next()).flatten().unwrap_or(Mishap::None)
        });
        drive.set(2).await;
        assert_ne!(drive.value(site.kit.knob), Some(Value::Int(1)));
    });
}

#[test]
fn a_babbling_line_takes_its_drives_offline_until_it_ends() {
    on_each(&SERIAL, async |site| {
        let drive = site.ready_drive().await;
        site.obey("babble on");
        wait(20).await;
        drive.take_scans();
        assert_ne!(drive.set(5).await.verdict, Verdict::Ok);
        wait(3000).await;
        assert_eq!((drive.quality(site.kit.pulse), drive.take_scans().len()), (Quality::Bad, 0));
        assert!(drive.seen().offline_reason.contains("other bytes came"), "{}", drive.seen().offline_reason);
        site.obey("babble off");
        wait(2000).await;
        expect_commands_to_work(site, &drive, 7).await;
    });
}

#[test]
fn a_stop_goes_out_through_babble() {
    on_each(&SERIAL_MOVERS, async |site| {
        let drive = site.ready_drive().await;
        drive.get_jogging().await;
        site.obey("babble on");
        wait(150).await;
        drive.take_events();
        let (asked, stop) = (site.now(), drive.call("stop", &[]));
        expect(stop.await, Verdict::Unknown);
        let delay = drive.take_time_of(Deed::Stop) - asked;
        assert!(delay < ms(500), "after {delay:?}");
    });
}

#[test]
fn the_pause_option_serves_a_drive_that_needs_one() {
    for (pause, works) in [(0, false), (10, true)] {
        on_each(&ALL, async |site| {
            site.obey("pause 10");
            site.config.pause = ms(pause);
            let drive = site.start(1, flat_out);
            wait(3000).await;
            if works {
                expect_commands_to_work(site, &drive, 7).await;
            }
            assert_eq!(lost_exchanges(&drive) == 0, works);
        });
    }
}

/// The points that the first sweep has not made good.
async fn gaps_in_first_sweep(site: &mut Site) -> (Drive, Vec<String>) {
    let drive = site.one_drive(|_| ()).await;
    let polled =
        site.profile.points.iter().filter(|point| point.rate.is_polled() || point.rate == Rate::Once);
    let gaps = polled.map(|point| point.path.clone()).filter(|path| drive.quality(path) != Quality::Good);
    let gaps = gaps.collect();
    (drive, gaps)
}

fn refuse_reads_of(site: &mut Site, refused: impl Fn(u16) -> bool + Send + 'static) {
    let mode = site.kit.mode();
    site.truth(1).lock().defect = Some(Box::new(move |request| {
        registers_read(mode, request).any(&refused).then(|| mode.wrap(&[1, 0x83, 2]))
    }));
}

#[test]
fn blocks_that_are_refused_across_holes_are_split_for_good() {
    on_each(&[&RTU, &ASCII], async |site| {
        let spans = site.profile.points.iter().filter_map(|point| Some((point.at?, u32::from(point.words))));
        let listed: std::collections::HashSet<u32> = spans.flat_map(|(at, words)| at..at + words).collect();
        refuse_reads_of(site, move |address| !listed.contains(&address.into()));
        let (drive, gaps) = gaps_in_first_sweep(site).await;
        assert_eq!(gaps, [""; 0]);
        for _ in 0..3 {
            expect(drive.call("read_parameters", &[]).await, Verdict::Ok);
        }
        let refusals = drive.seen().exchanges[3];
        expect(drive.call("read_parameters", &[]).await, Verdict::Ok);
        assert!(refusals > 0 && drive.seen().exchanges[3] == refusals);
    });
}

#[test]
fn a_missing_register_leaves_its_neighbours_good() {
    on_each(&[&RTU, &ASCII], async |site| {
        refuse_reads_of(site, |address| [0x010A, 0x1003].contains(&address));
        let (drive, gaps) = gaps_in_first_sweep(site).await;
        assert_eq!(gaps, ["parameters/position/in_position_zone", "status/speed_reached"]);
        assert!(gaps.iter().all(|path| drive.quality(path) == Quality::Unsupported));
    });
    on_each(&[&SIKONETZ5], async |site| {
        site.truth(1).lock().defect =
            Some(Box::new(|request| (request[2] == 0x22).then(|| (SIKONETZ5.refusal)(request))));
        let (drive, _) = gaps_in_first_sweep(site).await;
        let qualities = ["0x21", "0x22", "0x23"].map(|name| drive.quality(name));
        assert_eq!(qualities, [Quality::Good, Quality::Unsupported, Quality::Good]);
    });
    on_each(&[&C571S], async |site| {
        site.truth(1).lock().defect =
            Some(Box::new(|request| (request == b"@01918200A1\r\n").then(|| b"@06\r\n".into())));
        let drive = site.ready_drive().await;
        expect(drive.call("read_parameters", &[]).await, Verdict::Ok);
        let qualities = ["X.A0", "X.A1", "X.A2"].map(|name| drive.quality(name));
        assert_eq!(qualities, [Quality::Good, Quality::Unsupported, Quality::Good]);
    });
}
