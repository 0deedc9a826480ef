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
}

pub struct Wire {
    port: Box<dyn Port>,
    timer: Rc<Timer>,
    config: Rc<LineConfig>,
    gap: Duration,
    echo: Echo,
    /// No request may begin before then.
    free_at: Instant,
    /// Requests have brought no byte since then.
    silent_since: Option<Instant>,
    /// The last wait for silence gave up.
    pub babbling: bool,
    pub trouble: Option<Trouble>,
}

impl Wire {
    pub fn new(port: Box<dyn Port>, timer: Rc<Timer>, config: Rc<LineConfig>) -> Self {
        let (gap, echo) = (config.gap(), Echo::new(config.echo));
        let free_at = Instant::now() + gap;
        Self { port, timer, config, gap, echo, free_at, silent_since: None, babbling: false, trouble: None }
    }

    /// Keeps what the old connection to the same adapter has shown.
    pub fn reconnected(self) -> impl FnOnce(Box<dyn Port>) -> Self {
        let Self { timer, config, echo, free_at, .. } = self;
        move |port| Self { echo, free_at, ..Self::new(port, timer, config) }
    }

    /// Waits for bytes that nobody asked for, and discards them. Safe to cancel.
    pub async fn discard(&mut self) {
        let read = self.port.read(&mut [0; 1024]).await;
        self.heard(read);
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

    fn heard(&mut self, read: io::Result<usize>) -> usize {
        match some_bytes(read) {
            Ok(count) => {
                self.free_at = self.free_at.max(Instant::now() + self.gap);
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
    pub fn wire_time(&self, request: &Request<'_>) -> Duration {
        self.config.serial.wire_time(request.frame.len() + request.reply_len)
    }

    /// Sends the request once and waits for its answer.
    pub async fn exchange(&mut self, request: &Request<'_>) -> Result<Answer, Loss> {
        self.send(request.frame).await;
        let sent = Instant::now();
        let mut deadline = sent + self.wire_time(request) + self.config.timeout;
        // Should this future be dropped, the reply still has the wire to itself.
        self.free_at = deadline;
        self.silent_since.get_or_insert(sent);
        let echoed = self.echo.is_present();
        let mut receiver = Receiver::new(request);
        let (mut buffer, mut progress, mut answer) = ([0; 1024], 0, None);
        while answer.is_none() && self.trouble.is_none() {
            let Ok(read) = timeout_at(deadline, self.port.read(&mut buffer)).await else { break };
            let count = self.heard(read);
            answer = receiver.push(&buffer[..count], &mut self.echo);
            if receiver.progress() > progress {
                progress = receiver.progress();
                deadline = deadline.max(Instant::now() + PIECE_WAIT);
            } else if Instant::now() > deadline + self.config.longest_turn() {
                break;
            }
        }
        let answer = answer.or_else(|| receiver.finish(&mut self.echo));
        if self.echo.is_present() && !echoed {
            tracing::info!(line = self.config.name, "the adapter echoes what it sends; echoes are skipped");
        }
        self.free_at = Instant::now() + self.gap;
        match answer {
            Some(answer) => Ok(answer),
            None => {
                self.recover(request).await;
                Err(Loss { received: receiver.received().to_vec() })
            }
        }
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
