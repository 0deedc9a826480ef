//! Turns drive profiles into an OPC UA information model, and writes it as NodeSet2 XML.
//!
//! A profile becomes one [`Tree`] of nodes, which its type and all its devices share. A [`Site`] holds the
//! roots, and a [`Handle`] joins a root with a node on demand, so nothing is stored for each node of each device.

mod condition;
mod di;
mod drive;
mod handle;
mod id;
mod names;
mod node;
mod site;
pub mod ua;
mod units;
pub mod xml;

pub use self::condition::{ALARM_TYPE, JOURNAL_EVENT_TYPE};
pub use self::di::{DEVICE_SET, DEVICE_TYPE, DI_PUBLISHED, DI_VERSION, Health};
pub use self::handle::{Handle, Reference};
pub use self::id::{Id, Key, Namespace};
pub use self::names::Text;
pub use self::node::{Action, ConditionKind, Constant, Kind, Node, Parameter, Plate, Source, Tree, Variable};
pub use self::site::{Device, Site};
pub use self::units::{UNECE_URI, Unit};

/// The version of the model namespace.
pub const MODEL_VERSION: &str = "1.1.0";
/// When [`MODEL_VERSION`] was published.
pub const MODEL_PUBLISHED: &str = "2026-12-25T00:00:00Z";
