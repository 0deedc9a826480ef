//! Password hashes.

use argon2::password_hash::rand_core::OsRng;
use argon2::password_hash::{PasswordHash, SaltString};
use argon2::{Argon2, PasswordHasher, PasswordVerifier};

/// The longest password, in bytes.
pub const PASSWORD_BYTES: usize = 1024;

/// Hashes a password with Argon2id and a fresh salt.
pub fn hash_password(password: &str) -> Result<String, String> {
    let salt = SaltString::generate(&mut OsRng);
    let hash = Argon2::default().hash_password(password.as_bytes(), &salt);
    hash.map(|hash| hash.to_string()).map_err(|error| error.to_string())
}

/// Whether `text` is an Argon2 hash that a password can be checked against.
pub fn is_password_hash(text: &str) -> bool {
    PasswordHash::new(text).is_ok_and(|hash| {
        argon2::Algorithm::try_from(hash.algorithm).is_ok()
            && argon2::Params::try_from(&hash).is_ok()
            && hash.hash.is_some()
    })
}

pub fn fits_hash(password: &str, hash: &str) -> bool {
    let verify = |hash| Argon2::default().verify_password(password.as_bytes(), &hash);
    PasswordHash::new(hash).and_then(verify).is_ok()
}

#[cfg(test)]
mod tests {
    use argon2::{Params, Version};

    use super::*;

    #[test]
    fn a_hash_is_checked_by_its_own_algorithm_version_and_costs() {
        let params = Params::new(64, 3, 2, Some(24)).unwrap();
        let hash = Argon2::new(argon2::Algorithm::Argon2i, Version::V0x10, params)
            .hash_password(b"right", &SaltString::generate(&mut OsRng))
            .unwrap()
            .to_string();
        assert!(fits_hash("right", &hash));
        assert!(!fits_hash("wrong", &hash));
        assert!(!fits_hash("right", hash.rsplit_once('$').unwrap().0));
    }
}
