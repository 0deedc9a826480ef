//! Retained topics that wait for their turn.

use std::collections::VecDeque;

/// Numbers the devices as they are first seen.
pub type DeviceKey = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    GatewayOnline,
    DeviceOnline(DeviceKey),
    Point(DeviceKey, u32),
    Description(DeviceKey, u32),
}

impl Topic {
    /// The topic that many places further on, in a device's points or in the parts of its description.
    fn after(self, places: u32) -> Option<Self> {
        match self {
            Self::Point(device, id) => Some(Self::Point(device, id + places)),
            Self::Description(device, part) => Some(Self::Description(device, part + places)),
            _ => None,
        }
    }
}

/// First in, first out. A new session has every point of the site waiting, so neighbours are kept as one run: its
/// first topic, and its length.
#[derive(Default)]
pub struct Queue(VecDeque<(Topic, u32)>);

impl Queue {
    pub fn push(&mut self, topic: Topic) {
        match self.0.back_mut() {
            Some((first, length)) if first.after(*length) == Some(topic) => *length += 1,
            _ => self.0.push_back((topic, 1)),
        }
    }

    pub fn pop(&mut self) -> Option<Topic> {
        let Some((first, length)) = self.0.pop_front() else {
            self.0.shrink_to(1024);
            return None;
        };
        if let Some(next) = first.after(1).filter(|_| length > 1) {
            self.0.push_front((next, length - 1));
        }
        Some(first)
    }

    pub fn extend(&mut self, topics: impl IntoIterator<Item = Topic>) {
        topics.into_iter().for_each(|topic| self.push(topic));
    }
}

#[cfg(test)]
mod tests {
    use super::Topic::*;
    use super::*;

    #[test]
    fn neighbours_share_a_place_and_keep_their_order() {
        let topics = [
            Point(1, 4),
            Point(1, 5),
            Point(1, 6),
            Point(2, 7),
            Description(2, 8),
            GatewayOnline,
            GatewayOnline,
        ];
        let mut queue = Queue::default();
        queue.extend(topics);
        assert_eq!(queue.0.len(), 5);
        assert_eq!(std::iter::from_fn(|| queue.pop()).collect::<Vec<_>>(), topics);
    }
}
