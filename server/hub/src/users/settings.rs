//! `[users.NAME]`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::password::is_password_hash;
use super::role::Role;
use crate::settings::Section;

/// Says what is wrong with a certificate's file. The interface that takes certificates knows that.
type CertificateCheck = fn(&Path) -> Result<(), String>;

/// Reads every `[users.NAME]`.
pub fn read_users(root: &mut Section<'_>, check: CertificateCheck) -> BTreeMap<String, User> {
    root.named("users")
        .into_iter()
        .map(|mut section| (section.name().into(), read_user(&mut section, check)))
        .collect()
}

fn read_user(section: &mut Section<'_>, check: CertificateCheck) -> User {
    let name = section.name();
    // HTTP's Basic scheme ends the name at the first colon.
    if name.is_empty() || name.len() > 128 || name.contains(|c: char| c == ':' || c.is_control()) {
        section.error("", "a user's name has 1 to 128 bytes, and no colon or control character");
    } else if name.eq_ignore_ascii_case("anonymous") {
        section.error("", "this name is taken; set `anonymous` under [opcua] or [http] instead");
    }
    if !section.has("certificate") {
        section.require("password_hash", "\"$argon2id$...\", from `drivegate hash-password`");
    }
    User {
        role: section.parsed("role", str::parse).unwrap_or(Role::Viewer),
        password_hash: section.parsed("password_hash", |hash| match is_password_hash(hash) {
            true => Ok(hash.into()),
            false => Err("is not an Argon2 hash; make one with `drivegate hash-password`".into()),
        }),
        certificate: section.path("certificate").inspect(|path| {
            if let Err(problem) = check(path) {
                section.error("certificate", problem);
            }
        }),
    }
}

/// One entry of `[users]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    /// What the user may do.
    pub role: Role,
    /// From [`hash_password`].
    pub password_hash: Option<String>,
    /// A certificate that identifies the user on OPC UA.
    pub certificate: Option<PathBuf>,
}
