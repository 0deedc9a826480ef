//! Has the lines poll what connected clients monitor, at its sampling interval.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::space::Drives;
use crate::stack::heavy::run_heavy;
use crate::stack::services::Stack;

/// The least pause between two counts, so that a burst of requests costs few.
const PAUSE: Duration = Duration::from_millis(50);

/// Counts the demand afresh whenever it may have changed, so no way for an item to end can be missed.
pub async fn tell_lines(stack: Stack, drives: Arc<Drives>) {
    let server = &stack.server;
    let mut roster = drives.context.hub.watch_roster();
    loop {
        tokio::select! {
            () = server.demand_changed.notified() => {}
            Ok(()) = roster.changed() => {}
        }
        let start = Instant::now();
        run_heavy(server.gauges.monitored_items.get() > 10_000, || count(&stack, &drives));
        tokio::time::sleep(PAUSE + 10 * start.elapsed()).await;
    }
}

fn count(Stack { server, sessions, .. }: &Stack, drives: &Drives) {
    let model = drives.model();
    let mut wanted = vec![BTreeMap::new(); model.roster.devices.len()];
    let mut sessions = sessions.all();
    sessions.retain(|session| session.is_connected());
    server.gauges.sessions.set(sessions.len() as i64);
    for session in sessions {
        let (mut publisher, view) = (session.publisher.lock(), drives.view(session.viewer(server)));
        if !Arc::ptr_eq(&view.model, &model) {
            // A reload has come between, and another count follows it.
            return;
        }
        for subscription in publisher.subscriptions.values_mut() {
            for (device, point, interval) in subscription.items.demand(&view) {
                let shortest: &mut Duration = wanted[device].entry(point).or_insert(interval);
                *shortest = interval.min(*shortest);
            }
        }
    }
    for (device, intervals) in model.roster.devices.iter().zip(wanted) {
        device.watch(intervals);
    }
}
