//! Subscriptions (OPC 10000-4, Subscription and MonitoredItem Service Sets).
//!
//! A client gets the latest value of each item that it monitors, and every event that passes its filter or else
//! word that some were lost. A message stays until it is acknowledged, so a client whose connection broke can ask
//! for it again. Every queue has a bound in `limits`, so a slow client holds up nobody else.
//!
//! A session's task ticks its subscriptions. At a tick, each asks the sources that it watches what has changed,
//! and samples only those items, so its cost follows the changes and not the number of items.
//!
//! | At the end of a publishing cycle | The subscription |
//! |---|---|
//! | It has notifications | Is due, and answers the next Publish request with them |
//! | It has been silent for its keep-alive count | Is due, and answers with a keep-alive |
//! | No Publish request has come for its lifetime count | Ends, and the next request is told so |

mod cycle;
mod item;
mod items;
mod publisher;

pub use self::cycle::{Subscription, Timing};
pub use self::item::{Item, Settings};
pub use self::publisher::Publisher;
