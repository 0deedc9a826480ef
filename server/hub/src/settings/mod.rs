//! Reading the configuration: the file, its keys, and the sections of lines and devices. Each other section is
//! read by the part that it configures. `docs/configuration.md` describes every key.

mod catalog;
mod devices;
mod file;
mod groups;
mod layers;
mod lines;
pub(crate) mod marks;
mod options;
mod plant;
mod reader;
mod report;
mod section;
mod tree;
mod units;
mod values;

pub use self::catalog::Catalog;
pub use self::devices::DeviceSettings;
pub(crate) use self::file::load_with;
pub use self::file::{load, parse, read_decoded, read_text, stamp};
pub use self::groups::GroupSettings;
pub use self::lines::{parse_baud, parse_modbus_port, parse_port};
pub use self::options::DeviceOptions;
pub use self::plant::{PlantOptions, read_plant};
pub use self::reader::Environment;
pub use self::report::{Problem, Report, Setting, Severity};
pub use self::section::Section;
pub use self::tree::Item;
pub use self::units::{
    Addresses, DAY, parse_addresses, parse_duration, parse_listen, parse_name, parse_size,
};
pub use self::values::spell_key;
