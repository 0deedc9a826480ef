//! The retained topics of one session: which are out of date at the broker, and which goes out next.
//! A topic waits as an index, and its payload is made when its turn comes, so it always has the latest value.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Point, PointId, Rate};
use drivegate_hub::{Changes, Device, Follower, Hub, Sample, Update, json};
use serde_json::Value as Json;
use tokio::time::Instant;

use super::cleaner::{Paths, Retained};
use super::description;
use super::queue::{DeviceKey, Queue, Topic};
use super::topics::Topics;
use crate::connection::{LATEST_ONLY, Message, Qos};
use crate::plain::settings::MqttSettings;
use crate::throttle::{self, Throttle};

/// Live topics have this many turns for each that the others have.
const LIVE_TURNS: u32 = 3;

/// How long a topic waits after its message could not be sent.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
enum TopicState {
    LeftOut,
    Idle,
    Queued,
}

struct DeviceTopics {
    device: Arc<Device>,
    /// What its topics begin with.
    base: String,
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

    fn paths(&self, settings: &MqttSettings) -> Paths {
        let points = self.device.profile().points.iter().zip(self.published()).filter(|(_, is_out)| *is_out);
        let others = ["online".into()].into_iter().chain(description::topics(settings, &self.device));
        Paths::new(points.map(|(point, _)| point.path.clone()).chain(others).collect())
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
    live: Queue,
    other: Queue,
    /// Descriptions wait for all the rest.
    last: Queue,
    popped: Option<Topic>,
    failed: BTreeSet<Topic>,
    retry_at: Option<Instant>,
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
    Message {
        topic,
        payload,
        qos: Qos::AtLeastOnce,
        retain: settings.retain,
        token: LATEST_ONLY,
        correlation: None,
    }
}

fn is_live(point: &Point) -> bool {
    point.is_status() || matches!(point.rate, Rate::Fast | Rate::Slow)
}

fn throttle(settings: &MqttSettings, device: &str, point: &Point) -> Option<Throttle> {
    let deadband = settings.deadbands.of(device, point);
    let min_interval =
        if is_live(point) && !throttle::is_urgent(point) { settings.min_interval } else { Duration::ZERO };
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
            live: Queue::default(),
            other: Queue::default(),
            last: Queue::default(),
            popped: None,
            failed: BTreeSet::new(),
            retry_at: None,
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
        self.live.push(Topic::GatewayOnline);
    }

    /// Waits until there may be more to publish. Safe to cancel.
    pub async fn changed(&mut self) {
        let due = self.held.first().map(|(time, ..)| *time).into_iter().chain(self.retry_at).min();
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
        if self.retry_at.take_if(|time| *time <= now).is_some() {
            self.last.extend(std::mem::take(&mut self.failed));
        }
    }

    /// The message that [`Self::pop`] has just given could not be sent. Its topic must not stay out of date.
    pub fn retry(&mut self) {
        self.failed.extend(self.popped);
        self.retry_at.get_or_insert_with(|| Instant::now() + RETRY);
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
                let paths = followed.paths(&self.settings);
                made.push((followed, paths.clone()));
                paths
            });
            (followed.base.clone(), paths)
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
            self.live.push(Topic::DeviceOnline(key));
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
        self.last.extend(
            (0..)
                .zip(description::topics(&self.settings, &device))
                .map(|(part, _)| Topic::Description(key, part)),
        );
        self.devices.insert(
            key,
            DeviceTopics {
                base: self.topics.of(&device),
                device,
                states,
                is_online_queued: false,
                throttles,
            },
        );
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
        queue.push(Topic::Point(key, id as u32));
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
            self.popped = queues.into_iter().chain([&mut self.last]).find_map(Queue::pop);
            let topic = self.popped?;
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
                let DeviceTopics { device, base, is_online_queued, .. } = self.devices.get_mut(&key)?;
                *is_online_queued = false;
                Some(online(&self.settings, base.clone() + "online", device.is_online()))
            }
            Topic::Description(key, part) => {
                let DeviceTopics { device, base, .. } = self.devices.get(&key)?;
                let topic = base.clone() + &description::topic(part as usize);
                let payload = description::describe(&self.settings, device, part as usize).into();
                Some(Message { topic, payload, retain: self.settings.retain, ..Message::default() })
            }
            Topic::Point(key, id) => {
                let (DeviceTopics { device, base, states, throttles, .. }, id) =
                    (self.devices.get_mut(&key)?, id as usize);
                let (point, sample) = (&device.profile().points[id], device.sample(id));
                states[id] = TopicState::Idle;
                if let Some((throttle, held)) = throttles.get_mut(&id) {
                    throttle.published(&sample, Instant::now());
                    held.take().map(|time| self.held.remove(&(time, key, id)));
                }
                Some(Message {
                    topic: [base.as_str(), &point.path].concat(),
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
