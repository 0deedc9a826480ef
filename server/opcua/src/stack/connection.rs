//! One client's connection, from its open secure channel to its end.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use chrono::Utc;
use drivegate_hub::users::Role;
use opcua::types::{RequestHeader, StatusCode};
use parking_lot::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;
use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::admission::admit;
use super::channel::{Channel, ChannelInfo, Closed, Lateness, Times, handshake};
use super::message::{Message, Outgoing, Reply, Responder};
use super::services::Stack;
use super::{limits, services};

/// How often a connection's right to exist is checked.
const REVIEW: Duration = Duration::from_secs(1);

pub struct Connection<'a> {
    stack: &'a Stack,
    client: &'a mut Channel,
    link: ChannelInfo,
    /// The file that makes the client's certificate trusted.
    trusted_by: Option<PathBuf>,
    /// A look for that file, which a disk that hangs may never end.
    trust_check: JoinSet<bool>,
    response_bytes: usize,
    /// It holds one response for each request, so `unanswered` bounds it.
    outbox: (UnboundedSender<Outgoing>, UnboundedReceiver<Outgoing>),
    /// The weight of the requests that have no response yet.
    unanswered: usize,
    opened: Instant,
    lateness: Lateness,
    token_expires: Instant,
    /// When it last had an activated session, or began.
    last_login: Instant,
}

impl<'a> Connection<'a> {
    /// Takes a new client as far as an open secure channel.
    pub async fn open(stack: &'a Stack, client: &'a mut Channel, peer: SocketAddr) -> Result<Self, Closed> {
        let server = &stack.server;
        let hello = handshake::greet(client).await?;
        let frame = client.frame().await?;
        let claim = handshake::claim(&frame)?;
        let trusted_by = match &claim.certificate {
            Some(certificate) => Some(admit(server, certificate, claim.policy, peer).await?),
            None => None,
        };
        client.secure.set_security_policy(claim.policy);
        client.secure.set_remote_cert(claim.certificate.clone());
        client.secure.set_cert(Some(server.own.certificate.clone()));
        client.secure.set_private_key(Some(server.own.key.clone()));
        let token_expires = Instant::now() + handshake::open(client, &server.own, &claim)?;
        let response_bytes = handshake::response_bytes(client, &hello)?;
        let (id, dialled) = (client.secure.secure_channel_id(), hello.endpoint_url);
        Ok(Self {
            stack,
            client,
            link: ChannelInfo {
                id,
                peer,
                policy: claim.policy,
                certificate: claim.certificate,
                dialled,
                delay: Duration::ZERO,
                slight_lag: Duration::ZERO,
                not_before: Mutex::default(),
            },
            trusted_by,
            trust_check: JoinSet::new(),
            response_bytes,
            outbox: unbounded_channel(),
            unanswered: 0,
            opened: Instant::now(),
            lateness: Lateness::default(),
            token_expires,
            last_login: Instant::now(),
        })
    }

    /// Serves requests until the connection ends.
    pub async fn run(mut self) -> Closed {
        let mut review = tokio::time::interval(REVIEW);
        review.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            if let Err(closed) = self.step(&mut review).await {
                return closed;
            }
        }
    }

    async fn step(&mut self, review: &mut Interval) -> Result<(), Closed> {
        while self.takes_requests()
            && let Some(frame) = self.client.take_frame()?
        {
            if frame.starts_with(b"OPN") {
                let lifetime =
                    handshake::open(self.client, &self.stack.server.own, &handshake::claim(&frame)?)?;
                self.token_expires = Instant::now() + lifetime;
            } else if frame.starts_with(b"CLO") {
                return Err(Closed::by_peer());
            } else if let Some(request) = self.client.absorb(&frame)? {
                self.on_request(request).await?;
                self.send_responses()?;
            }
        }
        let takes_requests = self.takes_requests();
        tokio::select! {
            moved = self.client.pump(takes_requests) => moved,
            Some(response) = self.outbox.1.recv() => self.send(response),
            _ = review.tick() => self.review(),
            Some(is_trusted) = self.trust_check.join_next() => match is_trusted {
                Ok(false) => {
                    let reason = "the client's certificate is no longer trusted";
                    Err(Closed::new(StatusCode::BadCertificateRevoked, reason))
                }
                _ => Ok(()),
            },
            () = self.stack.server.stopping.cancelled() => {
                self.send_responses()?;
                Err(Closed::new(StatusCode::BadServerHalted, "the gateway is stopping"))
            }
        }
    }

    fn takes_requests(&self) -> bool {
        self.unanswered < limits::UNANSWERED_BYTES && self.client.backlog() < limits::BACKLOG_BYTES
    }

    async fn on_request(&mut self, request: Message) -> Result<(), Closed> {
        let header: RequestHeader = request.body.decode()?;
        let seconds = |time: chrono::DateTime<Utc>| time.timestamp_millis() as f64 / 1e3;
        if !header.timestamp.is_null() {
            let (sent, steady) = (seconds(header.timestamp.as_chrono()), self.opened.elapsed().as_secs_f64());
            let late = self.lateness.of(Times { sent, steady, wall: seconds(Utc::now()) });
            self.link.delay = limits::duration_within(late * 1e3, Duration::ZERO..=limits::LINGER);
            self.link.slight_lag = Duration::from_secs_f64(self.lateness.slight_lag());
        } else {
            (self.link.delay, self.link.slight_lag) = (Duration::ZERO, Duration::ZERO);
        }
        self.link.delay = self.link.delay.max(self.client.time_in_socket());
        let weight = request.body.0.len().max(limits::REQUEST_WEIGHT);
        self.unanswered += weight;
        let responder = Responder { handle: header.request_handle, most_bytes: self.response_bytes };
        let reply = Reply::new(responder, request.id, weight, self.outbox.0.clone());
        services::serve(self.stack, &self.link, &header, request.body, reply).await;
        if self.client.message_bytes < limits::MESSAGE_BYTES
            && !self.stack.sessions.logins_on(self.link.id).is_empty()
        {
            self.client.message_bytes = limits::MESSAGE_BYTES;
        }
        Ok(())
    }

    fn send_responses(&mut self) -> Result<(), Closed> {
        while let Ok(response) = self.outbox.1.try_recv() {
            self.send(response)?;
        }
        Ok(())
    }

    fn send(&mut self, (message, weight): Outgoing) -> Result<(), Closed> {
        self.unanswered -= weight;
        self.client.send(&message)
    }

    /// Ends a connection whose certificate or user has been withdrawn, or whose time is up.
    fn review(&mut self) -> Result<(), Closed> {
        let (now, logins) = (Instant::now(), self.stack.sessions.logins_on(self.link.id));
        if !logins.is_empty() {
            self.last_login = now;
        }
        if let Some(file) = self.trusted_by.clone().filter(|_| self.trust_check.is_empty()) {
            self.trust_check.spawn_blocking(move || file.exists());
        }
        let (status, reason) = if logins.iter().any(|login| login.role(&self.stack.server) == Role::None) {
            (StatusCode::BadUserAccessDenied, "the user's access has been withdrawn")
        } else if now > self.token_expires {
            (StatusCode::BadSecureChannelClosed, "the secure channel was not renewed")
        } else if now > self.last_login + limits::LOGIN_TIME {
            (StatusCode::BadTimeout, "it has had no session for a while")
        } else {
            return Ok(());
        };
        Err(Closed::new(status, reason))
    }
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        self.stack.sessions.detach(self.link.id);
        self.stack.server.demand_changed.notify_one();
    }
}
