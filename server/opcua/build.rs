//! Packs the standard's nodes for `drives/node_store.rs`. The library makes them with 8 MiB of code, and holds them
//! in 9 MiB of heap; packed, they take less than one.
//!
//! All is in OPC UA's binary encoding. `nodes` has, for each node, its number, its class and a byte string, in which
//! each attribute is its id and a byte string with a Variant. `references` has a source, a type and a target for each.

use std::error::Error;
use std::path::PathBuf;

use opcua_core_namespace::CoreNamespace;
use opcua_nodes::NodeSetImport;
use opcua_types::{
    AttributeId, BinaryEncodable, ByteString, Context, ContextOwned, DataEncoding, EncodingResult,
    NamespaceMap, NodeId, NodeSetNamespaceMapper, NumericRange, TimestampsToReturn,
};

fn number(id: &NodeId) -> Result<u32, String> {
    id.as_u32().filter(|_| id.namespace == 0).ok_or_else(|| format!("{id} is not a number of namespace 0"))
}

fn attributes(node: &dyn opcua_nodes::Node, context: &Context<'_>) -> EncodingResult<ByteString> {
    let mut packed = Vec::new();
    for id in (0..32).filter_map(|id| AttributeId::from_u32(id).ok()) {
        let read =
            node.get_attribute(TimestampsToReturn::Neither, id, &NumericRange::None, &DataEncoding::Binary);
        if let Some(read) = read {
            let mut value = Vec::new();
            read.value.unwrap_or_default().encode(&mut value, context)?;
            (id as u32).encode(&mut packed, context)?;
            ByteString::from(value).encode(&mut packed, context)?;
        }
    }
    Ok(packed.into())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    let (owned, mut namespaces) = (ContextOwned::default(), NamespaceMap::new());
    let (context, mut mapper) = (owned.context(), NodeSetNamespaceMapper::new(&mut namespaces));
    CoreNamespace.register_namespaces(&mut mapper);
    let (mut nodes, mut references) = (Vec::new(), Vec::new());
    for item in CoreNamespace.load(&mapper) {
        let own = number(item.node.as_node().node_id())?;
        nodes.extend([own, item.node.node_class() as u32].into_iter().flat_map(u32::to_le_bytes));
        attributes(item.node.as_node(), &context)?.encode(&mut nodes, &context)?;
        for reference in item.references {
            let (kind, other) = (number(&reference.type_id)?, number(&reference.target_id)?);
            let ends = if reference.is_forward { [own, kind, other] } else { [other, kind, own] };
            references.extend(ends.into_iter().flat_map(u32::to_le_bytes));
        }
    }
    let folder = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(folder.join("nodes"), nodes)?;
    Ok(std::fs::write(folder.join("references"), references)?)
}
