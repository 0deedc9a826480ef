//! Browse, BrowseNext and TranslateBrowsePathsToNodeIds (OPC 10000-4, View Service Set).
//!
//! | Result | When |
//! |---|---|
//! | BadViewIdUnknown | Of the request: it names a view, and there are none |
//! | BadNodeIdUnknown, BadReferenceTypeIdInvalid, BadBrowseDirectionInvalid | There is no such thing |
//! | BadNoContinuationPoints | This very request has taken them all |
//! | BadContinuationPointInvalid | It is used, released or pushed out, or a reload has come between |
//! | BadNothingToDo, BadQueryTooComplex | A path is empty; or longer than any node is deep |
//! | BadBrowseNameInvalid, BadNoMatch | A step has no name; or leads nowhere |

use std::sync::{Arc, Weak};

use opcua::types::{
    BrowseNextRequest, BrowsePath, BrowsePathResult, BrowsePathTarget, BrowseResult, BrowseResultMask,
    ByteString, NodeClass, NodeId, ObjectId, ReferenceDescription, RelativePathElement, StatusCode,
    TranslateBrowsePathsToNodeIdsRequest,
};

use super::client::DriveClient;
use super::node_store::Reference;
use super::space::{Model, Node, View};
use crate::stack::limits::NODES_PER_REQUEST;
use crate::stack::message::{Answer, operations};
use crate::stack::requests::{BrowseDescription, BrowseRequest};
use crate::stack::session::Continuations;

/// No node lies deeper, and each step of a path costs a browse.
const PATH_ELEMENTS: usize = 32;

/// What is left of the browse of one node.
pub struct Remainder {
    description: BrowseDescription,
    /// How many references the client has had, and how many it takes at a time.
    given: usize,
    page: usize,
    /// The count holds for this model only.
    model: Weak<Model>,
}

pub fn browse(client: &DriveClient<'_>, request: BrowseRequest) -> Answer {
    operations(&request.nodes_to_browse, NODES_PER_REQUEST)?;
    if !request.view.view_id.is_null() {
        return Err(StatusCode::BadViewIdUnknown);
    }
    let page = match request.requested_max_references_per_node {
        0 => usize::MAX,
        most => most as usize,
    };
    let mut kept = client.session.browses.lock();
    kept.begin_request();
    let results = request.nodes_to_browse.unwrap_or_default().into_iter().map(|description| {
        let rest = Remainder { description, given: 0, page, model: Arc::downgrade(&client.view.model) };
        next_page(&client.view, rest, &mut kept).unwrap_or_else(without_references)
    });
    client.responder.results(ObjectId::BrowseResponse_Encoding_DefaultBinary, results)
}

pub fn browse_next(client: &DriveClient<'_>, request: &BrowseNextRequest) -> Answer {
    let mut kept = client.session.browses.lock();
    kept.begin_request();
    let results = operations(&request.continuation_points, NODES_PER_REQUEST)?.iter().map(|point| {
        match kept.take::<Remainder>(point) {
            Ok(_) if request.release_continuation_points => Err(StatusCode::Good),
            Ok(rest) if rest.model.as_ptr() == Arc::as_ptr(&client.view.model) => {
                next_page(&client.view, rest, &mut kept)
            }
            _ => Err(StatusCode::BadContinuationPointInvalid),
        }
        .unwrap_or_else(without_references)
    });
    client.responder.results(ObjectId::BrowseNextResponse_Encoding_DefaultBinary, results)
}

fn without_references(status_code: StatusCode) -> BrowseResult {
    BrowseResult { status_code, continuation_point: ByteString::null(), references: Some(Vec::new()) }
}

fn next_page(view: &View<'_>, rest: Remainder, kept: &mut Continuations) -> Result<BrowseResult, StatusCode> {
    let asked = &rest.description;
    let node = view.find(&asked.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let wanted = &asked.reference_type_id;
    if !wanted.is_null()
        && view.drives.standard.nodes.get(wanted).map(|node| node.class) != Some(NodeClass::ReferenceType)
    {
        return Err(StatusCode::BadReferenceTypeIdInvalid);
    }
    let direction = asked.browse_direction.get()?;
    let mut found = (view.references(node).into_iter())
        .filter(|reference| direction.is_none_or(|forward| forward == reference.forward))
        .filter(|reference| view.is_wanted(&reference.kind, wanted, asked.include_subtypes))
        .filter_map(|reference| Some((view.find(&reference.target)?, reference)))
        .filter(|(target, _)| {
            asked.node_class_mask == 0 || asked.node_class_mask & target.class() as u32 != 0
        })
        .skip(rest.given);
    let page = found.by_ref().take(rest.page);
    let references: Vec<_> =
        page.map(|(target, reference)| describe(view, target, reference, asked.result_mask)).collect();
    let continuation_point = match found.next().is_some() {
        true => kept.keep(Remainder { given: rest.given + references.len(), ..rest })?,
        false => ByteString::null(),
    };
    Ok(BrowseResult { status_code: StatusCode::Good, continuation_point, references: Some(references) })
}

fn describe(view: &View<'_>, target: Node<'_>, reference: Reference, mask: u32) -> ReferenceDescription {
    let asks = |field: BrowseResultMask| mask & field as u32 != 0;
    let mut description =
        ReferenceDescription { node_id: reference.target.into(), ..ReferenceDescription::default() };
    description.is_forward = asks(BrowseResultMask::IsForward) && reference.forward;
    if asks(BrowseResultMask::ReferenceTypeId) {
        description.reference_type_id = reference.kind;
    }
    if asks(BrowseResultMask::NodeClass) {
        description.node_class = target.class();
    }
    if asks(BrowseResultMask::BrowseName) {
        description.browse_name = target.browse_name();
    }
    if asks(BrowseResultMask::DisplayName) {
        description.display_name = target.display_name(view.japanese);
    }
    if asks(BrowseResultMask::TypeDefinition) {
        description.type_definition = view.type_definition(target).into();
    }
    description
}

pub fn translate(client: &DriveClient<'_>, request: &TranslateBrowsePathsToNodeIdsRequest) -> Answer {
    let results = operations(&request.browse_paths, NODES_PER_REQUEST)?.iter().map(|path| {
        let (status_code, reached) = match walk(&client.view, path) {
            Ok(reached) => (StatusCode::Good, reached),
            Err(status) => (status, Vec::new()),
        };
        let targets = reached
            .into_iter()
            .map(|id| BrowsePathTarget { target_id: id.into(), remaining_path_index: u32::MAX });
        BrowsePathResult { status_code, targets: Some(targets.collect()) }
    });
    client.responder.results(ObjectId::TranslateBrowsePathsToNodeIdsResponse_Encoding_DefaultBinary, results)
}

fn walk(view: &View<'_>, path: &BrowsePath) -> Result<Vec<NodeId>, StatusCode> {
    view.find(&path.starting_node).ok_or(StatusCode::BadNodeIdUnknown)?;
    let mut reached = vec![path.starting_node.clone()];
    let elements = operations(&path.relative_path.elements, usize::MAX)?;
    if elements.len() > PATH_ELEMENTS {
        return Err(StatusCode::BadQueryTooComplex);
    }
    for element in elements {
        if element.target_name.name.is_empty() {
            return Err(StatusCode::BadBrowseNameInvalid);
        }
        let mut next = Vec::new();
        for target in reached.iter().flat_map(|from| step(view, from, element)) {
            if !next.contains(&target) {
                next.push(target);
            }
        }
        reached = next;
    }
    if reached.is_empty() { Err(StatusCode::BadNoMatch) } else { Ok(reached) }
}

fn step(view: &View<'_>, from: &NodeId, element: &RelativePathElement) -> Vec<NodeId> {
    (view.find(from).into_iter().flat_map(|node| view.references(node)))
        .filter(|reference| reference.forward != element.is_inverse)
        .filter(|reference| {
            view.is_wanted(&reference.kind, &element.reference_type_id, element.include_subtypes)
        })
        .map(|reference| reference.target)
        .filter(|target| view.find(target).is_some_and(|node| node.browse_name() == element.target_name))
        .collect()
}
