//! The retained topics of one session: which are out of date at the broker, and which goes out next.
//! A topic waits as an index, and its payload is made when its turn comes, so it always has the latest value.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{DataType, Point, PointId, Rate};
use drivegate_hub::{Changes, Device, Follower, Hub, Sample, Update, json};
use serde_json::Value as Json;
use tokio::time::Instant;

use super::cleaner::{Paths, Retained};
use super::throttle::Throttle;
use super::topics::Topics;
use crate::connection::{Message, Qos};
use crate::plain::settings::MqttSettings;

/// Live topics have this many turns for each that the others have.
const LIVE_TURNS: u32 = 3;

/// Numbers the devices as they are first seen.
type DeviceKey = u32;

#[derive(Clone, Copy)]
enum Topic {
    GatewayOnline,
    DeviceOnline(DeviceKey),
    Point(DeviceKey, u32),
}

#[derive(Clone, Copy, PartialEq)]
enum TopicState {
    LeftOut,
    Idle,
    Queued,
}

struct DeviceTopics {
    device: Arc<Device>,
    states: Vec<TopicState>,
    is_online_queued: bool,
    /// Only for points that have a limit; with when the value that is held back goes out.
    throttles: HashMap<PointId, (Throttle, Option<Instant>)>,
}

impl DeviceTopics {
    fn published(&self) -> impl Iterator<Item = bool> {
        self.states.iter().map(|state| *state != TopicState::LeftOut)
    }

    fn has_topics_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(self.device.profile(), other.device.profile()) && self.published().eq(other.published())
    }

    fn paths(&self) -> Paths {
        let points = self.device.profile().points.iter().zip(self.published()).filter(|(_, is_out)| *is_out);
        Paths::new(points.map(|(point, _)| point.path.clone()).chain(["online".into()]).collect())
    }
}

pub struct Points {
    settings: Arc<MqttSettings>,
    topics: Topics,
    follower: Follower,
    devices: HashMap<DeviceKey, DeviceTopics>,
    keys: HashMap<String, DeviceKey>,
    next_key: DeviceKey,
    has_new_topics: bool,
    /// `online`, status and alarms, which must not wait for thousands of parameters.
    live: VecDeque<Topic>,
    other: VecDeque<Topic>,
    turn: u32,
    held: BTreeSet<(Instant, DeviceKey, PointId)>,
}

/// Whether this point has a topic.
fn has_topic(settings: &MqttSettings, device: &str, point: &Point) -> bool {
    settings.point_topics && point.is_readable() && settings.points.includes(device, &point.path)
}

/// An `online` topic's message.
pub fn online(settings: &MqttSettings, topic: String, is_online: bool) -> Message {
    let payload = if is_online { "true" } else { "false" }.into();
    Message { topic, payload, qos: Qos::AtLeastOnce, retain: settings.retain, ..Message::default() }
}

fn is_live(point: &Point) -> bool {
    point.is_status() || matches!(point.rate, Rate::Fast | Rate::Slow)
}

fn throttle(settings: &MqttSettings, device: &str, point: &Point) -> Option<Throttle> {
    let is_quantity = point.data_type != DataType::Boolean && point.names.is_none();
    let deadband = if is_quantity { settings.deadband(device, &point.path) } else { 0.0 };
    let min_interval = if is_live(point) { settings.min_interval } else { Duration::ZERO };
    (deadband > 0.0 || !min_interval.is_zero())
        .then(|| Throttle::new(min_interval, deadband, settings.settle))
}

impl Points {
    /// Everything is out of date. The gateway's `online` comes after the live topics, so that a consumer who
    /// sees it does not trust the values of an earlier run.
    pub fn new(hub: &Hub, settings: Arc<MqttSettings>, topics: Topics) -> Self {
        let mut points = Self {
            follower: hub.follow(),
            devices: HashMap::new(),
            keys: HashMap::new(),
            next_key: 0,
            has_new_topics: true,
            live: VecDeque::new(),
            other: VecDeque::new(),
            turn: 0,
            held: BTreeSet::new(),
            settings,
            topics,
        };
        points.take_updates(hub.roster().devices.len());
        points.announce();
        points
    }

    /// Has the gateway's `online` published.
    pub fn announce(&mut self) {
        self.live.push_back(Topic::GatewayOnline);
    }

    /// Waits until there may be more to publish. Safe to cancel.
    pub async fn changed(&mut self) {
        let due = self.held.first().map(|(time, ..)| *time);
        tokio::select! {
            update = self.follower.next() => self.apply(update),
            () = crate::timer::sleep_until(due) => {}
        }
    }

    /// Takes in what has changed, at most once for each device.
    pub fn catch_up(&mut self) {
        self.take_updates(self.devices.len());
        let now = Instant::now();
        while let Some(&(_, key, id)) = self.held.first().filter(|(time, ..)| *time <= now) {
            self.held.pop_first();
            self.queue(key, id);
        }
    }

    fn take_updates(&mut self, most: usize) {
        for _ in 0..most {
            let Some(update) = self.follower.try_next() else { return };
            self.apply(update);
        }
    }

    /// Every device's retained topics, if devices have come or gone since the last call.
    pub fn new_topics(&mut self) -> Option<Retained> {
        if !std::mem::take(&mut self.has_new_topics) {
            return None;
        }
        let mut made: Vec<(&DeviceTopics, Paths)> = Vec::new();
        let topics = self.devices.values().map(|followed| {
            let shared = made.iter().find(|(other, _)| other.has_topics_of(followed));
            let paths = shared.map(|(_, paths)| paths.clone()).unwrap_or_else(|| {
                let paths = followed.paths();
                made.push((followed, paths.clone()));
                paths
            });
            (followed.device.name().to_owned(), paths)
        });
        Some(topics.collect())
    }

    fn apply(&mut self, update: Update) {
        let Changes { device, presence, points, .. } = match update {
            Update::Changed(changes) => changes,
            Update::Removed { device, successor } => {
                self.keys.remove(device.name()).and_then(|key| self.devices.remove(&key));
                self.has_new_topics = true;
                successor.map(|successor| self.adopt(successor));
                return;
            }
        };
        let key = self.keys.get(device.name()).copied().unwrap_or_else(|| self.adopt(device));
        if let Some(followed) = self.devices.get_mut(&key).filter(|_| presence.is_some())
            && !std::mem::replace(&mut followed.is_online_queued, true)
        {
            self.live.push_back(Topic::DeviceOnline(key));
        }
        let now = Instant::now();
        for (id, sample) in points {
            if self.is_due(key, id, &sample, now) {
                self.queue(key, id);
            }
        }
    }

    fn adopt(&mut self, device: Arc<Device>) -> DeviceKey {
        let (key, name, points) = (self.next_key, device.name(), &device.profile().points);
        (self.next_key, self.has_new_topics) = (key.wrapping_add(1), true);
        let state = |point| {
            if has_topic(&self.settings, name, point) { TopicState::Idle } else { TopicState::LeftOut }
        };
        let states: Vec<_> = points.iter().map(state).collect();
        let published = points.iter().enumerate().filter(|(id, _)| states[*id] == TopicState::Idle);
        let throttles = published
            .filter_map(|(id, point)| Some((id, (throttle(&self.settings, name, point)?, None))))
            .collect();
        self.keys.insert(name.into(), key);
        self.devices.insert(key, DeviceTopics { device, states, is_online_queued: false, throttles });
        key
    }

    /// Whether a new sample goes out now. If it is to go later, that is arranged.
    fn is_due(&mut self, key: DeviceKey, id: PointId, sample: &Sample, now: Instant) -> bool {
        let throttled = self.devices.get_mut(&key).and_then(|followed| followed.throttles.get_mut(&id));
        let Some((throttle, held)) = throttled else { return true };
        if let Some(time) = held.take() {
            self.held.remove(&(time, key, id));
        }
        let Some(due) = throttle.due(sample, now) else { return false };
        if due > now {
            *held = Some(due);
            self.held.insert((due, key, id));
        }
        due <= now
    }

    fn queue(&mut self, key: DeviceKey, id: PointId) {
        let Some(followed) =
            self.devices.get_mut(&key).filter(|followed| followed.states[id] == TopicState::Idle)
        else {
            return;
        };
        followed.states[id] = TopicState::Queued;
        let queue =
            if is_live(&followed.device.profile().points[id]) { &mut self.live } else { &mut self.other };
        queue.push_back(Topic::Point(key, id as u32));
    }

    /// The next message to publish.
    pub fn pop(&mut self) -> Option<Message> {
        loop {
            self.turn = (self.turn + 1) % (LIVE_TURNS + 1);
            let queues = if self.turn == 0 {
                [&mut self.other, &mut self.live]
            } else {
                [&mut self.live, &mut self.other]
            };
            let Some(topic) = queues.into_iter().find_map(VecDeque::pop_front) else {
                self.other.shrink_to(1024);
                return None;
            };
            if let Some(message) = self.message(topic) {
                return Some(message);
            }
        }
    }

    /// `None` if its device has left.
    fn message(&mut self, topic: Topic) -> Option<Message> {
        match topic {
            Topic::GatewayOnline => Some(online(&self.settings, self.topics.online(), true)),
            Topic::DeviceOnline(key) => {
                let DeviceTopics { device, is_online_queued, .. } = self.devices.get_mut(&key)?;
                *is_online_queued = false;
                Some(online(&self.settings, self.topics.of(device.name(), "online"), device.is_online()))
            }
            Topic::Point(key, id) => {
                let (DeviceTopics { device, states, throttles, .. }, id) =
                    (self.devices.get_mut(&key)?, id as usize);
                let (point, sample) = (&device.profile().points[id], device.sample(id));
                states[id] = TopicState::Idle;
                if let Some((throttle, held)) = throttles.get_mut(&id) {
                    throttle.published(&sample, Instant::now());
                    held.take().map(|time| self.held.remove(&(time, key, id)));
                }
                Some(Message {
                    topic: self.topics.of(device.name(), &point.path),
                    payload: serde_json::to_vec(&Json::Object(json::from_sample(point, &sample)))
                        .ok()?
                        .into(),
                    retain: self.settings.retain,
                    ..Message::default()
                })
            }
        }
    }
}
