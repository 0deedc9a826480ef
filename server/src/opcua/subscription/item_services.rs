//! The services that act on monitored items.

use opcua::types::{
    CreateMonitoredItemsRequest, DeleteMonitoredItemsRequest, ModifyMonitoredItemsRequest,
    MonitoredItemCreateResult, MonitoredItemModifyResult, ObjectId, SetMonitoringModeRequest,
    SetTriggeringRequest, SetTriggeringResponse,
};

use super::item::{Item, Settings};
use crate::opcua::convert::{milliseconds, timestamps};
use crate::opcua::limits::NODES_PER_REQUEST;
use crate::opcua::services::{Asker, operations, status_of};
use crate::opcua::transport::{Answer, Body};

pub fn create(asker: &Asker<'_>, request: CreateMonitoredItemsRequest) -> Answer {
    let wanted = operations(&request.items_to_create, NODES_PER_REQUEST)?.len();
    let stamps = timestamps(request.timestamps_to_return)?;
    asker.session.publisher.lock().subscription(request.subscription_id)?;
    asker.server.sessions.make_room_for_items(asker.server, wanted);
    let (view, mut publisher) = (&asker.view, asker.session.publisher.lock());
    let subscription = publisher.subscription(request.subscription_id)?;
    let usual = (subscription.pace.interval, stamps);
    let results = request.items_to_create.unwrap_or_default().into_iter().map(|asked| {
        let (target, mut result) = (asked.item_to_monitor, MonitoredItemCreateResult::default());
        let create = || {
            view.read(&target)?;
            let settings =
                Settings::new(view, &target, &asked.requested_parameters, usual, &mut result.filter_result)?;
            result.revised_sampling_interval = milliseconds(settings.interval);
            result.revised_queue_size = settings.queue_size;
            let item = Item::new(view, target, settings, asked.monitoring_mode);
            result.monitored_item_id = subscription.items.add(view, item)?;
            Ok(())
        };
        MonitoredItemCreateResult { status_code: status_of(create()), ..result }
    });
    asker.form.results(ObjectId::CreateMonitoredItemsResponse_Encoding_DefaultBinary, results)
}

pub fn modify(asker: &Asker<'_>, request: &ModifyMonitoredItemsRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let subscription = publisher.subscription(request.subscription_id)?;
    let usual = (subscription.pace.interval, timestamps(request.timestamps_to_return)?);
    let results = operations(&request.items_to_modify, NODES_PER_REQUEST)?.iter().map(|asked| {
        let (id, mut result) = (asked.monitored_item_id, MonitoredItemModifyResult::default());
        let mut modify = || {
            let (target, parameters) = (&subscription.items.get(id)?.target, &asked.requested_parameters);
            let settings = Settings::new(&asker.view, target, parameters, usual, &mut result.filter_result)?;
            result.revised_sampling_interval = milliseconds(settings.interval);
            result.revised_queue_size = settings.queue_size;
            subscription.items.modify(id, settings);
            Ok(())
        };
        MonitoredItemModifyResult { status_code: status_of(modify()), ..result }
    });
    asker.form.results(ObjectId::ModifyMonitoredItemsResponse_Encoding_DefaultBinary, results)
}

pub fn set_mode(asker: &Asker<'_>, request: &SetMonitoringModeRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let items = &mut publisher.subscription(request.subscription_id)?.items;
    let ids = operations(&request.monitored_item_ids, NODES_PER_REQUEST)?;
    let results = ids.iter().map(|&id| status_of(items.set_mode(id, request.monitoring_mode)));
    asker.form.results(ObjectId::SetMonitoringModeResponse_Encoding_DefaultBinary, results)
}

pub fn set_triggering(asker: &Asker<'_>, request: &SetTriggeringRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let (items, trigger) =
        (&mut publisher.subscription(request.subscription_id)?.items, request.triggering_item_id);
    items.get(trigger)?;
    let removed = request.links_to_remove.iter().flatten().map(|&id| status_of(items.unlink(trigger, id)));
    let remove_results = Some(removed.collect());
    let added = request.links_to_add.iter().flatten().map(|&id| status_of(items.link(trigger, id)));
    Ok(Body::new(&SetTriggeringResponse {
        response_header: asker.form.header(),
        add_results: Some(added.collect()),
        remove_results,
        ..SetTriggeringResponse::default()
    })?)
}

pub fn delete(asker: &Asker<'_>, request: &DeleteMonitoredItemsRequest) -> Answer {
    let mut publisher = asker.session.publisher.lock();
    let items = &mut publisher.subscription(request.subscription_id)?.items;
    let results = operations(&request.monitored_item_ids, NODES_PER_REQUEST)?
        .iter()
        .map(|&id| status_of(items.remove(id)));
    asker.form.results(ObjectId::DeleteMonitoredItemsResponse_Encoding_DefaultBinary, results)
}
