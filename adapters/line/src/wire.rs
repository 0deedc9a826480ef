//! An open port, and the timing of one exchange on it.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::Request;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::port::{Timer, some_bytes};
use crate::receiver::{Answer, Echo, Receiver};
use crate::{LineConfig, Port, PortName};

/// A reply that has begun may pause this long between pieces, as USB adapters and networks make it.
const PIECE_WAIT: Duration = Duration::from_millis(50);
/// A port that takes no frame in this time is stuck.
const WRITE_TIME: Duration = Duration::from_secs(1);
/// A connection that brings no byte for this long, despite requests, may be dead without having closed.
const DEAD_CONNECTION: Duration = Duration::from_secs(3);

/// Added to twice the timeout, for the time that a late reply spends in adapters and drivers.
const LATE_MARGIN: Duration = Duration::from_millis(25);
/// So many bytes after a reply are more than the glitch of a driver that lets go of the wire.
const SPLICE: usize = 2;
/// How long an adapter may hold those bytes back.
const SPLICE_WAIT: Duration = Duration::from_millis(2);

/// Why a port must be closed.
#[derive(Debug)]
pub enum Trouble {
    /// It has failed.
    Failed(String),
    /// A new connection is safer; drives stay online if it can be had at once.
    Stale,
}

/// An exchange that brought no answer.
pub struct Loss {
    /// What came instead.
    pub received: Vec<u8>,
    /// A copy of the request came: its reply, unless the adapter turns out to echo.
    pub mirrored: bool,
}

pub struct Wire {
    port: Box<dyn Port>,
    timer: Rc<Timer>,
    config: Rc<LineConfig>,
    gap: Duration,
    echo: Echo,
    /// No request may begin before then.
    free_at: Instant,
    /// When bytes last came.
    heard_at: Instant,
    /// Requests have brought no byte since then.
    silent_since: Option<Instant>,
    /// The reply to a lost exchange could come until then.
    stray_until: Instant,
    /// The last wait for silence gave up.
    pub babbling: bool,
    pub trouble: Option<Trouble>,
}

impl Wire {
    pub fn new(port: Box<dyn Port>, timer: Rc<Timer>, config: Rc<LineConfig>) -> Self {
        let (gap, echo) = (config.gap(), Echo::new(config.echo));
        let free_at = Instant::now() + gap;
        let (silent_since, heard_at, stray_until) = (None, Instant::now(), Instant::now());
        Self {
            port,
            timer,
            config,
            gap,
            echo,
            free_at,
            heard_at,
            silent_since,
            stray_until,
            babbling: false,
            trouble: None,
        }
    }

    /// Keeps what the old connection to the same adapter has shown.
    pub fn reconnected(self) -> impl FnOnce(Box<dyn Port>) -> Self {
        let Self { timer, config, echo, free_at, stray_until, .. } = self;
        move |port| Self { echo, free_at, stray_until, ..Self::new(port, timer, config) }
    }

    /// Waits for bytes that nobody asked for, discards them, and says how many came. Safe to cancel.
    pub async fn discard(&mut self) -> usize {
        let read = self.port.read(&mut [0; 1024]).await;
        self.heard(read)
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        Rc::make_mut(&mut self.config).timeout = timeout;
    }

    /// Waits, discarding what comes, until the line has been silent for the gap and `not_before` has come.
    pub async fn await_silence(&mut self, not_before: Instant) {
        let give_up = Instant::now().max(self.free_at).max(not_before) + self.config.longest_turn();
        let mut buffer = [0; 1024];
        self.babbling = false;
        while self.trouble.is_none() {
            tokio::select! {
                biased;
                read = self.port.read(&mut buffer) => self.heard(read),
                () = self.timer.until(self.free_at.max(not_before)) => return,
            };
            if Instant::now() > give_up {
                self.babbling = true;
                return;
            }
        }
    }

    /// Whether a request could go out this instant.
    pub fn is_free(&self) -> bool {
        self.free_at <= Instant::now()
    }

    /// Why the port has failed, if it has.
    pub fn failure(&self) -> Option<&str> {
        match &self.trouble {
            Some(Trouble::Failed(why)) => Some(why),
            _ => None,
        }
    }

    fn heard(&mut self, read: io::Result<usize>) -> usize {
        match some_bytes(read) {
            Ok(count) => {
                self.heard_at = Instant::now();
                self.free_at = self.free_at.max(self.heard_at + self.gap);
                self.silent_since = None;
                count
            }
            Err(error) => {
                self.fail(&error);
                0
            }
        }
    }

    fn fail(&mut self, error: &io::Error) {
        self.trouble = Some(Trouble::Failed(format!("lost {}: {error}", self.config.port)));
    }

    /// Sends a frame; a failure shows in `trouble`.
    pub async fn send(&mut self, frame: &[u8]) {
        match timeout(WRITE_TIME, self.port.write_all(frame)).await {
            Ok(Ok(())) => {
                self.free_at = Instant::now() + self.config.serial.wire_time(frame.len()) + self.gap
            }
            Ok(Err(error)) => self.fail(&error),
            Err(_) => self.fail(&io::Error::other("it takes no more output")),
        }
    }

    /// The time that a request and its reply spend on the wire.
    fn wire_time(&self, request: &Request<'_>) -> Duration {
        self.config.serial.wire_time(request.frame.len() + request.reply_len)
    }

    /// How long after a request begins its reply could still come.
    pub fn latest_reply(&self, request: &Request<'_>) -> Duration {
        self.wire_time(request) + 2 * self.config.timeout + LATE_MARGIN
    }

    /// Sends the request once and waits for its answer.
    pub async fn exchange(&mut self, request: &Request<'_>) -> Result<Answer, Loss> {
        self.send(request.frame).await;
        let sent = Instant::now();
        let mut deadline = sent + self.wire_time(request) + self.config.timeout;
        // Should this future be dropped, the reply still has the wire to itself.
        self.free_at = deadline;
        let latest = sent + self.latest_reply(request);
        let stray_until = std::mem::replace(&mut self.stray_until, latest);
        self.silent_since.get_or_insert(sent);
        let echoed = self.echo.is_present();
        let mut receiver = Receiver::new(request);
        let (mut buffer, mut progress, mut began, mut answer) = ([0; 1024], 0, sent, None);
        while answer.is_none() && self.trouble.is_none() {
            let Ok(read) = timeout_at(deadline, self.port.read(&mut buffer)).await else { break };
            let count = self.heard(read);
            if receiver.progress() == 0 {
                began = Instant::now();
            }
            answer = receiver.push(&buffer[..count], &mut self.echo);
            if receiver.progress() > progress {
                progress = receiver.progress();
                deadline = deadline.max(Instant::now() + PIECE_WAIT);
            } else if Instant::now() > deadline + self.config.longest_turn() {
                break;
            }
        }
        let mut answer = answer.or_else(|| receiver.finish(&mut self.echo));
        if let Some(length) = answer.as_ref().map(|answer| answer.bytes().len()) {
            self.stray_until = stray_until;
            let paused = began.elapsed() > self.config.serial.wire_time(length) + SPLICE_WAIT;
            let may_be_spliced = request.weak_check && (paused || sent < stray_until);
            if may_be_spliced && self.goes_on(receiver.trailing(length)).await {
                answer = None;
            }
        }
        if self.echo.is_present() && !echoed {
            tracing::info!(line = self.config.name, "the adapter echoes what it sends; echoes are skipped");
        }
        self.free_at = if answer.is_some() { self.heard_at } else { Instant::now() } + self.gap;
        match answer {
            Some(answer) => Ok(answer),
            None => {
                self.recover(request).await;
                Err(Loss {
                    received: receiver.received().to_vec(),
                    mirrored: receiver.is_undecided(self.echo),
                })
            }
        }
    }

    /// Whether bytes go on after a reply, as when it was cut and noise or a late reply has filled it up.
    async fn goes_on(&mut self, mut trailing: usize) -> bool {
        let deadline = Instant::now() + self.config.serial.wire_time(SPLICE) + SPLICE_WAIT;
        while trailing < SPLICE && self.trouble.is_none() {
            let Ok(read) = timeout_at(deadline, self.port.read(&mut [0; SPLICE])).await else { break };
            trailing += self.heard(read);
        }
        trailing >= SPLICE
    }

    async fn recover(&mut self, request: &Request<'_>) {
        if self.trouble.is_some() {
            return;
        }
        let protocol = self.config.protocol;
        let may_be_stuck = request.effect == drivegate_core::Effect::Write
            || self.silent_since.is_some_and(|since| since.elapsed() >= DEAD_CONNECTION);
        if may_be_stuck && matches!(self.config.port, PortName::Tcp(_)) {
            self.trouble = Some(Trouble::Stale);
        } else if !protocol.reset_frame.is_empty() {
            self.send(protocol.reset_frame).await;
        }
        self.free_at = self.free_at.max(Instant::now() + protocol.silence_after_loss);
    }
}
