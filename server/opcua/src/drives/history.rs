//! HistoryRead of raw values and of events (OPC 10000-11), from the journal.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use chrono::Utc;
use drivegate_core::DataType;
use drivegate_hub::journal::{EntryId, PastValue, Query, Span, ValueQuery};
use drivegate_nodeset::{Source, ua};
use futures::FutureExt;
use opcua::types::{
    ByteString, DataValue, DateTime, ExtensionObject, HistoryData, HistoryEvent, HistoryEventFieldList,
    HistoryReadRequest, HistoryReadResult, HistoryReadValueId, NodeId, ObjectId, ReadEventDetails,
    ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};

use super::client::DriveClient;
use super::convert::{quality_status, variant};
use super::event_fields::event_of;
use super::space::{Drives, View};
use crate::stack::client::Response;
use crate::stack::filter::Filter;
use crate::stack::limits::{HISTORY_NODES_PER_REQUEST, HISTORY_PAGE};
use crate::stack::message::{operations, status_of};
use crate::stack::server::Server;
use crate::stack::session::Session;
use crate::stack::values::{no_value, stamped};

type Time = chrono::DateTime<Utc>;

/// The most values, or fields of events, in one response. A request for many nodes gets shorter pages.
const RESPONSE_CELLS: usize = 200_000;
/// The most entries that one request holds against its filter. It then gives a continuation point.
const SCANNED_ENTRIES: usize = 100_000;

/// Where the read of a node goes on: beyond this value or entry, if one has been given.
pub struct Bookmark {
    node: NodeId,
    value: Option<Time>,
    entry: Option<EntryId>,
}

/// The time that a request covers. It includes the moment at which reading begins, and not the other end.
#[derive(Clone, Copy)]
struct Period {
    from: Option<Time>,
    to: Option<Time>,
    is_backwards: bool,
}

impl Period {
    /// Without a start, the standard reads backwards from the end.
    fn new(start: DateTime, end: DateTime, count: u32) -> Self {
        match [start, end].map(|time| (time > DateTime::null()).then(|| time.as_chrono())) {
            [None, end] if count > 0 => Self { from: end, to: None, is_backwards: true },
            [from, to] => Self { from, to, is_backwards: from.zip(to).is_some_and(|(from, to)| to < from) },
        }
    }

    fn span(self) -> Span {
        let from: Bound<Time> = self.from.map_or(Unbounded, Included);
        let to = if self.to == self.from { from } else { self.to.map_or(Unbounded, Excluded) };
        if self.is_backwards { (to, from) } else { (from, to) }
    }
}

enum Wanted {
    Values { bounds: bool, timestamps: TimestampsToReturn },
    Events(Filter),
}

struct Reading {
    drives: Arc<Drives>,
    server: Arc<Server>,
    session: Arc<Session>,
    wanted: Wanted,
    period: Period,
    /// For each node: the most results, and the most entries to look at.
    page: usize,
    scan: usize,
}

/// One node's results, whether there are none, and where it goes on.
type Page = (ExtensionObject, bool, Option<Bookmark>);

pub fn read(client: &DriveClient<'_>, request: HistoryReadRequest) -> Result<Response, StatusCode> {
    let nodes = operations(&request.nodes_to_read, HISTORY_NODES_PER_REQUEST)?.to_vec();
    let (responder, encoding) = (client.responder, ObjectId::HistoryReadResponse_Encoding_DefaultBinary);
    let mut kept = client.session.histories.lock();
    kept.begin_request();
    if request.release_continuation_points {
        let results = nodes
            .iter()
            .map(|node| without_data(status_of(kept.take::<Bookmark>(&node.continuation_point).map(drop))));
        return responder.results(encoding, results).map(Response::Now);
    }
    let (details, timestamps) = (&request.history_read_details, request.timestamps_to_return);
    let (wanted, start, end, count, width) = match (details.inner_as(), details.inner_as()) {
        (Some(raw @ ReadRawModifiedDetails { is_read_modified: false, .. }), _) => {
            if matches!(timestamps, TimestampsToReturn::Neither | TimestampsToReturn::Invalid) {
                return Err(StatusCode::BadTimestampsToReturnInvalid);
            }
            let wanted = Wanted::Values { bounds: raw.return_bounds, timestamps };
            (wanted, raw.start_time, raw.end_time, raw.num_values_per_node, 1)
        }
        (_, Some(events @ ReadEventDetails { filter, .. })) => {
            let wanted = Wanted::Events(Filter::new(filter, &mut ExtensionObject::null())?);
            let width = filter.select_clauses.as_ref().map_or(1, Vec::len);
            (wanted, events.start_time, events.end_time, events.num_values_per_node, width)
        }
        _ => return Err(StatusCode::BadHistoryOperationUnsupported),
    };
    let most = (RESPONSE_CELLS / width / nodes.len()).clamp(1, HISTORY_PAGE);
    let reading = Reading {
        drives: client.drives.clone(),
        server: client.server.clone(),
        session: client.session.clone(),
        wanted,
        period: Period::new(start, end, count),
        page: if count == 0 { most } else { most.min(count as usize) },
        scan: SCANNED_ENTRIES / nodes.len(),
    };
    let later = async move {
        let mut results = Vec::new();
        for node in &nodes {
            results.push(reading.node(node).await.unwrap_or_else(without_data));
        }
        responder.results(encoding, results.into_iter())
    };
    Ok(Response::Later(later.boxed()))
}

fn without_data(status_code: StatusCode) -> HistoryReadResult {
    HistoryReadResult { status_code, ..HistoryReadResult::default() }
}

impl Reading {
    async fn node(&self, asked: &HistoryReadValueId) -> Result<HistoryReadResult, StatusCode> {
        let (view, id, point) =
            (self.drives.view(self.session.viewer(&self.server)), &asked.node_id, &asked.continuation_point);
        view.find(id).ok_or(StatusCode::BadNodeIdUnknown)?;
        let bookmark = (!point.is_null_or_empty())
            .then(|| self.session.histories.lock().take::<Bookmark>(point))
            .transpose()?;
        if bookmark.as_ref().is_some_and(|bookmark| bookmark.node != *id) {
            return Err(StatusCode::BadContinuationPointInvalid);
        }
        let (history_data, is_empty, next) = match self.wanted {
            Wanted::Values { bounds, timestamps } => {
                self.values(&view, id, bookmark, bounds, timestamps).await?
            }
            Wanted::Events(ref filter) => self.events(&view, id, bookmark, filter).await?,
        };
        let status_code = if is_empty && next.is_none() { StatusCode::GoodNoData } else { StatusCode::Good };
        let continuation_point =
            next.map_or(Ok(ByteString::null()), |next| self.session.histories.lock().keep(next))?;
        Ok(HistoryReadResult { status_code, continuation_point, history_data })
    }

    async fn values(
        &self,
        view: &View<'_>,
        id: &NodeId,
        bookmark: Option<Bookmark>,
        bounds: bool,
        timestamps: TimestampsToReturn,
    ) -> Result<Page, StatusCode> {
        let handle = view.model.find(id).filter(|handle| handle.access_level() & ua::HISTORY_READ != 0);
        let Some((device, &Source::Point(point))) =
            handle.and_then(|own| view.model.device(own).zip(own.source()))
        else {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        };
        let (Period { from, to, is_backwards }, after) =
            (self.period, bookmark.as_ref().and_then(|mark| mark.value));
        let query = ValueQuery {
            span: self.period.span(),
            newest_first: is_backwards,
            after,
            limit: self.page,
            bounds,
        };
        let found = self.drives.context.journal.values.read(device, point, query).await;
        let found = found.map_err(|_| StatusCode::BadDataUnavailable)?;

        // A bound counts as one of the page's values, and a value at the very start is its own bound.
        let (leading, trailing) =
            if is_backwards { (found.later, found.earlier) } else { (found.earlier, found.later) };
        let data_type = device.profile().points[point].data_type;
        let bound = |past: Option<PastValue>, at: Time| match past {
            Some(past) => data_value(&past, data_type, timestamps),
            None => at_time(no_value(StatusCode::BadBoundNotFound), at, timestamps),
        };
        let lacks_start = bounds && bookmark.is_none() && found.values.first().map(|past| past.time) != from;
        let mut page: Vec<_> =
            from.filter(|_| lacks_start).map(|from| bound(leading, from)).into_iter().collect();
        let given = &found.values[..found.values.len().min(self.page - page.len())];
        page.extend(given.iter().map(|past| data_value(past, data_type, timestamps)));
        let last = to.filter(|_| bounds).map(|to| bound(trailing, to));
        let has_more = found.next.is_some()
            || given.len() < found.values.len()
            || last.is_some() && page.len() == self.page;
        page.extend(last.filter(|_| !has_more));

        let value = given.last().map(|past| past.time).or(after);
        let (is_empty, next) =
            (page.is_empty(), has_more.then(|| Bookmark { node: id.clone(), value, entry: None }));
        Ok((ExtensionObject::new(HistoryData { data_values: Some(page) }), is_empty, next))
    }

    async fn events(
        &self,
        view: &View<'_>,
        id: &NodeId,
        bookmark: Option<Bookmark>,
        filter: &Filter,
    ) -> Result<Page, StatusCode> {
        if !view.has_events(id) {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        }
        let mut query = Query {
            span: self.period.span(),
            device: view
                .model
                .find(id)
                .and_then(|handle| view.model.device(handle))
                .map(|device| device.name().into()),
            newest_first: self.period.is_backwards,
            after: bookmark.and_then(|bookmark| bookmark.entry),
            limit: HISTORY_PAGE.min(self.scan),
            ..Query::default()
        };
        let (mut page, mut has_more) = (Vec::new(), true);
        'scan: for _ in 0..self.scan / query.limit {
            let found = self.drives.context.journal.query(query.clone()).await;
            let found = found.map_err(|_| StatusCode::BadDataUnavailable)?;
            for entry in &found.entries {
                let event = event_of(entry);
                if filter.passes(view, &event) {
                    if page.len() == self.page {
                        break 'scan;
                    }
                    page.push(HistoryEventFieldList { event_fields: Some(filter.select(&event)) });
                }
                query.after = Some(entry.id);
            }
            has_more = found.next.is_some();
            if !has_more {
                break;
            }
        }
        let (is_empty, next) = (
            page.is_empty(),
            has_more.then(|| Bookmark { node: id.clone(), value: None, entry: query.after }),
        );
        Ok((ExtensionObject::new(HistoryEvent { events: Some(page) }), is_empty, next))
    }
}

fn data_value(past: &PastValue, data_type: DataType, timestamps: TimestampsToReturn) -> DataValue {
    let value = past.value.as_ref().map(|value| variant(value, data_type));
    at_time(
        DataValue { value, status: Some(quality_status(past.quality)), ..DataValue::null() },
        past.time,
        timestamps,
    )
}

/// The gateway stamped the drive's reply as it came, so the one time is both the source's and the server's.
fn at_time(value: DataValue, time: Time, timestamps: TimestampsToReturn) -> DataValue {
    let value = stamped(DataValue { source_timestamp: Some(time.into()), ..value }, timestamps);
    DataValue { server_timestamp: value.server_timestamp.map(|_| time.into()), ..value }
}
