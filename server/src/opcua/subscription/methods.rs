//! The standard's methods that act on a subscription.

use std::sync::Arc;

use opcua::types::{MethodId, StatusCode, Variant};

use crate::opcua::convert::value;
use crate::opcua::events;
use crate::opcua::services::Asker;

/// Runs `method` and gives its outputs; `None` for a method of another kind.
pub fn call(
    asker: &Asker<'_>,
    method: MethodId,
    inputs: &[Variant],
) -> Result<Option<Vec<Variant>>, StatusCode> {
    match method {
        MethodId::ConditionType_ConditionRefresh => {
            let [subscription] = ids(inputs)?;
            refresh(asker, subscription, None)?;
        }
        MethodId::ConditionType_ConditionRefresh2 => {
            let [subscription, item] = ids(inputs)?;
            refresh(asker, subscription, Some(item))?;
        }
        MethodId::Server_ResendData => {
            let [subscription] = ids(inputs)?;
            asker.session.publisher.lock().subscription(subscription)?.items.resend();
        }
        MethodId::Server_GetMonitoredItems => {
            let ([subscription], mut publisher) = (ids(inputs)?, asker.session.publisher.lock());
            let items = publisher.subscription(subscription)?.items.iter();
            let (ids, handles): (Vec<_>, Vec<_>) = items.map(|(id, item)| (id, item.settings.handle)).unzip();
            return Ok(Some(vec![ids.into(), handles.into()]));
        }
        _ => return Ok(None),
    }
    Ok(Some(Vec::new()))
}

/// Sends the retained conditions again. The lock keeps a newer event from getting ahead of them.
fn refresh(asker: &Asker<'_>, subscription: u32, item: Option<u32>) -> Result<(), StatusCode> {
    let mut publisher = asker.session.publisher.lock();
    let items = &mut publisher.subscription(subscription)?.items;
    item.map(|id| items.get(id)).transpose()?;
    for event in events::refresh(&asker.view) {
        items.notify(&asker.view, &Arc::new(event), item);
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
