//! Certificates under `data_dir/pki`: the server's own, and the clients'.

mod files;
mod own;
mod trust;

pub use self::files::{first_of_chain, read_certificate, thumbprint};
pub use self::own::Own;
pub use self::trust::{Entry, Standing, Trust};
