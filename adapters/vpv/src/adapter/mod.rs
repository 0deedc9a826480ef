//! The adapter for one VPV.

mod commands;
mod commissioning;
mod history;
mod parameters;
mod reading;
mod scan;
mod scan_plan;
mod signals;
mod state;
mod stop;
mod wire;

use std::time::Duration;

use drivegate_core::listening::{Framer, Listener};
use drivegate_core::{
    Advice, Cause, Command, Done, Drive, Fault, Finding, Link, Ping, PointId, Stop, Symptom, Turn, Value,
    async_trait,
};

pub use self::commands::COMMANDS;
pub use self::parameters::VOLATILE_WRITES;
use self::state::HistoryHead;
pub use self::state::Vpv;
pub use self::wire::ACK_READS;
use crate::codec::{Digits, Request};
use crate::layout::Place;
use crate::map::{self, Parameter, Signal};
use crate::order::WordOrder;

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

    fn listener(&self) -> Option<Listener> {
        Some(crate::listener::listener(&self.setup))
    }

    fn overhear(&self, bytes: &[u8]) -> Option<(usize, u8)> {
        crate::listener::Frames.request(bytes).found()
    }

    async fn clean_up(&self, link: &dyn Link, mark: &str) -> Result<(), Fault> {
        self.release_marked(link, mark).await
    }

    fn jogs_despite_fault(&self, direction: i64) -> bool {
        let [alarms, ..] = &self.histories;
        alarms.present.get().and_then(|[code, _]| map::way_back(code)) == Some(direction)
    }

    fn advise(&self, symptom: Symptom<'_>) -> Option<Advice> {
        self.advice(symptom)
    }

    async fn verify(&self, link: &dyn Link) -> Result<Vec<Finding>, Fault> {
        self.findings(link).await
    }

    fn went_offline(&self) {
        self.wire.forget();
        self.blocks_only_until.take();
        self.histories.iter().for_each(HistoryHead::forget);
        self.uses_volatile_copy.set(false);
        self.watchdog.set(None);
    }

    fn watchdog(&self) -> Option<Duration> {
        self.watchdog.get()
    }
}
