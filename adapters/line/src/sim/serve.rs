//! Serves a simulated line on a pseudo-terminal or a TCP port, in real time.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::bus::Bus;
use crate::config::PortName;
use crate::port::Timer;

const RELEASE_EVERY: Duration = Duration::from_millis(250);

/// Where a master finds a simulated line.
#[derive(Clone, Debug)]
pub enum Endpoint {
    /// A pseudo-terminal, with a link of this name to it.
    Pty(Option<PathBuf>),
    /// A TCP port, as a serial device server offers. A new connection replaces the old.
    Tcp(SocketAddr),
}

type Tap = Box<dyn FnMut(Duration, bool, &[u8]) + Send>;
type Order = (String, SyncSender<Result<(), String>>);

/// A simulated line on a thread of its own, until this is dropped.
pub struct SimulatedLine {
    port: PortName,
    orders: Option<mpsc::Sender<Order>>,
    thread: Option<JoinHandle<()>>,
}

impl SimulatedLine {
    /// Starts to serve. `tap` is told of all bytes on the wire: their time since the start, whether
    /// the master sent them, and the bytes.
    pub fn start(
        bus: Bus,
        endpoint: Endpoint,
        tap: impl FnMut(Duration, bool, &[u8]) + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (orders, ordered) = mpsc::channel(1);
        let (opened, opening) = sync_channel(1);
        let thread = std::thread::Builder::new().name("simulator".into()).spawn(move || {
            runtime.block_on(async {
                let mut server = Server { bus, endpoint, socket: Socket::Unplugged, tap: Box::new(tap) };
                if let Ok(()) = opened.send(server.plug().await) {
                    server.run(ordered).await;
                }
            });
        })?;
        let port = opening.recv().map_err(io::Error::other)??;
        Ok(Self { port, orders: Some(orders), thread: Some(thread) })
    }

    /// What a master must open.
    pub fn port(&self) -> &PortName {
        &self.port
    }

    /// Carries out one line of [`super::HELP`]. It blocks for a moment.
    pub fn obey(&self, line: &str) -> Result<(), String> {
        let (done, result) = sync_channel(1);
        let sent = self.orders.as_ref().is_some_and(|orders| orders.try_send((line.into(), done)).is_ok());
        sent.then(|| result.recv().ok())
            .flatten()
            .unwrap_or_else(|| Err("the simulator is not listening".into()))
    }
}

impl Drop for SimulatedLine {
    fn drop(&mut self) {
        self.orders = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

enum Socket {
    Unplugged,
    #[cfg(unix)]
    Pty(super::pty::Pty),
    Tcp {
        listener: TcpListener,
        stream: Option<TcpStream>,
        frozen: bool,
    },
}

impl Socket {
    /// Safe to cancel.
    async fn read(&mut self, buffer: &mut [u8]) -> usize {
        loop {
            match self {
                Self::Unplugged => std::future::pending().await,
                #[cfg(unix)]
                Self::Pty(pty) => match pty.read(buffer).await {
                    Ok(count @ 1..) => return count,
                    _ => tokio::time::sleep(RELEASE_EVERY).await,
                },
                Self::Tcp { listener, stream, frozen } => {
                    let read = async {
                        match stream.as_mut().filter(|_| !*frozen) {
                            Some(stream) => stream.read(buffer).await.unwrap_or(0),
                            None => std::future::pending().await,
                        }
                    };
                    tokio::select! {
                        Ok((accepted, _)) = listener.accept() => {
                            let _ = accepted.set_nodelay(true);
                            (*stream, *frozen) = (Some(accepted), false);
                        }
                        count = read => match count {
                            0 => *stream = None,
                            _ => return count,
                        },
                    }
                }
            }
        }
    }

    fn write(&self, bytes: &[u8]) {
        match self {
            #[cfg(unix)]
            Self::Pty(pty) => pty.write(bytes),
            Self::Tcp { stream: Some(stream), frozen: false, .. } => drop(stream.try_write(bytes)),
            _ => {}
        }
    }
}

struct Server {
    bus: Bus,
    endpoint: Endpoint,
    socket: Socket,
    tap: Tap,
}

impl Server {
    async fn plug(&mut self) -> io::Result<PortName> {
        self.socket = Socket::Unplugged;
        match &mut self.endpoint {
            #[cfg(unix)]
            Endpoint::Pty(link) => {
                let pty = super::pty::Pty::open(link.as_deref())?;
                let name = PortName::Serial(pty.path.clone());
                self.socket = Socket::Pty(pty);
                Ok(name)
            }
            #[cfg(not(unix))]
            Endpoint::Pty(_) => Err(io::Error::other("this system has no pseudo-terminals; use TCP")),
            Endpoint::Tcp(address) => {
                let listener = TcpListener::bind(*address).await?;
                *address = listener.local_addr()?;
                self.socket = Socket::Tcp { listener, stream: None, frozen: false };
                Ok(PortName::Tcp(address.to_string()))
            }
        }
    }

    async fn run(mut self, mut orders: mpsc::Receiver<Order>) {
        let (start, timer) = (Instant::now(), Timer::fine());
        let mut release = tokio::time::interval(RELEASE_EVERY);
        let mut buffer = [0; 1024];
        loop {
            let due = self.bus.next_due();
            tokio::select! {
                count = self.socket.read(&mut buffer) => {
                    let now = start.elapsed();
                    self.bus.hear(&buffer[..count], now);
                    (self.tap)(now, true, &buffer[..count]);
                }
                () = timer.until(start + due.unwrap_or_default()), if due.is_some() => {
                    let now = start.elapsed();
                    let bytes = self.bus.take_due(now);
                    self.socket.write(&bytes);
                    (self.tap)(now, false, &bytes);
                }
                order = orders.recv() => {
                    let Some((line, done)) = order else { return };
                    let _ = done.send(self.obey(&line, start.elapsed()).await);
                }
                _ = release.tick() => {
                    #[cfg(unix)]
                    if let Socket::Pty(pty) = &self.socket {
                        pty.release();
                    }
                }
            }
        }
    }

    async fn obey(&mut self, line: &str, now: Duration) -> Result<(), String> {
        match (&line.split_whitespace().collect::<Vec<_>>()[..], &mut self.socket) {
            (["unplug"], socket) => *socket = Socket::Unplugged,
            (["plug"], _) => drop(self.plug().await.map_err(|error| error.to_string())?),
            (["freeze"], Socket::Tcp { frozen, .. }) => *frozen = true,
            (["freeze"], _) => return Err("only a TCP connection can freeze".into()),
            (words, _) => self.bus.obey(words, now)?,
        }
        Ok(())
    }
}
