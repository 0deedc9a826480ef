//! 40,000 exchanges a protocol under a seeded mix of every fault, against the truth.
//!
//! `SOAK_SEED=7 cargo test -p drivegate-line-tests soak` runs another mix.

use std::cell::{Cell, RefCell};

use drivegate_core::{Outcome, Value, Verdict};
use drivegate_line::testkit::wait;
use fastrand::Rng;
use futures::future::{join, join_all};

use crate::kit::{self, Deed, Kit};
use crate::site::{Drive, Site, ms, on_each, seed};

const EXCHANGES: u64 = 40_000;
/// The share of exchanges that meet a mishap.
const MISHAPS: f64 = 0.06;

/// One drive's client. It asks for one thing at a time, so whatever the drive does must be that thing.
struct Client<'a> {
    site: &'a Site,
    drive: &'a Drive,
    rng: Rng,
    results: &'a RefCell<Vec<(Deed, Verdict)>>,
}

impl Client<'_> {
    async fn act(&mut self) {
        let (drive, kit) = (self.drive, self.site.kit);
        match self.rng.u8(..if kit.step.is_some() { 12 } else { 5 }) {
            0..4 => {
                let value = self.rng.i64(0..=1000);
                self.judge(Deed::Set(value), &drive.set(value).await);
            }
            4 if kit.reads_on_demand() && self.rng.u8(..10) > 0 => {}
            4 if kit.reads_on_demand() => drop(drive.call("read_parameters", &[]).await),
            4 => drop(drive.handle.refresh(vec![drive.point(kit.knob)]).await),
            5..9 => self.judge(Deed::Move, &drive.step().await),
            9 => self.stop().await,
            _ if drive.value("status/fault") == Some(Value::Bool(true)) => {
                drop(drive.call("reset_fault", &[]).await);
            }
            _ => drop(drive.call("enable", &[]).await),
        }
        wait(self.rng.u64(..60)).await;
        self.judge(Deed::Read, &Outcome::new(Verdict::Expired, "nothing was asked"));
    }

    async fn stop(&mut self) {
        let step = self.drive.step();
        wait(self.rng.u64(..40)).await;
        let (asked, stop) = (self.site.now(), self.drive.call("stop", &[]));
        let (step, stop) = join(step, stop).await;
        let events = self.drive.truth.lock().events.clone();
        // A request that has begun takes up to 3 ms to arrive.
        assert!(!events.iter().any(|event| event.deed == Deed::Move && event.at > asked + ms(3)));
        assert!(stop.verdict != Verdict::Ok || events.iter().any(|event| event.at > asked));
        self.results.borrow_mut().push((Deed::Stop, stop.verdict));
        self.judge(Deed::Move, &step);
    }

    /// Compares what the client was told with what the drive has done since the last call.
    fn judge(&self, asked: Deed, outcome: &Outcome) {
        let mut events = self.drive.take_events();
        events.retain(|event| matches!(event.deed, Deed::Move | Deed::Jog | Deed::Set(_)));
        let context = || format!("at {:?}, {asked:?} was {outcome}, after {events:?}", self.site.now());
        assert!(events.iter().all(|event| event.deed == asked), "unasked: {}", context());
        assert!(asked != Deed::Move || events.len() <= 1, "repeated: {}", context());
        let happened = events.iter().any(|event| event.accepted);
        match outcome.verdict {
            Verdict::Ok if asked == Deed::Move => assert!(happened, "false ok: {}", context()),
            Verdict::Ok => {
                let held = self.drive.truth.lock().knob.map(Deed::Set);
                assert_eq!(held, Some(asked), "false ok: {}", context());
            }
            // A stop may overtake a move that has already begun.
            Verdict::Refused if outcome.message.contains("a stop overtook it") => {}
            Verdict::Unknown => {}
            _ => assert!(!happened, "done after all: {}", context()),
        }
        let (shown, held) = (self.drive.value(self.site.kit.knob), self.drive.truth.lock().knob);
        if let (Some(shown), Some(held)) = (shown, held) {
            assert_eq!(shown, Value::Int(held), "stale: {}", context());
        }
        self.results.borrow_mut().push((asked, outcome.verdict));
    }
}

/// Brings about the faults that last, one after another.
async fn weather(site: &Site, mut rng: Rng, drives: u8, is_over: impl Fn() -> bool) {
    while !is_over() {
        wait(rng.u64(..30_000)).await;
        let address = rng.u8(1..=drives);
        let length = rng.u64(300..1500);
        let (begin, end) = match rng.u8(..6) {
            4 => {
                site.bus().mute.insert(address);
                wait(length).await;
                site.bus().mute.clear();
                continue;
            }
            5 => {
                // A reply that overtakes another is beyond any proof, once a stall has made both late.
                let random = site.bus().random.take();
                wait(300).await;
                let until = site.now() + ms(length * rng.u64(1..4));
                site.bus().stalled_until = until;
                wait(4 * length).await;
                site.bus().random = random;
                continue;
            }
            0 => ("unplug".into(), "plug".into()),
            1 => ("babble on".into(), "babble off".into()),
            _ => (format!("{address} dead"), format!("{address} alive")),
        };
        site.obey(&begin);
        wait(length).await;
        if begin == "unplug" {
            site.bus().echo = rng.bool();
        }
        site.obey(&end);
    }
}

fn soak(kit: &'static Kit) {
    on_each(&[kit], async |site| {
        let mut rng = Rng::with_seed(seed());
        site.bus().seed(rng.u64(..));
        site.bus().heard = None;
        let drives = site.drives(3, |config| config.poll_parameters = ms(20_000)).await;
        site.bus().random = Some((MISHAPS, 2 * site.config.timeout));
        let site = &*site;
        let exchanges = |kind: usize| drives.iter().map(|drive| drive.seen().exchanges[kind]).sum::<u64>();
        let (results, is_over) = (RefCell::default(), Cell::new(false));
        let clients = drives.iter().map(|drive| Client { site, drive, rng: rng.fork(), results: &results });
        let clients = join_all(clients.map(async |mut client| {
            while !is_over.get() {
                client.act().await;
                client.drive.take_scans();
                is_over.set((0..4).map(exchanges).sum::<u64>() >= EXCHANGES);
            }
        }));
        join(clients, weather(site, rng.fork(), drives.len() as u8, || is_over.get())).await;

        let results = results.into_inner();
        let tally = |is_kind: fn(Deed) -> bool, verdict| {
            results.iter().filter(|result| is_kind(result.0) && result.1 == verdict).count()
        };
        let writes = [Verdict::Ok, Verdict::Unknown].map(|is| tally(|deed| matches!(deed, Deed::Set(_)), is));
        let moves = [Verdict::Ok, Verdict::Unknown].map(|is| tally(|deed| deed == Deed::Move, is));
        let exchanges = [0, 1, 2, 3].map(exchanges);
        println!(
            "ok, timeout, corrupt, refused: {exchanges:?}; ok, unknown: {writes:?} writes, {moves:?} moves"
        );
        // TCP delivers no damaged bytes, so only a frame that is cut short counts as corrupt there.
        let corrupt = if kit.protocol.has_transactions() { 10 } else { 200 };
        assert!(exchanges[1] > 400 && exchanges[2] > corrupt && writes[0] > 200 && writes[1] > 0);
        assert!(kit.step.is_none() || (moves[0] > 80 && moves[1] > 4));
    });
}

#[test]
fn modbus_rtu() {
    soak(&kit::RTU);
}

#[test]
fn modbus_ascii() {
    soak(&kit::ASCII);
}

#[test]
fn modbus_tcp() {
    soak(&kit::TCP);
}

#[test]
fn vpv() {
    soak(&kit::VPV);
}

#[test]
fn sikonetz5() {
    soak(&kit::SIKONETZ5);
}

#[test]
fn c571s() {
    soak(&kit::C571S);
}
