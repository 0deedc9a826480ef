//! Who may do what, and how they prove who they are.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use argon2::password_hash::rand_core::OsRng;
use argon2::password_hash::{Output, PasswordHash, Salt, SaltString};
use argon2::{Argon2, Block, Params, PasswordHasher, Version};
use drivegate_core::Class;
use drivegate_core::text::choose;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;

/// How long a failed login waits for its answer.
pub const FAILURE_DELAY: Duration = Duration::from_secs(1);
/// The most logins that wait to be checked; more are refused.
const WAITING_LOGINS: usize = 64;
/// The longest password, in bytes.
pub const PASSWORD_BYTES: usize = 1024;

/// What a caller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Nothing.
    None,
    /// Read.
    Viewer,
    /// Also `motion`, and acknowledging alarms.
    Operator,
    /// Also `parameters` and `raw`.
    Engineer,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 4] = [Self::None, Self::Viewer, Self::Operator, Self::Engineer];

    /// The public name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Viewer => "viewer",
            Self::Operator => "operator",
            Self::Engineer => "engineer",
        }
    }

    /// The least role that may do something of this class; `None` is reading.
    pub fn needed_for(class: Option<Class>) -> Self {
        match class {
            None => Self::Viewer,
            Some(Class::Motion) => Self::Operator,
            Some(Class::Parameters | Class::Raw) => Self::Engineer,
        }
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        choose(name, Self::ALL, Self::as_str)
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
            fits_hash(&password, &hash) == Some(true)
        });
        let is_right = matches.await.unwrap_or(false) && is_known;
        if is_right {
            self.verified.lock().insert(name.into(), digest);
        }
        is_right
    }
}

/// As `Argon2::verify_password`, but its memory goes back to the system. glibc keeps a freed block of up
/// to 32 MiB for its thread, so logins on several threads would each hold 19 MiB for ever.
fn fits_hash(password: &str, hash: &str) -> Option<bool> {
    /// Only the pages in use become resident.
    const RESERVED_BLOCKS: usize = (33 << 20) / Block::SIZE;
    let hash = PasswordHash::new(hash).ok()?;
    let (expected, params) = (hash.hash?, Params::try_from(&hash).ok()?);
    let version = hash.version.map_or(Ok(Version::default()), Version::try_from).ok()?;
    let mut salt = [0; Salt::MAX_LENGTH];
    let salt = hash.salt?.decode_b64(&mut salt).ok()?;
    let mut memory = Vec::with_capacity(params.block_count().max(RESERVED_BLOCKS));
    memory.resize(params.block_count(), Block::default());
    let mut actual = vec![0; expected.len()];
    Argon2::new(hash.algorithm.try_into().ok()?, version, params)
        .hash_password_into_with_memory(password.as_bytes(), salt, &mut actual, memory)
        .ok()?;
    // `Output` compares in constant time.
    Some(Output::new(&actual).ok()? == expected)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only(name: &str, password: &str) -> BTreeMap<String, User> {
        let password_hash = Some(hash_password(password).unwrap());
        BTreeMap::from([(name.into(), User { role: Role::Operator, password_hash, certificate: None })])
    }

    #[test]
    fn a_hash_is_checked_by_its_own_algorithm_version_and_costs() {
        let params = Params::new(64, 3, 2, Some(24)).unwrap();
        let hash = Argon2::new(argon2::Algorithm::Argon2i, Version::V0x10, params)
            .hash_password(b"right", &SaltString::generate(&mut OsRng))
            .unwrap()
            .to_string();
        assert_eq!(fits_hash("right", &hash), Some(true));
        assert_eq!(fits_hash("wrong", &hash), Some(false));
        assert_eq!(fits_hash("right", hash.rsplit_once('$').unwrap().0), None);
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
