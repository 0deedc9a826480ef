//! The secure channel (OPC 10000-6, 6.7), over OPC UA TCP (7.1).
//!
//! It promises the services that a message is whole, comes from the holder of the channel's certificate, and is
//! neither replayed nor out of order. A chunk that fails any check ends the connection, since nothing after it
//! could be trusted. No length that a peer gives is believed before it is checked against our limits: anybody who
//! reaches the port gets this far.
//!
//! | State | Left by |
//! |---|---|
//! | Connected | Hello, which agrees on the sizes of buffers |
//! | Greeted | OpenSecureChannel, which fixes the policy and the certificate for good, and issues a token |
//! | Open | Another OpenSecureChannel, which renews the token; CloseSecureChannel; or the token's expiry |
//! | Renewed | The client's first chunk under the new token. Until then the old one serves, as chunks may cross. |

mod chunks;
pub mod handshake;
mod info;
mod lateness;
mod unseal;

pub use self::chunks::{Channel, Closed};
pub use self::handshake::{NONCE_BYTES, POLICIES, mode_of};
pub use self::info::ChannelInfo;
pub use self::lateness::{Lateness, Times};
pub use self::unseal::decrypt_rsa;
