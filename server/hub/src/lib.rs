//! The middle of the gateway. Lines put their readings in, interfaces take the latest out, and every
//! command goes back through [`Hub::submit`]. Around that are what all interfaces share: the settings, the
//! users, the journal and the stores.
//!
//! This crate is part of the `drivegate` binary, and is not an offered interface: any release may change it.

mod added;
mod alarm;
mod alarm_paths;
mod arrival;
mod authors;
mod axis;
pub mod backup;
mod batch;
pub mod captures;
mod changed;
mod changeover;
mod check;
mod command;
pub mod compat;
mod context;
pub mod description;
mod device;
mod follower;
mod group;
mod hub;
pub mod journal;
pub mod json;
mod keeper;
mod last_known;
mod line;
mod marks;
pub mod metrics;
mod motion;
mod moves;
mod notices;
mod observer;
mod packed;
mod plant;
mod progress;
mod recent;
pub mod recipe;
mod recipe_book;
pub mod recipe_preview;
mod request;
mod roster;
mod samples;
mod scans;
mod scrape;
mod search;
pub mod settings;
pub mod spreadsheet;
pub mod store;
mod suggestions;
mod takeover;
#[cfg(test)]
mod testkit;
#[cfg(test)]
mod tests;
pub mod tls;
pub mod users;
pub mod verify;
mod versions;

pub use self::alarm::{Alarm, AlarmState, Level};
pub use self::alarm_paths::{ALARM_CODE, CONDITION_PATHS};
pub use self::arrival::{Arrival, OtherStops, time_in_socket};
pub use self::axis::Axis;
pub use self::batch::{Batch, CommandQueue};
pub use self::context::Context;
pub use self::device::{Device, Listener};
pub use self::follower::{Changes, Follower, Update};
pub use self::hub::Hub;
pub use self::last_known::last_known;
pub use self::line::{Frame, Line};
pub use self::moves::{Move, MoveState};
pub use self::notices::Notices;
pub use self::plant::Plant;
pub use self::progress::Progress;
pub use self::recent::ID_BYTES;
pub use self::request::{Action, Answer, Arguments, Audit, Caller, Changeover, Pending, Request, Source};
pub use self::roster::Roster;
pub use self::samples::{LastResult, Presence, Sample};
pub use self::scrape::PointValues;
pub use self::suggestions::suggestion;
pub use self::takeover::Takeover;
