//! `[users.NAME]`.

use std::collections::BTreeMap;

use super::Section;
use crate::users::{Role, User, is_password_hash};

pub fn read(root: &mut Section<'_>) -> BTreeMap<String, User> {
    root.named("users")
        .into_iter()
        .map(|mut section| (section.name().into(), read_user(&mut section)))
        .collect()
}

fn read_user(section: &mut Section<'_>) -> User {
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
            if let Err(problem) = crate::opcua::pki::read_certificate(path) {
                section.error("certificate", problem);
            }
        }),
    }
}
