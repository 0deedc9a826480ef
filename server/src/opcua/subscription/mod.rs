//! Subscriptions (OPC 10000-4, Subscription and MonitoredItem Service Sets).
//!
//! A session's task ticks its subscriptions. At a tick, each asks the devices that it watches what has changed,
//! and samples only those items, so its cost follows the changes and not the number of items.

mod demand;
mod item;
pub mod item_services;
mod items;
pub mod methods;
mod publisher;
pub mod services;

use std::collections::VecDeque;
use std::time::Duration;

use opcua::types::{
    BinaryEncodable, DataChangeNotification, DateTime, EventNotificationList, ExtensionObject,
    NotificationMessage, PublishResponse, StatusCode,
};
use tokio::time::Instant;

pub use self::demand::tell_lines;
use self::item::Notification;
use self::items::Items;
pub use self::publisher::Publisher;
use super::limits::{self, FASTEST, LINGER};
use super::space::View;
use super::transport::{Answer, Body, Form, context};

/// Room in a response for all but its notifications.
const FRAME_BYTES: usize = 2048;

/// A subscription's timing, as revised.
#[derive(Clone, Copy)]
struct Pace {
    interval: Duration,
    keep_alive_count: u32,
    lifetime_count: u32,
    most_notifications: usize,
    priority: u8,
}

impl Pace {
    /// Revises what a client asks for, so that a subscription outlives it by at most [`LINGER`].
    fn new(
        interval_ms: f64,
        keep_alive_count: u32,
        lifetime_count: u32,
        notifications: u32,
        priority: u8,
    ) -> Self {
        let interval = limits::duration_within(interval_ms, FASTEST..=LINGER / 3);
        let most_cycles = (LINGER.div_duration_f64(interval) as u32).max(3);
        let keep_alive_count = if keep_alive_count == 0 { 10 } else { keep_alive_count }.min(most_cycles / 3);
        let most_notifications = match notifications {
            0 => limits::NOTIFICATIONS_PER_MESSAGE,
            most => limits::NOTIFICATIONS_PER_MESSAGE.min(most as usize),
        };
        // At a short interval, a client's usual count would not last through one pause of a busy machine.
        let least_cycles =
            (3 * keep_alive_count).max(Duration::from_secs(5).div_duration_f64(interval) as u32);
        let lifetime_count = lifetime_count.max(least_cycles).min(most_cycles);
        Self { interval, keep_alive_count, lifetime_count, most_notifications, priority }
    }
}

struct Subscription {
    pace: Pace,
    is_enabled: bool,
    items: Items,
    next_sample: Instant,
    next_cycle: Instant,
    /// Cycles since it last sent anything, and since its client last showed that it is there.
    silent_cycles: u32,
    neglected_cycles: u32,
    /// Since when it has had something to send.
    due_since: Option<Instant>,
    next_sequence: u32,
    /// The responses that the client has not acknowledged, by their sequence numbers.
    unacknowledged: VecDeque<(u32, Body)>,
}

impl Subscription {
    fn new(view: &View<'_>, pace: Pace, is_enabled: bool) -> Self {
        let first = Instant::now() + pace.interval;
        Self {
            pace,
            is_enabled,
            items: Items::new(view),
            next_sample: first,
            next_cycle: first,
            // The first cycle sends a message, to show that the subscription works.
            silent_cycles: pace.keep_alive_count,
            neglected_cycles: 0,
            due_since: None,
            next_sequence: 1,
            unacknowledged: VecDeque::new(),
        }
    }

    /// Samples, and ends a publishing cycle, if it is time to. Says when to come back.
    fn tick(&mut self, view: &View<'_>, now: Instant, is_awaited: bool) -> Instant {
        let step = self.items.fastest_queue().min(self.pace.interval);
        let ends_cycle = self.next_cycle <= now;
        if ends_cycle || self.next_sample <= now {
            self.items.sample(view, now, step);
            self.next_sample = following(self.next_sample, step, now);
        }
        if ends_cycle {
            self.next_cycle = following(self.next_cycle, self.pace.interval, now);
            self.neglected_cycles = if is_awaited { 0 } else { self.neglected_cycles + 1 };
            self.silent_cycles = self.silent_cycles.saturating_add(1);
            if self.has_news() || self.silent_cycles >= self.pace.keep_alive_count {
                self.due_since.get_or_insert(now);
            }
        }
        self.next_sample =
            if step < self.pace.interval { self.next_sample.min(now + step) } else { self.next_cycle };
        self.next_sample.min(self.next_cycle)
    }

    fn has_news(&self) -> bool {
        self.is_enabled && self.items.has_notifications()
    }

    fn has_expired(&self) -> bool {
        self.neglected_cycles >= self.pace.lifetime_count
    }

    fn sequence_numbers(&self) -> Vec<u32> {
        self.unacknowledged.iter().map(|(number, _)| *number).collect()
    }

    /// The response to a Publish request: notifications, or else a keep-alive.
    fn respond(&mut self, id: u32, form: Form, results: Vec<StatusCode>) -> Answer {
        let data = self.take_notifications(form.most_bytes.saturating_sub(FRAME_BYTES + 4 * results.len()));
        let (sequence_number, is_keep_alive) = (self.next_sequence, data.is_empty());
        (self.silent_cycles, self.neglected_cycles) = (0, 0);
        self.due_since = self.has_news().then(Instant::now);
        let mut available = Vec::new();
        if !is_keep_alive {
            self.next_sequence = sequence_number.checked_add(1).unwrap_or(1);
            self.make_room();
            available.push(sequence_number);
        }
        let response = Body::new(&PublishResponse {
            response_header: form.header(),
            subscription_id: id,
            available_sequence_numbers: Some([self.sequence_numbers(), available].concat()),
            more_notifications: self.has_news(),
            notification_message: NotificationMessage {
                sequence_number,
                publish_time: DateTime::now(),
                notification_data: Some(data),
            },
            results: Some(results),
            diagnostic_infos: None,
        })?;
        if !is_keep_alive {
            self.unacknowledged.push_back((sequence_number, response.clone()));
        }
        Ok(response)
    }

    fn make_room(&mut self) {
        let mut bytes: usize = self.unacknowledged.iter().map(|(_, response)| response.0.len()).sum();
        while (self.unacknowledged.len() >= limits::UNACKNOWLEDGED_MESSAGES
            || bytes > limits::UNACKNOWLEDGED_BYTES)
            && let Some((_, oldest)) = self.unacknowledged.pop_front()
        {
            bytes -= oldest.0.len();
        }
    }

    /// As many notifications as the client takes in one message of `bytes`.
    fn take_notifications(&mut self, bytes: usize) -> Vec<ExtensionObject> {
        let (mut values, mut events, context) = (Vec::new(), Vec::new(), context(usize::MAX));
        let mut room = bytes.min(limits::UNACKNOWLEDGED_BYTES);
        while self.is_enabled
            && values.len() + events.len() < self.pace.most_notifications
            && let Some(notification) = self.items.peek()
        {
            let length = match &notification {
                Notification::Value(value) => value.byte_len(&context.context()),
                Notification::Event(event) => event.byte_len(&context.context()),
            };
            if length > room && values.len() + events.len() > 0 {
                break;
            }
            room = room.saturating_sub(length);
            self.items.pop();
            match notification {
                Notification::Value(value) => values.push(value),
                Notification::Event(event) => events.push(event),
            }
        }
        let values = (!values.is_empty()).then(|| {
            ExtensionObject::new(DataChangeNotification {
                monitored_items: Some(values),
                diagnostic_infos: None,
            })
        });
        let events = (!events.is_empty())
            .then(|| ExtensionObject::new(EventNotificationList { events: Some(events) }));
        values.into_iter().chain(events).collect()
    }
}

/// The time one `period` after `last`. Periods that were missed are not made up for.
fn following(last: Instant, period: Duration, now: Instant) -> Instant {
    if last + period > now { last + period } else { now + period }
}
