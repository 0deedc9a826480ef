//! The standard's methods that act on a subscription.
//!
//! | Result | When |
//! |---|---|
//! | BadSubscriptionIdInvalid, BadUserAccessDenied | No session has the subscription; or another has |
//! | BadMonitoredItemIdInvalid | ConditionRefresh2: it has no such item for events |

use std::sync::Arc;

use opcua::types::{MethodId, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant};

use super::client::DriveClient;
use super::events;
use super::inputs::{Outputs, ids};
use crate::stack::subscription::Subscription;

/// Runs `method`; `None` for a method of another kind.
pub fn call(
    client: &DriveClient<'_>,
    object: &NodeId,
    method: MethodId,
    inputs: &[Variant],
) -> Option<Outputs> {
    // The standard wants a refresh called on ConditionType. Clients also name a subtype, or their notifier.
    let may_refresh = client.drives.standard.nodes.is_subtype_of(object, &ObjectTypeId::ConditionType.into())
        || client.view.has_events(object);
    Some(match method {
        MethodId::ConditionType_ConditionRefresh if may_refresh => {
            ids(inputs).and_then(|[id]| with_subscription(client, id, |found| refresh(client, found, None)))
        }
        MethodId::ConditionType_ConditionRefresh2 if may_refresh => ids(inputs)
            .and_then(|[id, item]| with_subscription(client, id, |found| refresh(client, found, Some(item)))),
        MethodId::Server_ResendData if *object == ObjectId::Server => ids(inputs).and_then(|[id]| {
            with_subscription(client, id, |subscription| {
                subscription.items.resend();
                Ok(Vec::new())
            })
        }),
        MethodId::Server_GetMonitoredItems if *object == ObjectId::Server => ids(inputs).and_then(|[id]| {
            with_subscription(client, id, |subscription| {
                let items = subscription.items.iter().map(|(id, item)| (id, item.settings.handle));
                let (ids, handles): (Vec<_>, Vec<_>) = items.unzip();
                Ok(vec![ids.into(), handles.into()])
            })
        }),
        _ => return None,
    })
}

fn with_subscription(
    client: &DriveClient<'_>,
    id: u32,
    act: impl FnOnce(&mut Subscription) -> Outputs,
) -> Outputs {
    if let Ok(subscription) = client.session.publisher.lock().subscription(id) {
        return act(subscription);
    }
    let is_anothers =
        client.sessions.all().iter().any(|other| other.publisher.lock().subscriptions.contains_key(&id));
    Err(if is_anothers { StatusCode::BadUserAccessDenied } else { StatusCode::BadSubscriptionIdInvalid }
        .into())
}

/// Sends the retained conditions again. The publisher's lock keeps a newer event from getting ahead of them.
fn refresh(client: &DriveClient<'_>, subscription: &mut Subscription, item: Option<u32>) -> Outputs {
    let items = &mut subscription.items;
    if item.is_some_and(|id| !items.get(id).is_ok_and(|item| item.settings.is_for_events())) {
        return Err(StatusCode::BadMonitoredItemIdInvalid.into());
    }
    for event in events::refresh(&client.view) {
        items.notify(&client.view, &Arc::new(event), item);
    }
    Ok(Vec::new())
}
