//! Sessions: who is behind each, and the task that keeps its time.

pub mod activation;
mod continuations;
mod login;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::crypto::SecurityPolicy;
use opcua::types::{ByteString, NodeId, StatusCode};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

pub use self::continuations::Continuations;
pub use self::login::Login;
use super::services::browse::Remainder;
use super::services::history::Bookmark;
use super::space::View;
use super::subscription::Publisher;
use super::transport::Link;
use super::{Server, limits};
use crate::users::Role;

/// One session. Its locks are taken after that of [`Sessions`], and `state` last of all.
pub struct Session {
    /// The secret by which requests name it.
    token: NodeId,
    /// The policy and the certificate of the channel that created it. No other can take it over.
    policy: SecurityPolicy,
    certificate: Option<ByteString>,
    timeout: Duration,
    /// The largest response that its client wishes for.
    pub response_bytes: usize,
    state: Mutex<State>,
    pub publisher: Mutex<Publisher>,
    pub browses: Mutex<Continuations<Remainder>>,
    pub histories: Mutex<Continuations<Bookmark>>,
    /// Tells its task that something may be due sooner.
    pub wake: Notify,
}

struct State {
    /// What the client must sign to activate it.
    nonce: ByteString,
    login: Option<Login>,
    japanese: bool,
    /// The id of its channel, while that is open.
    channel: Option<u32>,
    last_request: Instant,
    /// A closed session lasts as long as its subscriptions, which another can take over.
    is_closed: bool,
}

impl Session {
    /// The address space as its user sees it now.
    pub fn view<'a>(&self, server: &'a Server) -> View<'a> {
        let state = self.state.lock();
        let role = state.login.as_ref().map_or(Role::None, |login| login.role(server));
        View { server, model: server.model(), role, japanese: state.japanese }
    }

    /// Its user's name.
    pub fn user(&self) -> String {
        self.state.lock().login.as_ref().map_or("", Login::name).into()
    }

    pub fn is_connected(&self) -> bool {
        self.state.lock().channel.is_some()
    }

    /// Whether it may take over the subscriptions of `other`: as the same user, over no weaker a channel.
    /// Anonymous clients are told apart by their certificates.
    pub fn may_succeed(&self, other: &Self) -> bool {
        let login = self.state.lock().login.clone();
        let is_same_client = match login {
            Some(Login::Anonymous) => self.certificate == other.certificate,
            _ => self.certificate.is_some() || other.certificate.is_none(),
        };
        is_same_client && login == other.state.lock().login
    }

    pub fn close(&self, delete_subscriptions: bool) {
        let mut publisher = self.publisher.lock();
        publisher.drop_requests();
        if delete_subscriptions {
            *publisher = Publisher::default();
        }
        let mut state = self.state.lock();
        (state.is_closed, state.channel) = (true, None);
        self.wake.notify_one();
    }

    /// Does what is due, and says when to come back; `None` when nothing is left of it.
    fn tick(&self, server: &Server) -> Option<Instant> {
        let now = Instant::now();
        let (next_cycle, is_awaited) = {
            let mut publisher = self.publisher.lock();
            let is_awaited = publisher.has_requests();
            (publisher.tick(&self.view(server), now), is_awaited)
        };
        let mut state = self.state.lock();
        // A client that waits for our answer has not fallen silent.
        if is_awaited {
            state.last_request = now;
        }
        let expires =
            state.last_request + if state.login.is_some() { self.timeout } else { limits::LOGIN_TIME };
        if !state.is_closed && expires <= now {
            (state.is_closed, state.channel) = (true, None);
            server.demand_changed.notify_one();
        }
        next_cycle.into_iter().chain((!state.is_closed).then_some(expires)).min()
    }

    async fn run(self: Arc<Self>, server: Arc<Server>) {
        while let Some(next) = self.tick(&server) {
            let _ = tokio::time::timeout_at(next, self.wake.notified()).await;
        }
        server.sessions.0.lock().remove(&self.token);
        server.demand_changed.notify_one();
    }
}

/// So many clients can log in at once at the limit. More are a flood, which makes room for itself.
const SPARED_LOGINS: usize = 10;

/// What is lost with a session that is not in use, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    Nothing,
    MayReturn,
    LoggingIn,
}

/// The sessions, by their tokens.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<NodeId, Arc<Session>>>);

impl Sessions {
    pub fn all(&self) -> Vec<Arc<Session>> {
        self.0.lock().values().cloned().collect()
    }

    fn open(&self, token: &NodeId) -> Result<Arc<Session>, StatusCode> {
        let session = self.0.lock().get(token).cloned();
        session.filter(|session| !session.state.lock().is_closed).ok_or(StatusCode::BadSessionIdInvalid)
    }

    /// The session that a request on `link` names, activated or not.
    pub fn on_link(&self, link: &Link, token: &NodeId) -> Result<Arc<Session>, StatusCode> {
        let session = self.open(token)?;
        let is_its_own = session.state.lock().channel == Some(link.id);
        is_its_own.then_some(session).ok_or(StatusCode::BadSecureChannelIdInvalid)
    }

    /// The activated session that a request on `link` names. This counts as a sign of life.
    pub fn activated(&self, link: &Link, token: &NodeId) -> Result<Arc<Session>, StatusCode> {
        let session = self.on_link(link, token)?;
        let mut state = session.state.lock();
        state.login.as_ref().ok_or(StatusCode::BadSessionNotActivated)?;
        state.last_request = Instant::now();
        drop(state);
        Ok(session)
    }

    /// Who has activated a session over this channel.
    pub fn logins_on(&self, channel: u32) -> Vec<Login> {
        let sessions = self.0.lock();
        let states = sessions.values().map(|session| session.state.lock());
        states
            .filter(|state| state.channel == Some(channel))
            .filter_map(|state| state.login.clone())
            .collect()
    }

    /// This channel has ended. Its sessions wait to be taken over, or to expire.
    pub fn detach(&self, channel: u32) {
        for session in self.all() {
            if session.state.lock().channel.take_if(|own| *own == channel).is_some() {
                session.publisher.lock().drop_requests();
            }
        }
    }

    /// Adds a session. At the limit one that is not in use makes room, so that a client which keeps crashing
    /// cannot lock the others out.
    fn add(&self, server: &Arc<Server>, session: Session) -> Result<(), StatusCode> {
        let mut sessions = self.0.lock();
        let evicted = if sessions.len() >= limits::SESSIONS {
            let logging_in = sessions.values().filter(|session| session.state.lock().login.is_none()).count();
            let unused = sessions.values().filter_map(|session| {
                let state = session.state.lock();
                let worth = match (state.login.is_some(), state.channel.is_some()) {
                    (true, true) => return None,
                    (false, false) => Worth::Nothing,
                    (false, true) if logging_in > SPARED_LOGINS => Worth::Nothing,
                    (true, false) => Worth::MayReturn,
                    (false, true) => Worth::LoggingIn,
                };
                Some(((worth, state.last_request), session.token.clone()))
            });
            let (_, token) = unused.min_by_key(|(rank, _)| *rank).ok_or(StatusCode::BadTooManySessions)?;
            sessions.remove(&token)
        } else {
            None
        };
        let session = Arc::new(session);
        sessions.insert(session.token.clone(), session.clone());
        drop(sessions);
        if let Some(evicted) = evicted {
            evicted.close(true);
        }
        tokio::spawn(session.run(server.clone()));
        Ok(())
    }
}
