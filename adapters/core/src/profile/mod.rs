//! A drive model as data: its points and commands. `docs/profiles.md` describes the file.

mod build;
mod file;
mod model;
mod template;

pub use self::model::{COMMON_POINTS, FORMAT, Nameplate, Profile, Registers, STOP_PENDING};
