//! Who may do what, and how they prove who they are.

mod password;
mod role;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use argon2::password_hash::SaltString;
use argon2::password_hash::rand_core::OsRng;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;

use self::password::fits_hash;
pub use self::password::{PASSWORD_BYTES, hash_password, is_password_hash};
pub use self::role::Role;

/// How long a failed login waits for its answer.
pub const FAILURE_DELAY: Duration = Duration::from_secs(1);
/// The most logins that wait to be checked; more are refused.
const WAITING_LOGINS: usize = 64;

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

/// The users of a running gateway.
pub struct Users {
    known: Mutex<BTreeMap<String, User>>,
    /// A keyed digest of each user's last good login, since HTTP sends the password with every request.
    verified: Mutex<BTreeMap<String, [u8; 32]>>,
    digest_key: SaltString,
    waiting: Semaphore,
    /// One hash at a time: each takes 19 MiB and most of a core.
    hashing: Arc<Semaphore>,
}

impl Users {
    /// These users.
    pub fn new(known: BTreeMap<String, User>) -> Self {
        Self {
            known: Mutex::new(known),
            verified: Mutex::default(),
            digest_key: SaltString::generate(&mut OsRng),
            waiting: Semaphore::new(WAITING_LOGINS),
            hashing: Arc::new(Semaphore::new(1)),
        }
    }

    /// Replaces them all.
    pub fn replace(&self, known: BTreeMap<String, User>) {
        self.verified.lock().retain(|name, _| known.contains_key(name));
        *self.known.lock() = known;
    }

    /// Every user, as now configured.
    pub fn all(&self) -> BTreeMap<String, User> {
        self.known.lock().clone()
    }

    /// The user's role now; a user who has been removed has none.
    pub fn role(&self, name: &str) -> Role {
        self.known.lock().get(name).map_or(Role::None, |user| user.role)
    }

    /// The user's role, if the password is right. A wrong one is answered after a second.
    pub async fn log_in(&self, name: &str, password: &str) -> Option<Role> {
        let role = self.verify(name, password).await.then(|| self.role(name));
        if role.is_none() {
            tokio::time::sleep(FAILURE_DELAY).await;
        }
        role
    }

    async fn verify(&self, name: &str, password: &str) -> bool {
        let (own, any) = {
            let known = self.known.lock();
            let own = known.get(name).and_then(|user| user.password_hash.clone());
            (own, known.values().find_map(|user| user.password_hash.clone()))
        };
        // An unknown name costs a hash too, so that timing does not tell which names exist.
        let is_known = own.is_some();
        let Some(hash) = own.or(any).filter(|_| password.len() <= PASSWORD_BYTES) else { return false };
        let digest: [u8; 32] = Sha256::digest([self.digest_key.as_str(), &hash, password].join("\n")).into();
        if self.verified.lock().get(name) == Some(&digest) {
            return true;
        }
        let Ok(_place) = self.waiting.try_acquire() else { return false };
        let Ok(turn) = self.hashing.clone().acquire_owned().await else { return false };
        let password = password.to_owned();
        let matches = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            fits_hash(&password, &hash)
        });
        let is_right = matches.await.unwrap_or(false) && is_known;
        if is_right {
            self.verified.lock().insert(name.into(), digest);
        }
        is_right
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only(name: &str, password: &str) -> BTreeMap<String, User> {
        let password_hash = Some(hash_password(password).unwrap());
        BTreeMap::from([(name.into(), User { role: Role::Operator, password_hash, certificate: None })])
    }

    #[tokio::test(start_paused = true)]
    async fn only_the_present_password_of_that_user_logs_in() {
        let users = Users::new(only("scada", "right"));
        assert_eq!(users.log_in("scada", "right").await, Some(Role::Operator));
        let start = tokio::time::Instant::now();
        assert_eq!(users.log_in("scada", "wrong").await, None);
        assert!(start.elapsed() >= FAILURE_DELAY);
        assert_eq!(users.log_in("other", "right").await, None);

        users.replace(only("scada", "new"));
        assert_eq!(users.log_in("scada", "right").await, None);
        assert_eq!(users.log_in("scada", "new").await, Some(Role::Operator));
    }
}
