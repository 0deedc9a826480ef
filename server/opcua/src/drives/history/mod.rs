//! HistoryRead (OPC 10000-11), from the journal. What cannot be served is the result of each node, never a fault.
//!
//! | Result | When |
//! |---|---|
//! | GoodNoData | Nothing is stored for that time |
//! | BadHistoryOperationInvalid | There are no details |
//! | BadHistoryOperationUnsupported | The node keeps no such history; modified values; annotations |
//! | BadTimestampsToReturnInvalid | Values with neither timestamp |
//! | BadEventFilterInvalid | The filter is at fault |
//! | BadInvalidArgument | Aggregates over no time, or with a negative interval |
//! | BadAggregateListMismatch, BadAggregateNotSupported | Not one aggregate a node; one that is not offered, or not for text |
//! | BadAggregateInvalidInputs | The percentages of good and bad data contradict each other |
//! | BadNodeIdUnknown, BadIndexRange…, BadDataEncoding…, BadContinuationPointInvalid, BadNoContinuationPoints | As for Read and Browse |
//! | BadDataUnavailable, BadTimeout | The store cannot be read; or not before the client gives up |

mod events;
mod period;
mod processed;
mod raw;
mod series;

use std::sync::Arc;

use futures::FutureExt;
use opcua::types::{
    ByteString, ExtensionObject, HistoryReadResult, NodeId, ObjectId, ReadAtTimeDetails, ReadEventDetails,
    ReadProcessedDetails, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use tokio::time::{Instant, timeout_at};

use self::period::{Page, Period, Position};
use self::processed::Processing;
use self::series::Series;
use super::attributes::check_encoding;
use super::client::DriveClient;
use super::space::Drives;
use crate::stack::client::Response;
use crate::stack::filter::Filter;
use crate::stack::limits::{HISTORY_NODES_PER_REQUEST, HISTORY_PAGE, HISTORY_TIME, patience};
use crate::stack::message::{operations, status_of};
use crate::stack::requests::{HistoryReadRequest, HistoryReadValueId};
use crate::stack::server::Server;
use crate::stack::session::Session;

/// The most values, or fields of events, in one response. A request for many nodes gets shorter pages.
const RESPONSE_CELLS: usize = 200_000;
/// The most entries that one request holds against its filter. It then gives a continuation point.
const SCANNED_ENTRIES: usize = 100_000;

enum Wanted {
    Raw { period: Period, bounds: bool },
    AtTimes(ReadAtTimeDetails),
    Processed(Processing),
    Events(Period, Filter),
}

/// What a request asks for. A request that goes on from a continuation point need not repeat it.
struct Question {
    wanted: Wanted,
    timestamps: TimestampsToReturn,
    /// For each node: the most results, and the most entries to look at.
    page: usize,
    scan: usize,
}

/// Where the read of a node goes on.
struct Bookmark {
    node: NodeId,
    question: Arc<Question>,
    /// The node's place in the request that asked it.
    place: usize,
    position: Option<Position>,
}

impl Question {
    fn new(request: &HistoryReadRequest, nodes: usize) -> Result<Self, StatusCode> {
        let (details, mut width, mut count) = (&request.history_read_details, 1, 0);
        let wanted = if let Some(raw @ ReadRawModifiedDetails { is_read_modified: false, .. }) =
            details.inner_as()
        {
            count = raw.num_values_per_node;
            Wanted::Raw {
                period: Period::new(raw.start_time, raw.end_time, count),
                bounds: raw.return_bounds,
            }
        } else if let Some(events @ ReadEventDetails { filter, .. }) = details.inner_as() {
            let checked = Filter::new(filter, &mut ExtensionObject::null())?;
            (width, count) = (filter.select_clauses.as_ref().map_or(1, Vec::len), events.num_values_per_node);
            Wanted::Events(Period::new(events.start_time, events.end_time, count), checked)
        } else if let Some(processed) = details.inner_as::<ReadProcessedDetails>() {
            Wanted::Processed(Processing::new(processed, nodes)?)
        } else if let Some(times) = details.inner_as::<ReadAtTimeDetails>() {
            Wanted::AtTimes(times.clone())
        } else if details.is_null() {
            return Err(StatusCode::BadHistoryOperationInvalid);
        } else {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        };
        let timestamps = match request.timestamps_to_return.get() {
            _ if matches!(wanted, Wanted::Events(..)) => TimestampsToReturn::Source,
            Ok(TimestampsToReturn::Neither) => return Err(StatusCode::BadTimestampsToReturnInvalid),
            timestamps => timestamps?,
        };
        let most = (RESPONSE_CELLS / width / nodes).clamp(1, HISTORY_PAGE);
        let page = if count == 0 { most } else { most.min(count as usize) };
        Ok(Self { wanted, timestamps, page, scan: SCANNED_ENTRIES / nodes })
    }
}

struct Reading {
    drives: Arc<Drives>,
    server: Arc<Server>,
    session: Arc<Session>,
    question: Result<Arc<Question>, StatusCode>,
    /// The most results for each node that this response has room for.
    room: usize,
}

pub fn read(client: &DriveClient<'_>, request: HistoryReadRequest) -> Result<Response, StatusCode> {
    let nodes = operations(&request.nodes_to_read, HISTORY_NODES_PER_REQUEST)?.to_vec();
    let (responder, encoding) = (client.responder, ObjectId::HistoryReadResponse_Encoding_DefaultBinary);
    let mut kept = client.session.histories.lock();
    kept.begin_request();
    if request.release_continuation_points {
        let results = nodes.iter().map(|node| match &node.continuation_point {
            point if point.is_null_or_empty() => without_data(StatusCode::Good),
            point => without_data(status_of(kept.take::<Bookmark>(point).map(drop))),
        });
        return responder.results(encoding, results).map(Response::Now);
    }
    let reading = Reading {
        drives: client.drives.clone(),
        server: client.server.clone(),
        session: client.session.clone(),
        question: Question::new(&request, nodes.len()).map(Arc::new),
        room: RESPONSE_CELLS / nodes.len(),
    };
    let patience = patience(request.request_header.timeout_hint, HISTORY_TIME);
    let later = async move {
        let (mut results, deadline) = (Vec::new(), Instant::now() + patience);
        for (place, node) in nodes.iter().enumerate() {
            let result = timeout_at(deadline, reading.node(place, node)).await;
            results.push(result.unwrap_or(Err(StatusCode::BadTimeout)).unwrap_or_else(without_data));
        }
        responder.results(encoding, results.into_iter())
    };
    Ok(Response::Later(later.boxed()))
}

fn without_data(status_code: StatusCode) -> HistoryReadResult {
    HistoryReadResult { status_code, ..HistoryReadResult::default() }
}

impl Reading {
    async fn node(&self, place: usize, asked: &HistoryReadValueId) -> Result<HistoryReadResult, StatusCode> {
        let (view, id) = (self.drives.view(self.session.viewer(&self.server)), &asked.node_id);
        view.find(id).ok_or(StatusCode::BadNodeIdUnknown)?;
        check_encoding(&asked.data_encoding, true)?;
        if asked.index_range.is_part()? {
            return Err(StatusCode::BadIndexRangeNoData);
        }
        let bookmark = match &asked.continuation_point {
            point if point.is_null_or_empty() => {
                Bookmark { node: id.clone(), question: self.question.clone()?, place, position: None }
            }
            point => self.session.histories.lock().take(point)?,
        };
        if bookmark.node != *id {
            return Err(StatusCode::BadContinuationPointInvalid);
        }
        let (question, from) = (&bookmark.question, bookmark.position);
        let (most, series) = (question.page.min(self.room), || Series::new(&view, id, question.timestamps));
        let Page { data, is_empty, next } = match &question.wanted {
            &Wanted::Raw { period, bounds } => raw::read(&series()?, period, bounds, from, most).await?,
            Wanted::AtTimes(times) => processed::at_times(&series()?, times, from, most).await?,
            Wanted::Processed(processing) => processing.read(&series()?, bookmark.place, from, most).await?,
            Wanted::Events(period, filter) => {
                events::read(&view, id, *period, filter, from, (most, question.scan)).await?
            }
        };
        let status_code = if is_empty && next.is_none() { StatusCode::GoodNoData } else { StatusCode::Good };
        let continuation_point = match next {
            Some(_) => self.session.histories.lock().keep(Bookmark { position: next, ..bookmark })?,
            None => ByteString::null(),
        };
        Ok(HistoryReadResult { status_code, continuation_point, history_data: data })
    }
}
