//! A running line, as its owner sees it.

use std::future::Future;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior};

use crate::arbiter::Arbiter;
use crate::config::{DeviceConfig, LineConfig};
use crate::device::{self, DeviceHandle, DriveRecord, Inbox};
use crate::observer::{DeviceObserver, LineObserver};
use crate::port::{Opener, Timer};

const HEARTBEAT: Duration = Duration::from_secs(1);

type Attachment = (DeviceConfig, Arc<dyn DeviceObserver>, Arc<Inbox>);

/// A line's task. It ends, closing the port, once this is dropped and each of its devices is closed.
pub struct Line {
    /// Holds no more than the configuration has devices.
    attachments: mpsc::UnboundedSender<Attachment>,
    heartbeat: Arc<Mutex<Instant>>,
    ended: watch::Receiver<()>,
}

impl Line {
    /// Starts a line on a thread of its own, so that nothing else can delay it.
    pub fn start(config: LineConfig, observer: Arc<dyn LineObserver>) -> io::Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(2).build()?;
        let (line, task) = Self::prepare();
        std::thread::Builder::new().name("line".into()).spawn(move || {
            runtime.block_on(async { task.run(config.clone(), &config, Timer::fine(), observer).await });
            runtime.shutdown_background();
        })?;
        Ok(line)
    }

    /// A line on any port and on Tokio's clock, whose task the caller runs.
    pub fn on_port(
        config: LineConfig,
        opener: impl Opener,
        observer: Arc<dyn LineObserver>,
    ) -> (Self, impl Future<Output = ()>) {
        let (line, task) = Self::prepare();
        (line, async move { task.run(config, &opener, Timer::coarse(), observer).await })
    }

    fn prepare() -> (Self, Task) {
        let (attachments, attached) = mpsc::unbounded_channel();
        let (running, ended) = watch::channel(());
        let heartbeat = Arc::new(Mutex::new(Instant::now()));
        (Self { attachments, heartbeat: heartbeat.clone(), ended }, Task { attached, heartbeat, running })
    }

    /// Starts to poll a device.
    pub fn attach(&self, config: DeviceConfig, observer: Arc<dyn DeviceObserver>) -> DeviceHandle {
        let record = DriveRecord::new(config.marks.clone());
        self.attach_with(config, observer, record)
    }

    /// As [`Self::attach`], with the record that this drive's earlier devices had, in place of `config.marks`.
    pub fn attach_with(
        &self,
        config: DeviceConfig,
        observer: Arc<dyn DeviceObserver>,
        record: DriveRecord,
    ) -> DeviceHandle {
        let inbox = Arc::new(Inbox::new(config.setup.profile.clone(), record));
        // The task runs for as long as this sender lives.
        let _ = self.attachments.send((config, observer, inbox.clone()));
        DeviceHandle::new(inbox)
    }

    /// How long ago its task last showed that it runs; about a second at most, whatever the port does.
    pub fn heartbeat_age(&self) -> Duration {
        self.heartbeat.lock().elapsed()
    }

    /// Waits until its devices are closed and the port is free.
    pub async fn close(self) {
        let Self { attachments, mut ended, .. } = self;
        drop(attachments);
        let _ = ended.changed().await;
    }
}

struct Task {
    attached: mpsc::UnboundedReceiver<Attachment>,
    heartbeat: Arc<Mutex<Instant>>,
    running: watch::Sender<()>,
}

impl Task {
    async fn run(
        mut self,
        config: LineConfig,
        opener: &dyn Opener,
        timer: Timer,
        observer: Arc<dyn LineObserver>,
    ) {
        let arbiter = Rc::new(Arbiter::new(config, observer));
        let devices = async {
            let mut devices = FuturesUnordered::new();
            let mut beat = tokio::time::interval(HEARTBEAT);
            beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
            let mut owned = true;
            while owned || !devices.is_empty() {
                tokio::select! {
                    biased;
                    Some(()) = devices.next() => {}
                    attachment = self.attached.recv(), if owned => match attachment {
                        Some((config, observer, inbox)) => {
                            devices.push(device::run(arbiter.clone(), config, observer, inbox));
                        }
                        None => owned = false,
                    },
                    now = beat.tick() => {
                        *self.heartbeat.lock() = now;
                        arbiter.overload.review(&arbiter.config.name);
                        arbiter.report_other_master();
                    }
                }
            }
        };
        // Each is a task of the set, so that waking one does not poll the other.
        let mut parts: FuturesUnordered<std::pin::Pin<Box<dyn Future<Output = ()>>>> =
            FuturesUnordered::new();
        parts.push(Box::pin(devices));
        parts.push(Box::pin(arbiter.run(opener, timer)));
        parts.next().await;
        drop(parts);
        drop(self.running);
    }
}
