//! Reading one attribute of one node.

use drivegate_hub::users::Role;
use drivegate_nodeset::{Handle, Kind, Source, Variable, ua};
use opcua::types::{
    AttributeId, DataValue, EnumDefinition, EnumField, ExtensionObject, LocalizedText, MethodId, NodeClass,
    NodeId, ObjectId, QualifiedName, StatusCode, Variant,
};

use super::conditions::is_standard_method;
use super::convert::{localized, node_id};
use super::node_store::StoredNode;
use super::space::{Node, View};
use crate::stack::limits;
use crate::stack::requests::ReadValueId;
use crate::stack::values::{english, milliseconds, no_value};

impl View<'_> {
    /// An attribute, with no server time yet. An error says that there is no such thing to read.
    pub fn attribute(&self, target: &ReadValueId) -> Result<DataValue, StatusCode> {
        let node = self.find(&target.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
        let attribute =
            AttributeId::from_u32(target.attribute_id).map_err(|_| StatusCode::BadAttributeIdInvalid)?;
        let mut value = self.attribute_of(node, attribute).ok_or(StatusCode::BadAttributeIdInvalid)?;
        check_encoding(&target.data_encoding, attribute == AttributeId::Value)?;
        if target.index_range.is_part()? && !value.status().is_bad() {
            let part = value.value.and_then(|whole| target.index_range.part_of(&whole));
            value.value = Some(part.ok_or(StatusCode::BadIndexRangeNoData)?);
        }
        Ok(value)
    }

    pub fn value_at(&self, id: &NodeId) -> Option<DataValue> {
        self.attribute_of(self.find(id)?, AttributeId::Value)
    }

    /// `None` for an attribute that the node lacks.
    pub fn attribute_of(&self, node: Node<'_>, attribute: AttributeId) -> Option<DataValue> {
        match node {
            Node::Own(handle) if attribute == AttributeId::Value => self.value(handle),
            Node::Own(handle) => self.own_attribute(handle, attribute).map(DataValue::value_only),
            Node::Standard(node) => self.standard_attribute(node, attribute),
        }
    }

    /// Whether events can be subscribed to, and read from history, at this node.
    pub fn has_events(&self, id: &NodeId) -> bool {
        *id == ObjectId::Server || self.model.find(id).is_some_and(Handle::is_device)
    }

    fn own_attribute(&self, handle: Handle<'_>, attribute: AttributeId) -> Option<Variant> {
        let (node, class) = (Node::Own(handle), Node::Own(handle).class());
        Some(match (attribute, &handle.node().kind) {
            (AttributeId::NodeId, _) => node_id(handle.id()).into(),
            (AttributeId::NodeClass, _) => (class as i32).into(),
            (AttributeId::BrowseName, _) => node.browse_name().into(),
            (AttributeId::DisplayName, _) => node.display_name(self.japanese).into(),
            (AttributeId::Description, _) => localized(&handle.node().description, self.japanese).into(),
            (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0_u32.into(),
            (AttributeId::EventNotifier, _) if handle.is_device() => ua::EVENTS_AND_HISTORY.into(),
            (AttributeId::EventNotifier, _) if class == NodeClass::Object => 0_u8.into(),
            (AttributeId::IsAbstract, &Kind::ObjectType { is_abstract }) if handle.is_type() => {
                is_abstract.into()
            }
            (AttributeId::IsAbstract, Kind::Enumeration(_)) => false.into(),
            (AttributeId::DataTypeDefinition, Kind::Enumeration(names)) => {
                let fields = (0..).zip(*names).map(|(value, &name)| EnumField {
                    value,
                    name: name.into(),
                    display_name: english(name),
                    ..EnumField::default()
                });
                ExtensionObject::new(EnumDefinition { fields: Some(fields.collect()) }).into()
            }
            (AttributeId::Executable, Kind::Method(_)) => handle.is_executable().into(),
            (AttributeId::UserExecutable, Kind::Method(_)) => {
                let needed =
                    handle.condition().map_or_else(|| Role::needed_for(handle.class()), |_| Role::Operator);
                (handle.is_executable() && self.role >= needed).into()
            }
            (_, Kind::Variable(variable)) => self.variable_attribute(handle, variable, attribute)?,
            _ => return None,
        })
    }

    fn variable_attribute(
        &self,
        handle: Handle<'_>,
        variable: &Variable,
        attribute: AttributeId,
    ) -> Option<Variant> {
        let level = handle.access_level();
        Some(match attribute {
            AttributeId::DataType => node_id(variable.data_type.clone()).into(),
            AttributeId::ValueRank => variable.array_length().map_or(-1_i32, |_| 1).into(),
            AttributeId::ArrayDimensions => {
                variable.array_length().map(|length| vec![length as u32].into()).unwrap_or_default()
            }
            AttributeId::AccessLevel => level.into(),
            AttributeId::AccessLevelEx => u32::from(level).into(),
            AttributeId::UserAccessLevel => {
                let may_write = handle.device().is_some() && self.role >= Role::needed_for(handle.class());
                (if may_write { level } else { level & !ua::CURRENT_WRITE }).into()
            }
            AttributeId::MinimumSamplingInterval => match variable.source {
                Source::Constant(_) | Source::Declaration => 0.0.into(),
                _ => milliseconds(limits::FASTEST).into(),
            },
            AttributeId::Historizing => (level & ua::HISTORY_READ != 0).into(),
            _ => return None,
        })
    }

    fn standard_attribute(&self, node: &StoredNode, attribute: AttributeId) -> Option<DataValue> {
        let id = &node.id();
        let value: Variant = match (attribute, node.class) {
            (AttributeId::Value, _) if let Some(value) = self.drives.standard.live_value(id) => {
                return Some(DataValue::new_now(value));
            }
            (AttributeId::Value, _) if self.drives.standard.is_unfilled(id) => {
                return Some(no_value(StatusCode::BadNotReadable));
            }
            (AttributeId::EventNotifier, NodeClass::Object) => {
                (if self.has_events(id) { ua::EVENTS_AND_HISTORY } else { 0 }).into()
            }
            (AttributeId::AccessLevel | AttributeId::UserAccessLevel, NodeClass::Variable) => {
                (if self.drives.standard.is_unfilled(id) { 0 } else { ua::CURRENT_READ }).into()
            }
            (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0_u32.into(),
            (AttributeId::Executable, NodeClass::Method) => role_to_call(id).is_some().into(),
            (AttributeId::UserExecutable, NodeClass::Method) => {
                role_to_call(id).is_some_and(|needed| self.role >= needed).into()
            }
            (AttributeId::Description, _) => {
                node.attribute(attribute).unwrap_or(LocalizedText::null().into())
            }
            (AttributeId::Value, _) => {
                // The variables of a type are null, which is no fault.
                let value = Some(node.attribute(attribute)?).filter(|value| !value.is_empty());
                let source_timestamp = value.as_ref().map(|_| self.drives.standard.started);
                return Some(DataValue { value, source_timestamp, ..DataValue::null() });
            }
            _ => node.attribute(attribute)?,
        };
        Some(DataValue::value_only(value))
    }
}

/// The binary encoding is the only one. Some clients name it for every value, whether that is a structure or not.
pub fn check_encoding(encoding: &QualifiedName, is_for_value: bool) -> Result<(), StatusCode> {
    match (encoding.name.as_ref(), is_for_value) {
        ("" | "Default Binary", _) => Ok(()),
        ("Default XML" | "Default JSON", true) => Err(StatusCode::BadDataEncodingUnsupported),
        _ => Err(StatusCode::BadDataEncodingInvalid),
    }
}

/// The least role for one of the standard's methods; `None` for one that this server lacks.
fn role_to_call(method: &NodeId) -> Option<Role> {
    match method.as_method_id().ok()? {
        method if is_standard_method(method) => Some(Role::Operator),
        MethodId::ConditionType_ConditionRefresh
        | MethodId::ConditionType_ConditionRefresh2
        | MethodId::Server_GetMonitoredItems
        | MethodId::Server_ResendData => Some(Role::Viewer),
        _ => None,
    }
}
