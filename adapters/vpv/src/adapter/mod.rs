//! The adapter for one VPV.

mod commands;
mod history;
mod parameters;
mod reading;
mod scan;
mod signals;
mod stop;
mod wire;

use std::cell::Cell;
use std::time::Duration;

use drivegate_core::{
    Cause, Command, Done, Drive, Fault, Link, Ping, PointId, Setup, Stop, Turn, Value, async_trait,
};

use crate::codec::{Digits, ENQ, Request};
use crate::layout::{Layout, Place};
use crate::map::{self, Parameter, Signal};
use crate::{VOLATILE_WRITES, WordOrder};

pub use commands::COMMANDS;

pub struct Vpv {
    setup: Setup,
    layout: Layout,
    wire: wire::Wire,
    /// When P701 last showed that the word order holds.
    order_seen: Cell<Duration>,
    scan_plan: scan::ScanPlan,
    /// Until when the scan does without MN, after the drive refused it.
    blocks_only_until: Cell<Duration>,
    histories: [history::Seen; 3],
    /// Whether parameters are read and written in their volatile copy.
    uses_volatile_copy: Cell<bool>,
    watchdog: Cell<Option<Duration>>,
    /// How many jobs are pulsing ZCAN: a stop runs beside `disable`, and beside a clean-up.
    cancels: Cell<u32>,
}

impl Vpv {
    pub fn new(setup: Setup) -> Self {
        Self {
            layout: Layout::new(&setup.profile),
            wire: wire::Wire::new(&setup),
            order_seen: Cell::default(),
            scan_plan: scan::ScanPlan::new(&setup),
            blocks_only_until: Cell::default(),
            histories: Default::default(),
            uses_volatile_copy: Cell::new(false),
            watchdog: Cell::new(None),
            cancels: Cell::new(0),
            setup,
        }
    }

    /// The manual only implies that R5000 on mirrors the parameters. If it did not, changing one digit
    /// there would wipe the others, so P701 must be found in it first.
    async fn find_volatile_copy(&self, link: &dyn Link) -> Result<(), Fault> {
        let copy = map::LINE_SETTINGS.plus(map::VOLATILE_COPY);
        let words = self.wire.read_pair(&mut *link.turn().await?, copy).await?;
        self.uses_volatile_copy.set(words == self.wire.known()?.p701);
        if !self.uses_volatile_copy.get() {
            link.warn(parameters::NO_VOLATILE_COPY);
        }
        Ok(())
    }
}

fn order_name(order: WordOrder) -> &'static str {
    if order == WordOrder::LowFirst { "low_word_first" } else { "high_word_first" }
}

#[async_trait(?Send)]
impl Drive for Vpv {
    async fn probe(&self, link: &dyn Link) -> Result<(), Fault> {
        self.ping(&mut *link.turn().await?, Ping::First).await
    }

    async fn ping(&self, turn: &mut dyn Turn, kind: Ping) -> Result<(), Fault> {
        // No other read has one of these lengths.
        let request = Request::ReadWords(Digits::Four, map::OUTPUTS, if kind == Ping::First { 1 } else { 3 });
        match self.wire.read(turn, &request, 0).await {
            Ok(_) | Err(Fault::Refused(_)) => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    async fn connect(&self, link: &dyn Link) -> Result<(), Fault> {
        self.detect_order(link).await?;
        if self.setup.options.is_set(VOLATILE_WRITES) {
            self.find_volatile_copy(link).await?;
        }
        self.read_and_publish(link, Place::new(map::WATCHDOG, 2)).await?;
        Ok(())
    }

    async fn scan(&self, link: &dyn Link) -> Result<(), Fault> {
        self.scan_fast_points(link).await
    }

    async fn read(&self, link: &dyn Link, points: &[PointId]) -> Result<(), Fault> {
        self.read_points(link, points).await
    }

    async fn write(&self, link: &dyn Link, id: PointId, value: &Value) -> Done {
        let point = self.setup.profile.points.get(id).filter(|point| point.access.is_some());
        let target = point.and_then(|point| Some((point, point.table.as_str(), point.at?)));
        if let Some((point, "R", at)) = target
            && let Some(parameter) = Parameter::at(at)
        {
            return self.write_parameter(link, point, parameter, value).await;
        }
        if let Some((_, "X", at)) = target
            && let (Some(signal), Value::Bool(level)) = (Signal::at(at), value)
        {
            return self.write_signal(link, id, signal, *level).await;
        }
        let message = "only listed parameters and named remote signals can be written; nothing allows more";
        Err(Fault::Invalid(Cause::NotWritable, message.into()))
    }

    async fn call(&self, link: &dyn Link, command: &Command, arguments: &[Value]) -> Done {
        let done = self.run(link, &command.name, arguments.first().and_then(Value::as_i64)).await;
        self.reread_signals(link);
        done
    }

    async fn stop(&self, link: &dyn Link, how: Stop) -> Done {
        let done = self.stop_motor(link, how).await;
        self.reread_signals(link);
        done
    }

    fn stop_notes(&self) -> String {
        self.wire.last_order.get().map(|order| order_name(order).into()).unwrap_or_default()
    }

    fn recall_stop_notes(&self, notes: &str) {
        self.wire.last_order.set(WordOrder::BOTH.into_iter().find(|&order| order_name(order) == notes));
    }

    fn is_safe(&self, frame: &[u8]) -> Option<bool> {
        Some(self.wire.is_safe(frame))
    }

    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        let length = bytes.strip_prefix(&[ENQ])?.iter().position(|&byte| byte == b'\n')? + 2;
        Some((length, Request::decode(bytes.get(..length)?).ok()?.0))
    }

    async fn clean_up(&self, link: &dyn Link, mark: &str) -> Result<(), Fault> {
        self.release_marked(link, mark).await
    }

    fn went_offline(&self) {
        self.wire.forget();
        self.blocks_only_until.take();
        self.histories.iter().for_each(history::Seen::forget);
        self.uses_volatile_copy.set(false);
        self.watchdog.set(None);
    }

    fn watchdog(&self) -> Option<Duration> {
        self.watchdog.get()
    }
}
