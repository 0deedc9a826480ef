//! One drive on a listen-only line: its values and their age, its presence, and what it is told.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use drivegate_core::listening::{Decoder, Told};
use drivegate_core::profile::Computed;
use drivegate_core::{Outcome, PointId, Profile, Rate, Reading, Value, Verdict};
use tokio::time::Instant;

use super::finder::Exchange;
use super::orders::Orders;
use super::rhythm::Rhythm;
use crate::config::DeviceConfig;
use crate::observer::{DeviceObserver, ExchangeResult, FrameKind};

/// It is offline after so many requests in vain, or when it has not been asked for at least this long.
const IN_VAIN: u32 = 3;
const UNASKED: Duration = Duration::from_secs(10);
/// How long a value that has been heard only once stays good: a status, and any other.
const STATUS_ONCE: Duration = Duration::from_secs(10);
const OTHER_ONCE: Duration = Duration::from_secs(600);

/// A point that the master has read.
struct Heard {
    rhythm: Rhythm,
    is_fresh: bool,
    /// Its value before the latest write there, for as long as each read gives that again.
    before_write: Option<Value>,
}

/// Publishes what is overheard of one drive.
pub struct Tapped {
    pub address: u8,
    line: String,
    name: String,
    attached: Duration,
    profile: Arc<Profile>,
    decoder: Box<dyn Decoder>,
    observer: Arc<dyn DeviceObserver>,
    heard: BTreeMap<PointId, Heard>,
    computed: Computed,
    /// For a computed point whose flag has changed: the inputs that have not been heard since.
    awaited: BTreeMap<PointId, BTreeSet<PointId>>,
    orders: Orders,
    /// Of its answers, counting one a second at most: a master may fall silent between bursts.
    answers: Option<Rhythm>,
    /// `None` until it has been asked.
    is_online: Option<bool>,
    in_vain: u32,
    lack: Option<&'static str>,
}

impl Tapped {
    pub fn new(
        line: &str,
        config: DeviceConfig,
        decoder: Box<dyn Decoder>,
        observer: Arc<dyn DeviceObserver>,
        now: Duration,
    ) -> Self {
        let (name, address, profile) = (config.name, config.setup.address, config.setup.profile);
        let (computed, (heard, awaited, orders, answers, is_online, in_vain, lack)) =
            (Computed::new(&profile), Default::default());
        observer.stop_pending(false);
        Self {
            address,
            line: line.into(),
            name,
            attached: now,
            profile,
            decoder,
            observer,
            heard,
            computed,
            awaited,
            orders,
            answers,
            is_online,
            in_vain,
            lack,
        }
    }

    /// Takes an exchange that is for it, or for all.
    pub fn hear(&mut self, exchange: &Exchange, now: Duration) {
        let Exchange { request, reply, result, times: (ended, delay), .. } = exchange;
        let overheard = exchange.decode(&mut *self.decoder);
        let shown = |frame| Some(frame).filter(|_| !overheard.is_secret);
        self.observer.frame(FrameKind::Request, shown(&request[..]));
        if let Some(result) = *result {
            let kind = if reply.is_some() { FrameKind::Reply } else { FrameKind::Lost };
            self.observer.frame(kind, shown(reply.as_deref().unwrap_or_default()));
            self.observer.exchanged(result, *delay);
        }
        if overheard.lack.is_some() && self.lack != overheard.lack {
            self.lack = overheard.lack;
            tracing::warn!(line = self.line, device = self.name, "{}", overheard.lack.unwrap_or_default());
        }
        match result {
            Some(ExchangeResult::Ok | ExchangeResult::Refused) => self.answered(*ended),
            Some(_) => {
                self.in_vain = self.in_vain.saturating_add(1);
                if self.in_vain >= IN_VAIN {
                    self.go_offline("the line's master asks it in vain");
                }
            }
            None => {}
        }
        let outcome = || match result.filter(|_| exchange.is_sound) {
            Some(ExchangeResult::Ok) => Outcome::new(Verdict::Ok, "overheard, with the drive's reply"),
            Some(_) => Outcome::new(Verdict::Refused, "overheard, with the drive's refusal"),
            None => Outcome::new(Verdict::Unknown, "overheard, with no reply that is surely its own"),
        };
        for told in &overheard.told {
            self.tell(told, &outcome(), now);
        }
        self.publish(overheard.readings, *ended, now);
    }

    /// Takes bytes that belong to no exchange.
    pub fn hear_stray(&mut self, bytes: &[u8]) {
        self.decoder.hear_stray(bytes);
    }

    fn answered(&mut self, now: Duration) {
        match &mut self.answers {
            Some(answers) if now >= answers.last + Duration::from_secs(1) => answers.hear(now),
            Some(_) => {}
            None => self.answers = Some(Rhythm::new(now)),
        }
        self.in_vain = 0;
        if self.is_online.replace(true) != Some(true) {
            tracing::info!(line = self.line, device = self.name, "online");
            self.observer.presence(Ok(()));
        }
    }

    fn tell(&mut self, told: &Told, outcome: &Outcome, now: Duration) {
        let is_news = !told.is_sure || self.orders.note(told, outcome);
        for (told, outcome) in self.orders.take(Some(&told.place), now) {
            self.observer.overheard(&told, &outcome);
        }
        let is_held =
            told.write.as_ref().is_some_and(|(id, value)| self.observer.latest(*id).as_ref() == Some(value));
        if is_held || outcome.verdict == Verdict::Refused {
            return;
        }
        let is_outdated = |id: &PointId| {
            let (Some(heard), Some(value)) = (self.heard.get_mut(id), self.observer.latest(*id)) else {
                return false;
            };
            // A master may repeat a write in every cycle. A value that it has left alone before stays good.
            heard.before_write.replace(value).is_none() || is_news
        };
        let outdated = told.outdates.iter().copied().filter(is_outdated).collect();
        self.spoil(outdated);
    }

    fn publish(&mut self, mut readings: Vec<(PointId, Reading)>, heard_at: Duration, now: Duration) {
        readings.retain(|(id, _)| self.profile.points.get(*id).is_some_and(|point| point.is_readable()));
        if readings.is_empty() {
            return;
        }
        for (id, reading) in &readings {
            let first = || Heard { rhythm: Rhythm::new(heard_at), is_fresh: true, before_write: None };
            let heard = self.heard.entry(*id).or_insert_with(first);
            heard.rhythm.hear(heard_at);
            heard.is_fresh = true;
            heard.before_write.take_if(|before| !matches!(reading, Reading::Value(value) if value == before));
        }
        let spoilt = self.computed.note(&self.profile, &readings);
        for point in self.computed.unconfirmed() {
            // A parameter that scales it may never be read again.
            let is_live = |id: &PointId| !self.profile.points[*id].path.starts_with("parameters/");
            let inputs = || Computed::sources(&self.profile, &[point]).into_iter().filter(is_live).collect();
            let awaited = self.awaited.entry(point).or_insert_with(inputs);
            awaited.retain(|input| readings.iter().all(|(id, _)| id != input));
            if awaited.is_empty() {
                self.awaited.remove(&point);
                self.computed.confirm(&[point]);
            }
        }
        let is_scan = readings.iter().any(|(id, _)| self.profile.points[*id].rate == Rate::Fast);
        readings.extend(spoilt.into_iter().chain(self.computed.finish(&self.profile)));
        // The others have rested on inputs that have changed.
        let outdated =
            self.awaited.iter().filter(|(_, inputs)| inputs.iter().any(|input| self.is_slow(*input, now)));
        readings.extend(
            outdated
                .filter(|(id, _)| self.observer.latest(**id).is_some())
                .map(|(id, _)| (*id, Reading::Bad)),
        );
        let age = now.saturating_sub(heard_at);
        self.observer.readings(&readings, SystemTime::now() - age);
        if is_scan {
            self.observer.scanned(Instant::now() - age);
        }
    }

    fn is_slow(&self, point: PointId, now: Duration) -> bool {
        self.heard.get(&point).is_none_or(|heard| now > heard.rhythm.last + Duration::from_secs(1))
    }

    fn spoil(&mut self, points: Vec<PointId>) {
        let mut readings: Vec<_> = points.into_iter().map(|id| (id, Reading::Bad)).collect();
        readings.extend(self.computed.note(&self.profile, &readings));
        if !readings.is_empty() {
            self.observer.readings(&readings, SystemTime::now());
        }
    }

    /// Lets time pass.
    pub fn review(&mut self, now: Duration) {
        let first_wait = |id: PointId| {
            if self.profile.points[id].rate.is_polled() && self.profile.points[id].rate != Rate::Parameters {
                STATUS_ONCE
            } else {
                OTHER_ONCE
            }
        };
        let mut overdue = Vec::new();
        for (id, heard) in &mut self.heard {
            if heard.is_fresh && heard.rhythm.is_overdue(now, first_wait(*id)) {
                heard.is_fresh = false;
                overdue.push(*id);
            }
        }
        self.spoil(overdue);
        for (told, outcome) in self.orders.take(None, now) {
            self.observer.overheard(&told, &outcome);
        }
        let is_unasked = match self.answers {
            Some(answers) => now > answers.last + UNASKED && answers.is_overdue(now, UNASKED),
            None => now > self.attached + UNASKED,
        };
        if is_unasked && self.is_online != Some(false) {
            self.lose("no exchange with it is heard; check `address`, `protocol`, `baud` and `framing` with `scan --listen`");
        }
    }

    /// Anything may have been missed.
    pub fn lose_track(&mut self) {
        self.decoder.lose_track();
    }

    /// Its values can no longer be followed.
    pub fn go_offline(&mut self, why: &str) {
        self.decoder.lose_track();
        self.lose(why);
    }

    fn lose(&mut self, why: &str) {
        if self.is_online.replace(false) != Some(false) {
            tracing::warn!(line = self.line, device = self.name, "offline: {why}");
            self.computed = Computed::new(&self.profile);
            self.awaited.clear();
        }
        self.observer.presence(Err(why));
    }

    /// It has left the configuration.
    pub fn close(mut self) {
        for (told, outcome) in self.orders.take(None, Duration::MAX / 2) {
            self.observer.overheard(&told, &outcome);
        }
        self.observer.presence(Err("the gateway no longer listens to it"));
    }
}
