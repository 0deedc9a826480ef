//! Who may do what, and how they prove who they are.

mod password;
mod queue;
mod role;
mod settings;

use std::collections::BTreeMap;
use std::time::Duration;

use argon2::password_hash::SaltString;
use argon2::password_hash::rand_core::OsRng;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

pub use self::password::{PASSWORD_BYTES, hash_password, is_password_hash};
use self::queue::LoginQueue;
pub use self::queue::{LoginFailure, Purpose};
pub use self::role::Role;
pub use self::settings::{User, read_users};

/// How long a failed login waits for its answer.
pub const FAILURE_DELAY: Duration = Duration::from_secs(1);

/// The users of a running gateway.
pub struct Users {
    known: Mutex<BTreeMap<String, User>>,
    /// A keyed digest of each user's last good login, since HTTP sends the password with every request.
    verified: Mutex<BTreeMap<String, [u8; 32]>>,
    digest_key: SaltString,
    /// One for each [`Purpose`].
    queues: [LoginQueue; 2],
}

impl Users {
    /// These users.
    pub fn new(known: BTreeMap<String, User>) -> Self {
        Self {
            known: Mutex::new(known),
            verified: Mutex::default(),
            digest_key: SaltString::generate(&mut OsRng),
            queues: [LoginQueue::new(), LoginQueue::new()],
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
        self.try_log_in(name, password, Purpose::Ordinary).await.ok()
    }

    /// The same, telling a wrong password from one that could not be checked.
    pub async fn try_log_in(
        &self,
        name: &str,
        password: &str,
        purpose: Purpose,
    ) -> Result<Role, LoginFailure> {
        if self.verify(name, password, purpose).await? {
            return Ok(self.role(name));
        }
        tokio::time::sleep(FAILURE_DELAY).await;
        Err(LoginFailure::Wrong)
    }

    async fn verify(&self, name: &str, password: &str, purpose: Purpose) -> Result<bool, LoginFailure> {
        let (own, any) = {
            let known = self.known.lock();
            let own = known.get(name).and_then(|user| user.password_hash.clone());
            (own, known.values().find_map(|user| user.password_hash.clone()))
        };
        // An unknown name costs a hash too, so that timing does not tell which names exist.
        let is_known = own.is_some();
        let Some(hash) = own.or(any).filter(|_| password.len() <= PASSWORD_BYTES) else { return Ok(false) };
        let digest =
            Sha256::digest([self.digest_key.as_str(), &hash, &format!("{name:?}"), password].join("\n"))
                .into();
        if self.verified.lock().get(name) == Some(&digest) {
            return Ok(true);
        }
        let is_right = self.queues[purpose as usize].fits(digest, password, hash).await? && is_known;
        if is_right {
            self.verified.lock().insert(name.into(), digest);
        }
        Ok(is_right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only(name: &str, password: &str) -> BTreeMap<String, User> {
        let password_hash = Some(hash_password(password).unwrap());
        BTreeMap::from([(name.into(), User { role: Role::Operator, password_hash, certificate: None })])
    }

    #[tokio::test]
    async fn an_overload_never_calls_a_right_password_wrong_nor_keeps_a_stop_out() {
        use futures::FutureExt;
        let users = Users::new(only("scada", "right"));
        let wrong: Vec<_> = (0..64).map(|number| number.to_string()).collect();
        let mut flood: Vec<_> = wrong.iter().map(|wrong| Box::pin(users.log_in("scada", wrong))).collect();
        assert!(flood.iter_mut().all(|login| tokio::task::unconstrained(login).now_or_never().is_none()));
        assert_eq!(users.try_log_in("scada", "right", Purpose::Ordinary).await, Err(LoginFailure::Busy));
        let stops = (0..200).map(|_| users.try_log_in("scada", "right", Purpose::Stop));
        assert_eq!(futures::future::join_all(stops).await, [Ok(Role::Operator); 200]);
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
