//! Logins that wait for their password to be hashed.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::{OnceCell, Semaphore};

use super::password::fits_hash;

/// The most different logins that wait in one queue; more are told to try again.
const WAITING_LOGINS: usize = 64;

/// Why a login failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoginFailure {
    /// The name or the password is wrong.
    Wrong,
    /// Too many wait to be checked, so nothing is known of this one.
    Busy,
}

/// What a login is for. A stop has a queue of its own, which no other request can fill.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Anything but a stop.
    Ordinary,
    /// A stop or a quick stop.
    Stop,
}

pub struct LoginQueue {
    /// Requests with the same name and password share one place, and one hash.
    waiting: Mutex<BTreeMap<[u8; 32], Weak<OnceCell<bool>>>>,
    /// One hash at a time: each takes 19 MiB and most of a core.
    hashing: Arc<Semaphore>,
}

impl LoginQueue {
    pub fn new() -> Self {
        Self { waiting: Mutex::default(), hashing: Arc::new(Semaphore::new(1)) }
    }

    fn join(&self, digest: [u8; 32]) -> Option<Arc<OnceCell<bool>>> {
        let mut waiting = self.waiting.lock();
        waiting.retain(|_, place| place.strong_count() > 0);
        waiting.get(&digest).and_then(Weak::upgrade).or_else(|| {
            let place = (waiting.len() < WAITING_LOGINS).then(Arc::default)?;
            waiting.insert(digest, Arc::downgrade(&place));
            Some(place)
        })
    }

    pub async fn fits(&self, digest: [u8; 32], password: &str, hash: String) -> Result<bool, LoginFailure> {
        let place = self.join(digest).ok_or(LoginFailure::Busy)?;
        let check = async || {
            let turn = self.hashing.clone().acquire_owned().await.map_err(|_| LoginFailure::Busy)?;
            let password = password.to_owned();
            let fits = tokio::task::spawn_blocking(move || {
                let _turn = turn;
                fits_hash(&password, &hash)
            });
            fits.await.map_err(|_| LoginFailure::Busy)
        };
        place.get_or_try_init(check).await.copied()
    }
}
