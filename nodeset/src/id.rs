//! Node ids and their namespaces.

/// A namespace. The numbers are the server's indexes, which never change; 1 is the server's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Namespace {
    /// The OPC UA standard.
    Ua = 0,
    /// The drives of a site.
    Devices = 2,
    /// Our types.
    Model = 3,
    /// The Devices companion specification.
    Di = 4,
}

impl Namespace {
    /// The namespaces that this crate fills.
    pub const OWN: [Self; 3] = [Self::Devices, Self::Model, Self::Di];

    /// Its URI.
    pub fn uri(self) -> &'static str {
        match self {
            Self::Ua => "http://opcfoundation.org/UA/",
            Self::Devices => "urn:drivegate:devices",
            Self::Model => "urn:drivegate:model",
            Self::Di => "http://opcfoundation.org/UA/DI/",
        }
    }

    /// Its index in the server.
    pub fn index(self) -> u16 {
        self as u16
    }

    /// The namespace with this index in the server.
    pub fn from_index(index: u16) -> Option<Self> {
        Self::OWN.into_iter().chain([Self::Ua]).find(|namespace| namespace.index() == index)
    }
}

/// What names a node within its namespace.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// The standards number their nodes.
    Number(u32),
    /// Ours have paths.
    Path(String),
}

/// A node id.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Id {
    /// Its namespace.
    pub namespace: Namespace,
    /// Its identifier.
    pub key: Key,
}

impl Id {
    /// A node of the OPC UA standard.
    pub const fn ua(number: u32) -> Self {
        Self { namespace: Namespace::Ua, key: Key::Number(number) }
    }

    /// A node of DI.
    pub const fn di(number: u32) -> Self {
        Self { namespace: Namespace::Di, key: Key::Number(number) }
    }

    /// One of our types.
    pub fn model(name: &str) -> Self {
        Self { namespace: Namespace::Model, key: Key::Path(name.into()) }
    }
}
