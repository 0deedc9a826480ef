//! The standard's nodes, with this server's facts filled in.

use std::collections::HashSet;

use drivegate_nodeset::{DI_PUBLISHED, DI_VERSION, MODEL_PUBLISHED, MODEL_VERSION, Namespace, ua};
use opcua::types::{
    AttributeId, BuildInfo, DataTypeId, DateTime, ExtensionObject, LocalizedText, NodeClass, NodeId,
    ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId, ServerState, ServerStatusDataType, VariableId,
    VariableTypeId, Variant,
};

use super::node_store::{NodeStore, StoredNode};
use crate::stack::aggregate::{AGGREGATES, USUAL};
use crate::stack::limits;
use crate::stack::server::PRODUCT_URI;
use crate::stack::values::milliseconds;

/// DI's own number for the object that describes its namespace. Its properties follow it.
const DI_METADATA: u32 = 15001;

/// What the Server object has. The library's has every optional part, such as PubSub, with nothing behind it.
const SERVER_PARTS: [&str; 14] = [
    "ServerArray",
    "NamespaceArray",
    "ServerStatus",
    "ServiceLevel",
    "Auditing",
    "ServerCapabilities",
    "ServerDiagnostics",
    "VendorServerInfo",
    "ServerRedundancy",
    "Namespaces",
    "GetMonitoredItems",
    "ResendData",
    "EstimatedReturnTime",
    "DefaultHAConfiguration",
];

/// The nodes that are the same whatever the devices are.
pub struct Standard {
    pub nodes: NodeStore,
    /// The Server object's variables that have no value, such as its diagnostics, which are off.
    unfilled: HashSet<NodeId>,
    pub started: DateTime,
}

impl Standard {
    /// The nodes of the server whose ApplicationUri is `uri`.
    pub fn new(uri: &str) -> Self {
        let mut standard =
            Self { nodes: NodeStore::core(), unfilled: HashSet::new(), started: DateTime::now() };
        standard.trim_server();
        standard.describe_server(uri);
        standard.describe_limits();
        standard.describe_history();
        for namespace in Namespace::OWN {
            standard.describe_namespace(namespace);
        }
        standard.find_unfilled();
        standard
    }

    pub fn is_unfilled(&self, id: &NodeId) -> bool {
        self.unfilled.contains(id)
    }

    fn find_unfilled(&mut self) {
        let mut parts = vec![ObjectId::Server.into()];
        while let Some(id) = parts.pop() {
            parts.extend(self.parts_of(&id));
            let stored = self.nodes.get(&id).and_then(|node| node.attribute(AttributeId::Value));
            if stored.is_some_and(|value| value.is_empty()) && self.live_value(&id).is_none() {
                self.unfilled.insert(id);
            }
        }
    }

    /// The value of a variable that follows the clock.
    pub fn live_value(&self, id: &NodeId) -> Option<Variant> {
        match id.as_variable_id().ok()? {
            VariableId::Server_ServerStatus_CurrentTime => Some(DateTime::now().into()),
            VariableId::Server_ServerStatus => Some(
                ExtensionObject::new(ServerStatusDataType {
                    start_time: self.started,
                    current_time: DateTime::now(),
                    state: ServerState::Running,
                    build_info: build_info(),
                    ..ServerStatusDataType::default()
                })
                .into(),
            ),
            _ => None,
        }
    }

    fn parts_of(&self, id: &NodeId) -> Vec<NodeId> {
        let hierarchy = ReferenceTypeId::HierarchicalReferences.into();
        let parts = self
            .nodes
            .references(id)
            .filter(|part| part.forward && self.nodes.is_subtype_of(&part.kind, &hierarchy));
        parts.map(|part| part.target).collect()
    }

    fn trim_server(&mut self) {
        let is_kept = |node: &StoredNode| SERVER_PARTS.contains(&node.browse_name().name.as_ref());
        let (mut unused, mut gone) = (self.parts_of(&ObjectId::Server.into()), Vec::new());
        unused.retain(|id| !self.nodes.get(id).is_some_and(is_kept));
        while let Some(id) = unused.pop() {
            unused.extend(self.parts_of(&id).into_iter().filter(|part| !gone.contains(part)));
            gone.push(id);
        }
        self.nodes.remove(&gone);
    }

    fn set(&mut self, id: VariableId, value: impl Into<Variant>) {
        self.nodes.set(&id.into(), AttributeId::Value, value);
    }

    fn describe_server(&mut self, uri: &str) {
        use VariableId::*;
        let texts = |texts: &[&str]| texts.iter().map(ToString::to_string).collect::<Vec<_>>();
        let [devices, model, di] = Namespace::OWN.map(Namespace::uri);
        self.set(Server_NamespaceArray, texts(&[Namespace::Ua.uri(), uri, devices, model, di]));
        self.set(Server_ServerArray, texts(&[uri]));
        self.set(Server_ServiceLevel, u8::MAX);
        self.set(Server_Auditing, false);
        self.set(Server_EstimatedReturnTime, DateTime::null());
        self.set(Server_ServerDiagnostics_EnabledFlag, false);
        self.set(Server_ServerRedundancy_RedundancySupport, 0_i32);
        self.set(Server_ServerStatus_StartTime, self.started);
        self.set(Server_ServerStatus_State, ServerState::Running as i32);
        self.set(Server_ServerStatus_SecondsTillShutdown, 0_u32);
        self.set(Server_ServerStatus_ShutdownReason, LocalizedText::null());
        let build = build_info();
        self.set(Server_ServerStatus_BuildInfo, ExtensionObject::new(build.clone()));
        self.set(Server_ServerStatus_BuildInfo_ProductUri, build.product_uri);
        self.set(Server_ServerStatus_BuildInfo_ProductName, build.product_name);
        self.set(Server_ServerStatus_BuildInfo_ManufacturerName, build.manufacturer_name);
        self.set(Server_ServerStatus_BuildInfo_SoftwareVersion, build.software_version);
        self.set(Server_ServerStatus_BuildInfo_BuildNumber, build.build_number);
        self.set(Server_ServerStatus_BuildInfo_BuildDate, build.build_date);
        self.set(Server_ServerCapabilities_LocaleIdArray, texts(&["en", "ja"]));
        // No profile has been certified, so none is claimed.
        self.set(Server_ServerCapabilities_ServerProfileArray, texts(&[]));
        self.set(Server_ServerCapabilities_ConformanceUnits, Vec::<QualifiedName>::new());
        self.set(Server_ServerCapabilities_SoftwareCertificates, Vec::<ExtensionObject>::new());
    }

    fn describe_history(&mut self) {
        use VariableId::*;
        for folder in [
            ObjectId::Server_ServerCapabilities_AggregateFunctions,
            ObjectId::HistoryServerCapabilities_AggregateFunctions,
        ] {
            AGGREGATES
                .iter()
                .for_each(|&(function, _)| self.nodes.link(folder, ReferenceTypeId::Organizes, function));
        }
        self.set(DefaultHAConfiguration_AggregateConfiguration_PercentDataBad, USUAL.percent_data_bad);
        self.set(DefaultHAConfiguration_AggregateConfiguration_PercentDataGood, USUAL.percent_data_good);
        self.set(
            DefaultHAConfiguration_AggregateConfiguration_TreatUncertainAsBad,
            USUAL.treat_uncertain_as_bad,
        );
        self.set(
            DefaultHAConfiguration_AggregateConfiguration_UseSlopedExtrapolation,
            USUAL.use_sloped_extrapolation,
        );
        self.set(DefaultHAConfiguration_Stepped, USUAL.is_stepped);
        for id in [
            HistoryServerCapabilities_ServerTimestampSupported,
            HistoryServerCapabilities_AccessHistoryDataCapability,
            HistoryServerCapabilities_AccessHistoryEventsCapability,
        ] {
            self.set(id, true);
        }
        for id in [
            HistoryServerCapabilities_InsertDataCapability,
            HistoryServerCapabilities_ReplaceDataCapability,
            HistoryServerCapabilities_UpdateDataCapability,
            HistoryServerCapabilities_DeleteRawCapability,
            HistoryServerCapabilities_DeleteAtTimeCapability,
            HistoryServerCapabilities_InsertEventCapability,
            HistoryServerCapabilities_ReplaceEventCapability,
            HistoryServerCapabilities_UpdateEventCapability,
            HistoryServerCapabilities_DeleteEventCapability,
            HistoryServerCapabilities_InsertAnnotationCapability,
        ] {
            self.set(id, false);
        }
    }

    fn describe_limits(&mut self) {
        use VariableId::*;
        use limits::*;
        self.set(Server_ServerCapabilities_MinSupportedSampleRate, milliseconds(FASTEST));
        self.set(Server_ServerCapabilities_MaxBrowseContinuationPoints, CONTINUATION_POINTS as u16);
        self.set(Server_ServerCapabilities_MaxHistoryContinuationPoints, CONTINUATION_POINTS as u16);
        self.set(Server_ServerCapabilities_MaxQueryContinuationPoints, 0_u16);
        for (id, limit) in [
            (Server_ServerCapabilities_MaxArrayLength, NODES_PER_REQUEST),
            (Server_ServerCapabilities_MaxStringLength, STRING_BYTES),
            (Server_ServerCapabilities_MaxByteStringLength, STRING_BYTES),
            (Server_ServerCapabilities_MaxSessions, SESSIONS),
            (Server_ServerCapabilities_MaxSubscriptions, SESSIONS * SUBSCRIPTIONS_PER_SESSION),
            (Server_ServerCapabilities_MaxSubscriptionsPerSession, SUBSCRIPTIONS_PER_SESSION),
            (Server_ServerCapabilities_MaxMonitoredItems, MONITORED_ITEMS),
            (Server_ServerCapabilities_MaxMonitoredItemsPerSubscription, MONITORED_ITEMS),
            (Server_ServerCapabilities_MaxMonitoredItemsQueueSize, *DATA_QUEUE.end() as usize),
            (Server_ServerCapabilities_MaxSelectClauseParameters, FILTER_OPERANDS),
            (Server_ServerCapabilities_MaxWhereClauseParameters, FILTER_OPERANDS),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerRead, NODES_PER_REQUEST),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse, NODES_PER_REQUEST),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerRegisterNodes, NODES_PER_REQUEST),
            (
                Server_ServerCapabilities_OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds,
                NODES_PER_REQUEST,
            ),
            (Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall, NODES_PER_REQUEST),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite, COMMANDS_PER_REQUEST),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerMethodCall, COMMANDS_PER_REQUEST),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData, HISTORY_NODES_PER_REQUEST),
            (
                Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadEvents,
                HISTORY_NODES_PER_REQUEST,
            ),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryUpdateData, 0),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryUpdateEvents, 0),
            (Server_ServerCapabilities_OperationLimits_MaxNodesPerNodeManagement, 0),
            (HistoryServerCapabilities_MaxReturnDataValues, HISTORY_PAGE),
            (HistoryServerCapabilities_MaxReturnEventValues, HISTORY_PAGE),
        ] {
            self.set(id, limit as u32);
        }
    }

    /// Adds the object under Server/Namespaces that gives a namespace's version, and says that DI is a subset.
    fn describe_namespace(&mut self, namespace: Namespace) {
        let is_di = namespace == Namespace::Di;
        let (version, published) =
            if is_di { (DI_VERSION, DI_PUBLISHED) } else { (MODEL_VERSION, MODEL_PUBLISHED) };
        // Our other nodes have strings for ids, so numbers are free.
        let id = |offset: u32| NodeId::new(namespace.index(), offset + if is_di { DI_METADATA } else { 1 });
        self.nodes.add(&id(0), NodeClass::Object, QualifiedName::new(namespace.index(), namespace.uri()));
        self.nodes.link(id(0), ReferenceTypeId::HasTypeDefinition, ObjectTypeId::NamespaceMetadataType);
        self.nodes.link(ObjectId::Server_Namespaces, ReferenceTypeId::HasComponent, id(0));
        let (id_type, numeric_range) = (DataTypeId::IdType as u32, DataTypeId::NumericRange as u32);
        let properties: [(&str, u32, Variant); 7] = [
            ("NamespaceUri", ua::STRING, namespace.uri().into()),
            ("NamespaceVersion", ua::STRING, version.into()),
            (
                "NamespacePublicationDate",
                ua::DATE_TIME,
                DateTime::parse_from_rfc3339(published).unwrap_or_default().into(),
            ),
            ("IsNamespaceSubset", ua::BOOLEAN, is_di.into()),
            ("StaticNodeIdTypes", id_type, vec![0_i32].into()),
            ("StaticNumericNodeIdRange", numeric_range, Vec::<String>::new().into()),
            ("StaticStringNodeIdPattern", ua::STRING, "".into()),
        ];
        for (offset, (name, data_type, value)) in (1..).zip(properties) {
            let (nodes, property) = (&mut self.nodes, &id(offset));
            nodes.add(property, NodeClass::Variable, name.into());
            nodes.set(property, AttributeId::DataType, NodeId::new(0, data_type));
            nodes.set(property, AttributeId::ValueRank, if value.is_array() { 1 } else { -1 });
            nodes.set(property, AttributeId::Historizing, false);
            nodes.set(property, AttributeId::Value, value);
            nodes.link(id(offset), ReferenceTypeId::HasTypeDefinition, VariableTypeId::PropertyType);
            nodes.link(id(0), ReferenceTypeId::HasProperty, id(offset));
        }
    }
}

fn build_info() -> BuildInfo {
    BuildInfo {
        product_uri: PRODUCT_URI.into(),
        manufacturer_name: "drivegate".into(),
        product_name: "drivegate".into(),
        software_version: env!("CARGO_PKG_VERSION").into(),
        build_number: env!("CARGO_PKG_VERSION").into(),
        build_date: DateTime::null(),
    }
}
