//! What the stack gets of the drives.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;

use drivegate_nodeset::Source;
use opcua::types::{DataValue, NodeId, ObjectId, Range, StatusCode, Variant};

use super::client::DriveClient;
use super::space::{Drives, View};
use super::{browse, commands, history, read};
use crate::stack::application::{AddressSpace, Application, Depends, Viewer};
use crate::stack::client::{Client, NodeServices, Response};
use crate::stack::message::Body;
use crate::stack::requests::ReadValueId;

impl Application for Drives {
    fn address_space(&self, viewer: Viewer) -> Box<dyn AddressSpace + '_> {
        Box::new(self.view(viewer))
    }

    fn login_failed(&self, user: &str, peer: SocketAddr) {
        let detail = format!("from {}", peer.ip());
        self.context.journal.record_failed_login(drivegate_hub::Source::OpcUa, user, &detail);
    }
}

/// A source is a device, by its place in the model, and a value is one of its points.
impl AddressSpace for View<'_> {
    fn generation(&self) -> u64 {
        self.model.generation
    }

    fn read(&self, target: &ReadValueId) -> Result<DataValue, StatusCode> {
        self.attribute(target)
    }

    fn depends(&self, target: &ReadValueId) -> Depends {
        self.cause_of_change(target)
    }

    fn meaning(&self, target: &ReadValueId) -> Option<NonZeroU32> {
        let handle = self.model.find(&target.node_id).filter(|_| target.is_for_value())?;
        let &Source::Point(id) = handle.source()? else { return None };
        let (point, mut digest) = (&self.model.device(handle)?.profile().points[id], DefaultHasher::new());
        (&point.unit, handle.range(id).map(|range| [range.min, range.max].map(f64::to_bits)))
            .hash(&mut digest);
        point
            .names
            .iter()
            .flat_map(|names| names.iter())
            .for_each(|(value, name)| (value, &name.en).hash(&mut digest));
        NonZeroU32::new(digest.finish() as u32 | 1)
    }

    fn changed_since(&self, source: u32, cursor: &mut u64) -> Option<Vec<usize>> {
        self.model.roster.devices.get(source as usize)?.changed_since(cursor)
    }

    fn is_notifier(&self, id: &NodeId) -> bool {
        self.has_events(id)
    }

    fn deadband_range(&self, id: &NodeId) -> Result<Option<Range>, StatusCode> {
        let range = self.model.find(id).and_then(|handle| {
            let &Source::Point(point) = handle.source()? else { return None };
            self.model.device(handle)?.profile().points[point]
                .data_type
                .is_number()
                .then(|| handle.range(point))
        });
        let is_number =
            || self.value_at(id).and_then(|found| found.value).as_ref().and_then(Variant::as_f64).is_some();
        Ok(range
            .or_else(|| is_number().then_some(None))
            .ok_or(StatusCode::BadFilterNotAllowed)?
            .map(|range| Range { low: range.min, high: range.max }))
    }

    fn is_subtype_of(&self, kind: &NodeId, ancestor: &NodeId) -> bool {
        self.drives.standard.nodes.is_subtype_of(kind, ancestor)
    }
}

impl NodeServices for Drives {
    fn serve(
        self: Arc<Self>,
        client: &Client<'_>,
        encoding: ObjectId,
        request: &Body,
    ) -> Result<Option<Response>, StatusCode> {
        use ObjectId::*;
        let client = &DriveClient { client, drives: &self, view: self.view(client.viewer) };
        Ok(Some(match encoding {
            ReadRequest_Encoding_DefaultBinary => read::read(client, request.decode()?)?,
            WriteRequest_Encoding_DefaultBinary => commands::write(client, &request.decode()?)?,
            CallRequest_Encoding_DefaultBinary => commands::call(client, &request.decode()?)?,
            HistoryReadRequest_Encoding_DefaultBinary => history::read(client, request.decode()?)?,
            BrowseRequest_Encoding_DefaultBinary => Response::Now(browse::browse(client, request.decode()?)?),
            BrowseNextRequest_Encoding_DefaultBinary => {
                Response::Now(browse::browse_next(client, &request.decode()?)?)
            }
            TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary => {
                Response::Now(browse::translate(client, &request.decode()?)?)
            }
            _ => return Ok(None),
        }))
    }
}
