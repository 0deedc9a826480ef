//! A running listen-only line.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, MissedTickBehavior, sleep};

use super::ears::Ears;
use super::hearing::Hearing;
use crate::config::{DeviceConfig, LineConfig, LineOptions, PortName};
use crate::observer::{DeviceObserver, LineObserver};
use crate::threads;

const TICK: Duration = Duration::from_millis(100);
const REOPEN: Duration = Duration::from_secs(1);

enum Change {
    Attach(Box<DeviceConfig>, Arc<dyn DeviceObserver>),
    /// The sender is dropped when that is done.
    Detach(u8, oneshot::Sender<()>),
}

/// A listen-only line's task. It ends, closing its ports, once this and each [`TapHandle`] is gone.
pub struct Tap {
    /// Holds no more than twice the devices of the configuration.
    changes: mpsc::UnboundedSender<Change>,
    heartbeat: Arc<Mutex<Instant>>,
    ended: watch::Receiver<()>,
}

/// A device on such a line. It has no way to reach the drive.
pub struct TapHandle(Mutex<Option<mpsc::UnboundedSender<Change>>>, u8);

impl TapHandle {
    /// Ends the listening to it.
    pub async fn close(&self) {
        let (done, detached) = oneshot::channel();
        let _ = self.0.lock().take().map(|changes| changes.send(Change::Detach(self.1, done)));
        let _ = detached.await;
    }
}

impl Tap {
    /// Starts it on a thread of its own.
    pub fn start(
        config: LineConfig,
        options: LineOptions,
        observer: Arc<dyn LineObserver>,
    ) -> io::Result<Self> {
        let ((changes, changed), (running, ended)) = (mpsc::unbounded_channel(), watch::channel(()));
        let heartbeat = Arc::new(Mutex::new(Instant::now()));
        let beat = heartbeat.clone();
        threads::run_alone(Box::new(move || {
            Box::pin(async move {
                run(&config, &options, &*observer, &beat, changed).await;
                drop(running);
            })
        }))?;
        Ok(Self { changes, heartbeat, ended })
    }

    /// Starts to listen for a device.
    pub fn attach(&self, config: DeviceConfig, observer: Arc<dyn DeviceObserver>) -> TapHandle {
        let address = config.setup.address;
        let _ = self.changes.send(Change::Attach(config.into(), observer));
        TapHandle(Some(self.changes.clone()).into(), address)
    }

    /// As [`crate::Line::heartbeat_age`].
    pub fn heartbeat_age(&self) -> Duration {
        self.heartbeat.lock().elapsed()
    }

    /// Waits until its devices are closed and its ports are free.
    pub async fn close(self) {
        let Self { changes, mut ended, .. } = self;
        drop(changes);
        let _ = ended.changed().await;
    }
}

async fn run(
    config: &LineConfig,
    options: &LineOptions,
    observer: &dyn LineObserver,
    heartbeat: &Mutex<Instant>,
    mut changes: mpsc::UnboundedReceiver<Change>,
) {
    let open = |pause| {
        Box::pin(async move {
            sleep(pause).await;
            Ears::open(config, options).await
        })
    };
    let mut hearing = Hearing::new(config.clone(), options.reply_port.is_some());
    let (mut opening, mut ears) = (open(Duration::ZERO), None::<Ears>);
    let (mut tick, began) = (tokio::time::interval(TICK), Instant::now());
    tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let (is_open, due) = (ears.is_some(), hearing.due());
        let heard = async {
            match &mut ears {
                Some(ears) => ears.next(due).await,
                None => std::future::pending().await,
            }
        };
        let why = tokio::select! {
            change = changes.recv() => {
                match change {
                    Some(Change::Attach(config, observer)) => hearing.attach(*config, observer, began.elapsed()),
                    Some(Change::Detach(address, _done)) => hearing.detach(address),
                    None => return,
                }
                continue;
            }
            heard = heard => match heard {
                Ok((side, bytes)) => {
                    observer.busy(config.serial.wire_time(bytes.len()));
                    hearing.hear(side, bytes, began.elapsed());
                    continue;
                }
                Err(error) => format!("lost {}: {error}", config.port),
            },
            _ = tick.tick() => {
                *heartbeat.lock() = Instant::now();
                if hearing.review(began.elapsed()) && is_open && matches!(config.port, PortName::Tcp(_)) {
                    (ears, opening) = (None, open(Duration::ZERO));
                }
                continue;
            }
            opened = &mut opening, if !is_open => match opened {
                Ok(opened) => {
                    tracing::info!(line = config.name, "listening on {} at {}", config.port, config.serial);
                    ears = Some(opened);
                    observer.port(Ok(()));
                    hearing.port(Ok(()), began.elapsed());
                    continue;
                }
                Err(why) => why,
            },
        };
        observer.port(Err(&why));
        hearing.port(Err(&why), began.elapsed());
        (ears, opening) = (None, open(REOPEN));
    }
}
