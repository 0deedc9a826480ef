//! The standard's methods that act on a subscription.

use std::sync::Arc;

use opcua::types::{MethodId, StatusCode, Variant};

use super::client::DriveClient;
use super::convert::value;
use super::events;

/// Runs `method` and gives its outputs; `None` for a method of another kind.
pub fn call(
    client: &DriveClient<'_>,
    method: MethodId,
    inputs: &[Variant],
) -> Result<Option<Vec<Variant>>, StatusCode> {
    match method {
        MethodId::ConditionType_ConditionRefresh => {
            let [subscription] = ids(inputs)?;
            refresh(client, subscription, None)?;
        }
        MethodId::ConditionType_ConditionRefresh2 => {
            let [subscription, item] = ids(inputs)?;
            refresh(client, subscription, Some(item))?;
        }
        MethodId::Server_ResendData => {
            let [subscription] = ids(inputs)?;
            client.session.publisher.lock().subscription(subscription)?.items.resend();
        }
        MethodId::Server_GetMonitoredItems => {
            let ([subscription], mut publisher) = (ids(inputs)?, client.session.publisher.lock());
            let items = publisher.subscription(subscription)?.items.iter();
            let (ids, handles): (Vec<_>, Vec<_>) = items.map(|(id, item)| (id, item.settings.handle)).unzip();
            return Ok(Some(vec![ids.into(), handles.into()]));
        }
        _ => return Ok(None),
    }
    Ok(Some(Vec::new()))
}

/// Sends the retained conditions again. The lock keeps a newer event from getting ahead of them.
fn refresh(client: &DriveClient<'_>, subscription: u32, item: Option<u32>) -> Result<(), StatusCode> {
    let mut publisher = client.session.publisher.lock();
    let items = &mut publisher.subscription(subscription)?.items;
    item.map(|id| items.get(id)).transpose()?;
    for event in events::refresh(&client.view) {
        items.notify(&client.view, &Arc::new(event), item);
    }
    Ok(())
}

/// Exactly `N` ids, of any integer type.
fn ids<const N: usize>(inputs: &[Variant]) -> Result<[u32; N], StatusCode> {
    if inputs.len() < N {
        return Err(StatusCode::BadArgumentsMissing);
    }
    let ids: Option<Vec<u32>> = inputs.iter().map(|input| value(input)?.as_i64()?.try_into().ok()).collect();
    ids.ok_or(StatusCode::BadTypeMismatch)?.try_into().map_err(|_| StatusCode::BadTooManyArguments)
}
