//! The services that act on whole subscriptions.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};

use opcua::types::{
    CreateSubscriptionRequest, CreateSubscriptionResponse, DeleteSubscriptionsRequest,
    ModifySubscriptionRequest, ModifySubscriptionResponse, ObjectId, PublishResponse, RepublishRequest,
    RepublishResponse, SetPublishingModeRequest, StatusCode, TransferResult, TransferSubscriptionsRequest,
};
use tokio::time::Instant;

use super::{Pace, Subscription};
use crate::opcua::convert::milliseconds;
use crate::opcua::limits::SUBSCRIPTIONS_PER_SESSION;
use crate::opcua::services::{Asker, operations, status_of};
use crate::opcua::transport::{Answer, Body};

/// Subscriptions in one request: room for stale ids beside a session's own.
const PER_REQUEST: usize = 10 * SUBSCRIPTIONS_PER_SESSION;

/// Ids start anywhere, so that a client which asks for its old one after a restart does not get another's.
static NEXT_ID: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(fastrand::u32(1..1 << 30)));

pub fn create(asker: &Asker<'_>, request: &CreateSubscriptionRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    if publisher.subscriptions.len() >= SUBSCRIPTIONS_PER_SESSION {
        return Err(StatusCode::BadTooManySubscriptions);
    }
    let pace = Pace::new(
        request.requested_publishing_interval,
        request.requested_max_keep_alive_count,
        request.requested_lifetime_count,
        request.max_notifications_per_publish,
        request.priority,
    );
    let subscription_id = NEXT_ID.fetch_add(1, Ordering::Relaxed).max(1);
    publisher
        .subscriptions
        .insert(subscription_id, Subscription::new(&asker.view, pace, request.publishing_enabled));
    Ok(Body::new(&CreateSubscriptionResponse {
        response_header: asker.form.header(),
        subscription_id,
        revised_publishing_interval: milliseconds(pace.interval),
        revised_lifetime_count: pace.lifetime_count,
        revised_max_keep_alive_count: pace.keep_alive_count,
    })?)
}

pub fn modify(asker: &Asker<'_>, request: &ModifySubscriptionRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let subscription = publisher.subscription(request.subscription_id)?;
    let pace = Pace::new(
        request.requested_publishing_interval,
        request.requested_max_keep_alive_count,
        request.requested_lifetime_count,
        request.max_notifications_per_publish,
        request.priority,
    );
    subscription.pace = pace;
    subscription.next_cycle = subscription.next_cycle.min(Instant::now() + pace.interval);
    Ok(Body::new(&ModifySubscriptionResponse {
        response_header: asker.form.header(),
        revised_publishing_interval: milliseconds(pace.interval),
        revised_lifetime_count: pace.lifetime_count,
        revised_max_keep_alive_count: pace.keep_alive_count,
    })?)
}

pub fn set_publishing(asker: &Asker<'_>, request: &SetPublishingModeRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let results = operations(&request.subscription_ids, PER_REQUEST)?.iter().map(|&id| {
        status_of(
            publisher
                .subscription(id)
                .map(|subscription| subscription.is_enabled = request.publishing_enabled),
        )
    });
    asker.form.results(ObjectId::SetPublishingModeResponse_Encoding_DefaultBinary, results)
}

pub fn republish(asker: &Asker<'_>, request: &RepublishRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let mut kept = publisher.subscription(request.subscription_id)?.unacknowledged.iter();
    let found = kept.find(|(number, _)| *number == request.retransmit_sequence_number);
    let first: PublishResponse = found.ok_or(StatusCode::BadMessageNotAvailable)?.1.decode()?;
    let notification_message = first.notification_message;
    Ok(Body::new(&RepublishResponse { response_header: asker.form.header(), notification_message })?)
}

pub fn delete(asker: &Asker<'_>, request: &DeleteSubscriptionsRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let results = operations(&request.subscription_ids, PER_REQUEST)?.iter().map(|id| {
        publisher.subscriptions.remove(id).map_or(StatusCode::BadSubscriptionIdInvalid, |_| StatusCode::Good)
    });
    asker.form.results(ObjectId::DeleteSubscriptionsResponse_Encoding_DefaultBinary, results)
}

pub fn transfer(asker: &Asker<'_>, request: &TransferSubscriptionsRequest) -> Answer {
    let results = operations(&request.subscription_ids, PER_REQUEST)?.iter().map(|&id| {
        match take_over(asker, id, request.send_initial_values) {
            Ok(numbers) => {
                TransferResult { status_code: StatusCode::Good, available_sequence_numbers: Some(numbers) }
            }
            Err(status_code) => TransferResult { status_code, available_sequence_numbers: Some(Vec::new()) },
        }
    });
    asker.form.results(ObjectId::TransferSubscriptionsResponse_Encoding_DefaultBinary, results)
}

/// Moves a subscription to the asker's session, and gives the numbers of its unacknowledged messages.
fn take_over(asker: &Asker<'_>, id: u32, resend: bool) -> Result<Vec<u32>, StatusCode> {
    let sessions = asker.server.sessions.all();
    let owner = sessions.iter().find(|session| session.publisher.lock().subscriptions.contains_key(&id));
    let owner = owner.ok_or(StatusCode::BadSubscriptionIdInvalid)?;
    if !Arc::ptr_eq(owner, asker.session) {
        if !asker.session.may_succeed(owner) {
            return Err(StatusCode::BadUserAccessDenied);
        }
        if asker.session.publisher.lock().subscriptions.len() >= SUBSCRIPTIONS_PER_SESSION {
            return Err(StatusCode::BadTooManySubscriptions);
        }
        let moved = owner.publisher.lock().dismiss(id, StatusCode::GoodSubscriptionTransferred);
        owner.wake.notify_one();
        asker.session.publisher.lock().subscriptions.extend(moved.map(|subscription| (id, subscription)));
    }
    let mut publisher = asker.session.publisher.lock();
    let subscription = publisher.subscription(id)?;
    if resend {
        subscription.items.resend();
    }
    Ok(subscription.sequence_numbers())
}
