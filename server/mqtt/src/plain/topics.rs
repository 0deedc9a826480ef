//! The names of one gateway's topics.

/// The levels after a device's name that the gateway publishes on or takes commands from.
const RESERVED: [&str; 10] =
    ["set", "call", "online", "telemetry", "event", "status", "parameters", "control", "info", "alarms"];
/// Brokers hang up on a client that publishes to a topic beyond their limits.
const RESPONSE_BYTES: usize = 512;
const RESPONSE_LEVELS: usize = 32;

#[derive(Clone)]
pub struct Topics {
    /// `PREFIX/`
    prefix: String,
    /// `PREFIX/NAME/`
    base: String,
}

impl Topics {
    pub fn new(prefix: &str, name: &str) -> Self {
        Self { prefix: format!("{prefix}/"), base: format!("{prefix}/{name}/") }
    }

    pub fn base(&self) -> &str {
        &self.base
    }

    pub fn online(&self) -> String {
        [&self.base, "online"].concat()
    }

    pub fn of(&self, device: &str, rest: &str) -> String {
        [&self.base, device, "/", rest].concat()
    }

    pub fn command_filters(&self) -> [String; 2] {
        [self.of("+", "set/#"), self.of("+", "call/#")]
    }

    /// Whether a reply may go to this topic of a client's choice. The gateway's rights at the broker must
    /// not serve a client to send commands or forge values, ours or a neighbour's.
    pub fn may_reply_on(&self, topic: &str) -> bool {
        let is_publishable = (1..=RESPONSE_BYTES).contains(&topic.len())
            && topic.split('/').count() <= RESPONSE_LEVELS
            && !topic.contains(|c: char| c.is_control() || "+#".contains(c));
        let is_a_gateways = topic.strip_prefix(&self.prefix).is_some_and(|rest| {
            let mut levels = rest.split('/').skip(1);
            levels.next() == Some("online") || levels.next().is_some_and(|level| RESERVED.contains(&level))
        });
        is_publishable && !is_a_gateways && !topic.starts_with('$') && !topic.starts_with("spBv1.0/")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_stays_off_every_gateways_topics() {
        let topics = Topics::new("a/b", "cell");
        for topic in ["hmi/call/7", "a/b/cell/x/reply", "a/b/cell/x/reply/hmi", "a/b/replies/hmi"] {
            assert!(topics.may_reply_on(topic), "{topic}");
        }
        let ours =
            ["a/b/cell/online", "a/b/cell/x/call/home", "a/b/cell/x/status/speed", "a/b/other/x/set/p"];
        for topic in ours.into_iter().chain(["", "x/#", "$SYS/x", "spBv1.0/g/DCMD/n/d", &"/".repeat(300)]) {
            assert!(!topics.may_reply_on(topic), "{topic}");
        }
    }
}
