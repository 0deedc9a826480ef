//! An open port: its silences, its faults, and what it has shown.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::time::Duration;

use drivegate_core::{Request, Serial};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, Sleep, sleep_until, timeout};

use super::transactions::Transactions;
use crate::config::{LineConfig, PortName};
use crate::diagnosis::{Sign, is_greeting};
use crate::other_master::{OtherMaster, SHORTEST_REPLY};
use crate::port::{Port, Timer, Uart, UartErrors, some_bytes};
use crate::receiver::Echo;

/// A reply that has begun may pause this long between pieces, as USB adapters and networks make it.
pub(super) const PIECE_WAIT: Duration = Duration::from_millis(50);
/// A port that takes no frame in this time is stuck.
const WRITE_TIME: Duration = Duration::from_secs(1);
/// A port that brings no byte for this long, despite requests, may be dead or deaf without any error.
const DEAF: Duration = Duration::from_secs(3);
/// The same for a port that has never brought an answer: a device server may ignore a new connection for seconds.
const WARM_UP: Duration = Duration::from_secs(15);
/// A connection that is closed later than this was idle or has been used; one closed sooner was turned away.
const ACCEPTED: Duration = Duration::from_millis(200);

/// Added to twice the timeout, for the time that a late reply spends in adapters and drivers.
const LATE_MARGIN: Duration = Duration::from_millis(25);
/// How often a wait beyond the timeout asks whether it may go on.
pub(super) const SLOW_STEP: Duration = Duration::from_millis(2);

/// Why a port must be closed.
#[derive(Debug)]
pub enum PortFault {
    /// It has failed.
    Failed(String),
    /// It is better opened anew; drives stay online if that can be done at once.
    Stale,
}

/// An exchange that brought no answer.
pub struct Loss {
    /// What came instead.
    pub received: Vec<u8>,
    /// A copy of the request came: its reply, unless the adapter turns out to echo.
    pub mirrored: bool,
    /// Another master spoke meanwhile, so a reply may have been for it.
    pub crossed: bool,
    pub sign: Sign,
}

pub struct Wire {
    pub(super) port: Box<dyn Port>,
    timer: Rc<Timer>,
    /// For every reply in turn. Putting it off costs nothing, where a new one costs two system calls.
    reply_timer: Pin<Box<Sleep>>,
    /// What the latest read has brought.
    pub(super) buffer: [u8; 1024],
    pub(super) config: Rc<LineConfig>,
    pub(super) other_master: Rc<RefCell<OtherMaster>>,
    uart: Option<Rc<dyn Uart>>,
    /// What the UART is set to.
    tuned: Serial,
    /// Its counts at the last look.
    errors: Option<UartErrors>,
    /// The connection began with a greeting.
    was_greeted: bool,
    /// On Modbus TCP.
    pub(super) transactions: Option<Transactions>,
    pub(super) gap: Duration,
    pub(super) echo: Echo,
    opened: Instant,
    /// No request may begin before then.
    pub(super) free_at: Instant,
    /// When bytes last came.
    pub(super) heard_at: Instant,
    /// A request has been answered since it was opened.
    pub(super) has_answered: bool,
    /// Requests have brought no byte since then.
    pub(super) silent_since: Option<Instant>,
    /// The reply to a lost exchange could come until then.
    pub(super) stray_until: Instant,
    /// Counts the times that enough bytes for a reply came unasked.
    pub strays: u64,
    /// The last wait for silence gave up.
    pub babbling: bool,
    pub port_fault: Option<PortFault>,
}

impl Wire {
    pub fn new(
        port: Box<dyn Port>,
        timer: Rc<Timer>,
        config: Rc<LineConfig>,
        other_master: Rc<RefCell<OtherMaster>>,
    ) -> Self {
        let (gap, now) = (config.gap(), Instant::now());
        Self {
            echo: Echo::new(config.echo),
            uart: None,
            tuned: config.serial,
            errors: None,
            was_greeted: false,
            buffer: [0; 1024],
            reply_timer: Box::pin(sleep_until(now)),
            transactions: config.protocol.has_transactions().then(Transactions::default),
            port,
            timer,
            config,
            other_master,
            gap,
            opened: now,
            free_at: now + gap,
            heard_at: now,
            has_answered: false,
            silent_since: None,
            stray_until: now,
            strays: 0,
            babbling: false,
            port_fault: None,
        }
    }

    /// With the UART of its port, which has just been opened at `serial`.
    pub fn with_uart(self, uart: Option<Rc<dyn Uart>>, serial: Serial) -> Self {
        Self { errors: uart.as_ref().and_then(|uart| uart.errors()), uart, tuned: serial, ..self }
    }

    /// Takes the timing, speed and framing of the device whose turn it is.
    pub fn serve(&mut self, config: &Rc<LineConfig>) -> Result<(), String> {
        if !Rc::ptr_eq(&self.config, config) {
            self.free_at += config.gap().saturating_sub(self.gap);
            (self.config, self.gap) = (config.clone(), config.gap());
        }
        if let Some(uart) = self.uart.as_ref().filter(|_| self.tuned != config.serial) {
            // A failure leaves it at some other setting.
            self.tuned.baud = 0;
            uart.tune(config.serial)?;
            // To this drive, the traffic so far was noise.
            (self.tuned, self.free_at) = (config.serial, self.free_at.max(Instant::now() + self.gap));
        }
        Ok(())
    }

    pub fn timeout(&self) -> Duration {
        self.config.timeout
    }

    /// What the wire showed of an exchange that brought these bytes and no answer.
    pub(super) fn sign(&mut self, received: &[u8], has_echo: bool) -> Sign {
        let now = self.uart.as_ref().and_then(|uart| uart.errors());
        let counts = std::mem::replace(&mut self.errors, now).zip(now);
        self.was_greeted |= self.is_tcp() && is_greeting(received);
        match counts {
            _ if self.was_greeted && !self.has_answered => Sign::NotRaw,
            _ if self.other_master.borrow().is_present() => Sign::OtherMaster,
            Some((before, now)) if now.framing != before.framing => Sign::Framing,
            Some((before, now)) if now.parity != before.parity => Sign::Parity,
            Some((before, now)) if now.overrun != before.overrun => Sign::Overrun,
            _ if !received.is_empty() => Sign::bytes(received),
            _ if has_echo => Sign::Echo,
            _ => Sign::Silence,
        }
    }

    /// Keeps what the old connection to the same adapter has shown.
    pub fn reconnected(self) -> impl FnOnce(Box<dyn Port>) -> Self {
        let Self { timer, config, other_master, echo, free_at, stray_until, strays, .. } = self;
        move |port| Self {
            echo,
            free_at,
            stray_until,
            strays,
            ..Self::new(port, timer, config, other_master)
        }
    }

    /// Reads what comes next; `None` if nothing has come by the deadline.
    pub(super) async fn read_by(&mut self, deadline: Instant) -> Option<io::Result<usize>> {
        self.reply_timer.as_mut().reset(deadline);
        tokio::select! {
            biased;
            read = self.port.read(&mut self.buffer) => Some(read),
            () = &mut self.reply_timer => None,
        }
    }

    /// Waits for bytes that nobody asked for, discards them, and says how many came. Safe to cancel.
    pub async fn discard(&mut self) -> usize {
        let read = self.port.read(&mut self.buffer).await;
        let count = self.heard(read);
        let bytes = &self.buffer[..count];
        self.was_greeted |= !self.has_answered && self.is_tcp() && is_greeting(bytes);
        match self.transactions.as_mut().map(|transactions| transactions.push(bytes)) {
            Some(Err(_)) => self.start_afresh(),
            Some(Ok(_)) => {}
            None => {
                self.strays += u64::from(count > SHORTEST_REPLY);
                self.other_master.borrow_mut().hear(bytes);
            }
        }
        count
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        Rc::make_mut(&mut self.config).timeout = timeout;
    }

    /// Waits, discarding what comes, until the line has been silent for the gap and `not_before` has come.
    pub async fn await_silence(&mut self, not_before: Instant) {
        let give_up = Instant::now().max(self.free_from()).max(not_before) + self.config.longest_turn();
        let timer = self.timer.clone();
        self.babbling = false;
        while self.port_fault.is_none() {
            let free = self.free_from().max(not_before);
            tokio::select! {
                biased;
                _ = self.discard() => {}
                () = timer.until(free) => return,
            };
            if Instant::now() > give_up {
                self.babbling = true;
                return;
            }
        }
    }

    /// Another master's request has the wire for its reply, as ours have.
    pub fn free_from(&self) -> Instant {
        let theirs = self.other_master.borrow().waits_since().map(|since| since + self.config.timeout);
        theirs.map_or(self.free_at, |theirs| theirs.max(self.free_at))
    }

    /// Whether a request could go out this instant.
    pub fn is_free(&self) -> bool {
        self.free_from() <= Instant::now()
    }

    /// Why the port has failed, if it has.
    pub fn failure(&self) -> Option<&str> {
        match &self.port_fault {
            Some(PortFault::Failed(why)) => Some(why),
            _ => None,
        }
    }

    pub(super) fn heard(&mut self, read: io::Result<usize>) -> usize {
        match some_bytes(read) {
            Ok(count) => {
                let now = Instant::now();
                (self.heard_at, self.silent_since) = (now, None);
                self.free_at = self.free_at.max(now + self.gap);
                count
            }
            Err(error) => {
                self.fail(&error);
                0
            }
        }
    }

    fn is_tcp(&self) -> bool {
        matches!(self.config.port, PortName::Tcp(_))
    }

    pub(super) fn fail(&mut self, error: &io::Error) {
        // Device servers close idle connections, which is no outage if the next one is accepted.
        self.port_fault = Some(match self.is_tcp() && self.opened.elapsed() >= ACCEPTED {
            true => PortFault::Stale,
            false => PortFault::Failed(format!("lost {}: {error}", self.config.port)),
        });
    }

    /// Sends a frame; a failure shows in `port_fault`.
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
    pub(super) fn wire_time(&self, request: &Request<'_>) -> Duration {
        self.config.serial.wire_time(request.frame.len() + request.reply_len)
    }

    /// How long after a request begins its reply is waited out.
    pub fn latest_reply(&self, request: &Request<'_>) -> Duration {
        self.wire_time(request) + 2 * self.config.timeout + LATE_MARGIN
    }

    /// Has the connection reset, at a pace that a server which never speaks Modbus TCP can bear.
    pub(super) fn start_afresh(&mut self) {
        if self.port_fault.is_none() {
            self.fail(&io::Error::other(
                "what it sends is not Modbus TCP; a raw device server needs modbus-rtu",
            ));
        }
    }

    pub(super) async fn recover(&mut self, must_not_be_late: bool) {
        if self.port_fault.is_some() {
            return;
        }
        let protocol = self.config.protocol;
        let patience = if self.has_answered { DEAF } else { WARM_UP };
        let is_deaf = self.silent_since.is_some_and(|since| since.elapsed() >= patience);
        if is_deaf || (must_not_be_late && self.is_tcp()) {
            self.port_fault = Some(PortFault::Stale);
        } else if !protocol.reset_frame.is_empty() {
            self.send(protocol.reset_frame).await;
        }
        self.free_at = self.free_at.max(Instant::now() + protocol.silence_after_loss);
    }
}
