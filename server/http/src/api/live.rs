//! The live stream of values and of the site's status.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use drivegate_core::Profile;
use drivegate_core::text::comma_separated;
use drivegate_hub::{Changes, Follower, Update};
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, Interval, sleep_until};

use super::common::find_device;
use super::events::{Feed, event, heartbeat, respond};
use super::input::Query;
use super::status::{Meter, state_and_reason};
use super::values::{Selection, by_path};
use crate::app::App;
use crate::auth::Reader;
use crate::problem::Problem;

/// A large site's first values go out in pieces of about this size.
const BATCH_BYTES: usize = 32 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Options {
    devices: String,
    points: String,
    interval_ms: u16,
    values: bool,
    status: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { devices: String::new(), points: String::new(), interval_ms: 100, values: true, status: false }
    }
}

pub async fn stream(
    State(app): State<App>,
    Reader(requester): Reader,
    Query(options): Query<Options>,
) -> Result<Response, Problem> {
    if !(10..=60_000).contains(&options.interval_ms) {
        return Err(Problem::invalid("interval_ms is from 10 to 60000"));
    }
    let names: Vec<_> = comma_separated(&options.devices).map(String::from).collect();
    let devices = match names.is_empty() {
        true => app.context.hub.roster().devices.clone(),
        false => names.iter().map(|name| find_device(&app, name)).collect::<Result<_, _>>()?,
    };
    let mut profiles: Vec<&Profile> = devices.iter().map(|device| &**device.profile()).collect();
    profiles.sort_by_key(|profile| std::ptr::from_ref(*profile).addr());
    profiles.dedup_by(|one, other| std::ptr::eq(*one, *other));
    let selection = Selection::parse(&options.points)?;
    selection.check(&profiles)?;
    let live = Live {
        follower: options.values.then(|| app.context.hub.follow()),
        meter: options.status.then(Meter::default),
        interval: Duration::from_millis(options.interval_ms.into()),
        not_before: Instant::now(),
        heartbeat: heartbeat(),
        has_begun: false,
        selected: HashMap::new(),
        left_in_round: 0,
        app: app.clone(),
        names,
        selection,
    };
    respond(app, requester, live)
}

struct Live {
    app: App,
    follower: Option<Follower>,
    meter: Option<Meter>,
    names: Vec<String>,
    selection: Selection,
    /// What the selection means for each profile, by the profile's address, which the entry keeps taken.
    selected: HashMap<usize, (Arc<Profile>, Vec<bool>)>,
    interval: Duration,
    not_before: Instant,
    /// A round gives each device one turn, and then rests for the interval.
    left_in_round: usize,
    heartbeat: Interval,
    /// The status comes before any value.
    has_begun: bool,
}

impl Feed for Live {
    async fn next(&mut self) -> Option<String> {
        let mut events = String::new();
        while events.is_empty() {
            let update = async {
                let Some(follower) = &mut self.follower else { return std::future::pending().await };
                sleep_until(self.not_before).await;
                follower.next().await
            };
            tokio::select! {
                biased;
                _ = self.heartbeat.tick() => events = match &mut self.meter {
                    Some(meter) => event("status", &meter.report(&self.app)),
                    None => event("heartbeat", &json!({})),
                },
                update = update, if self.has_begun => events = self.round(update),
            }
        }
        self.has_begun = true;
        Some(events)
    }
}

impl Live {
    fn round(&mut self, first: Update) -> String {
        if self.left_in_round == 0 {
            self.left_in_round = self.app.context.hub.roster().devices.len().max(1);
        }
        let (mut events, mut update) = (String::new(), Some(first));
        while let Some(news) = update {
            events += &self.describe(news).unwrap_or_default();
            self.left_in_round -= 1;
            if self.left_in_round > 0 && events.len() >= BATCH_BYTES {
                return events;
            }
            update = self.follower.as_mut().filter(|_| self.left_in_round > 0).and_then(Follower::try_next);
        }
        (self.left_in_round, self.not_before) = (0, Instant::now() + self.interval);
        events
    }

    fn is_wanted(&self, name: &str) -> bool {
        self.names.is_empty() || self.names.iter().any(|wanted| wanted == name)
    }

    fn describe(&mut self, update: Update) -> Option<String> {
        match update {
            Update::Changed(changes) if self.is_wanted(changes.device.name()) => {
                self.describe_changes(changes)
            }
            Update::Removed { device, successor } if self.is_wanted(device.name()) => {
                self.selected.clear();
                Some(event("removed", &json!({ "device": device.name(), "replaced": successor.is_some() })))
            }
            _ => None,
        }
    }

    fn describe_changes(&mut self, changes: Changes) -> Option<String> {
        let Changes { device, is_first, presence, mut points, .. } = changes;
        let profile = device.profile();
        let (_, selected) = self.selected.entry(Arc::as_ptr(profile).addr()).or_insert_with(|| {
            (profile.clone(), self.selection.apply(profile).map(|(selected, _)| selected).unwrap_or_default())
        });
        points.retain(|(id, _)| selected.get(*id) == Some(&true));
        if points.is_empty() && presence.is_none() {
            return None;
        }
        let (state, reason) = state_and_reason(presence.unwrap_or_else(|| device.presence()));
        let values = by_path(profile, points);
        let news = json!({ "device": device.name(), "state": state, "reason": reason, "first": is_first, "values": values });
        Some(event("values", &news))
    }
}
