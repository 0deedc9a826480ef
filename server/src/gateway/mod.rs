//! A running gateway: starts its parts in order, applies a new configuration, and stops them.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod heap;
mod outline;
mod running;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use drivegate_http::{Process, Reloaded};
use drivegate_hub::journal::Journal;
use drivegate_hub::store::owner::DataDirLock;
use drivegate_hub::users::Users;
use drivegate_hub::{Hub, Plant};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::outline::outline;
use self::running::Running;
use crate::catalog::CATALOG;
use crate::settings::{Config, Options, Settings};

/// Of the 3 s that a shutdown may take, the part in which drives are stopped and handed back.
const DRIVES_TIME: Duration = Duration::from_millis(2000);
/// The part in which interfaces say goodbye and flush. The journal has the rest.
const INTERFACES_TIME: Duration = Duration::from_millis(550);
/// When it ends, however far the journal has come.
const STOP_TIME: Duration = Duration::from_millis(2900);

/// What the parts of a running gateway share.
#[derive(Clone)]
pub struct Context {
    /// The configuration at start. Lines, devices and users can change since: ask `hub` and `users`.
    pub config: Arc<Config>,
    /// Values and commands.
    pub hub: Arc<Hub>,
    /// What has happened, and the state of each alarm.
    pub journal: Arc<Journal>,
    /// Who may log in.
    pub users: Arc<Users>,
    /// Cancelled at shutdown, once the drives are stopped and every command has its result.
    pub stopping: CancellationToken,
    /// The tasks that a shutdown waits for, briefly.
    pub tasks: TaskTracker,
    /// True from the end of the start until the shutdown begins.
    pub running: watch::Receiver<bool>,
}

impl Context {
    pub(crate) fn for_interfaces(&self) -> drivegate_hub::Context {
        let Self { config, hub, journal, users, stopping, tasks, running } = self.clone();
        let (name, data_dir) = (config.name.as_str().into(), config.data_dir.as_path().into());
        drivegate_hub::Context { name, data_dir, hub, journal, users, stopping, tasks, running }
    }
}

/// Where the servers listen, with port 0 resolved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Addresses {
    /// The OPC UA server.
    pub opcua: Option<SocketAddr>,
    /// The HTTP server.
    pub http: Option<SocketAddr>,
}

/// A running gateway.
pub struct Gateway {
    /// What its parts share.
    pub context: Context,
    /// Where its servers listen.
    pub addresses: Addresses,
    configuration: Running,
    http: Option<drivegate_http::Server>,
    plant: Plant,
    running: watch::Sender<bool>,
    /// The journal ends after the interfaces, whose last commands it records.
    journal_stopping: CancellationToken,
    journal_tasks: TaskTracker,
    _lock: Option<DataDirLock>,
}

impl Gateway {
    /// Starts everything. No port is opened until every interface is up, so one that fails touches no drive.
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        Self::start_with(
            Settings { config, options: Options::default(), values: Vec::new() },
            Process::default(),
        )
        .await
    }

    pub(crate) async fn start_with(settings: Settings, process: Process) -> anyhow::Result<Self> {
        let (config, options) = (settings.config.clone(), settings.options.clone());
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        heap::keep_small();
        // Neither a broken disk nor another gateway may keep the drives from being polled and stopped.
        let warn_unlocked =
            |error: &_| tracing::warn!("cannot lock the data_dir {}: {error}", config.data_dir.display());
        let lock = DataDirLock::take(&config.data_dir).inspect_err(warn_unlocked).ok();
        let running = watch::Sender::new(false);
        let (hub, stopping, tasks) = (Arc::new(Hub::new()?), CancellationToken::new(), TaskTracker::new());
        let mut plant = Plant::new(hub.clone());
        plant.arrange(&config.data_dir, &config.lines, &config.devices, &options.plant).await;
        let (journal_stopping, journal_tasks) = Default::default();
        let context = Context {
            journal: Journal::open(
                &hub,
                &config.data_dir,
                &config.journal,
                &journal_stopping,
                &journal_tasks,
            )
            .await
            .context("[journal]")?,
            hub,
            users: Arc::new(Users::new(config.users.clone())),
            config: Arc::new(config),
            stopping,
            tasks,
            running: running.subscribe(),
        };
        let (config, shared) = (&context.config, &context.for_interfaces());

        let configuration = Running::new(settings, &context.hub)?;
        let (mut addresses, mut http) = (Addresses::default(), None);
        if let Some(settings) = &config.opcua {
            addresses.opcua =
                Some(drivegate_opcua::start(shared, settings, &options.opcua).await.context("[opcua]")?);
        }
        if let Some(settings) = &config.http {
            addresses.http = Some(
                http.insert(
                    drivegate_http::start(shared, settings, Process { catalog: Some(&CATALOG), ..process })
                        .await
                        .context("[http]")?,
                )
                .address,
            );
        }
        if let Some(settings) = &options.modbus_server {
            drivegate_plc::start(shared, settings).await.context("[modbus_server]")?;
        }
        if let Some(settings) = &config.mqtt {
            drivegate_mqtt::plain::start(shared, settings).context("[mqtt]")?;
        }
        if let Some(settings) = &config.sparkplug {
            drivegate_mqtt::sparkplug::start(shared, settings, &options.sparkplug).context("[sparkplug]")?;
        }

        context.journal.record_start(env!("CARGO_PKG_VERSION"));
        context.journal.record_configuration(outline(config, &options), "found at the start");
        plant.poll()?;
        running.send_replace(true);
        tracing::info!(
            gateway = config.name,
            lines = config.lines.len(),
            devices = config.devices.len(),
            "running"
        );
        Ok(Self {
            context,
            addresses,
            configuration,
            http,
            plant,
            running,
            journal_stopping,
            journal_tasks,
            _lock: lock,
        })
    }

    /// Applies new lines, devices and users, and a renewed HTTP certificate, and leaves alone what has not changed.
    /// Returns the keys that differ but take effect only at a restart. If it is cancelled, only
    /// [`Self::stop`] may follow.
    pub async fn reload(&mut self, new: &Config) -> anyhow::Result<Vec<&'static str>> {
        let new = Settings {
            config: new.clone(),
            options: self.configuration.settings.options.clone(),
            values: Vec::new(),
        };
        Ok(self.reload_with(&new, "reloaded").await?.need_restart)
    }

    pub(crate) async fn reload_with(&mut self, new: &Settings, occasion: &str) -> anyhow::Result<Reloaded> {
        let need_restart = self.configuration.take(new)?;
        let Settings { config, options, .. } = &self.configuration.settings;
        let changes = self.context.journal.record_configuration(outline(config, options), occasion);
        self.context.users.replace(config.users.clone());
        if let Some((server, settings)) = self.http.as_ref().zip(config.http.as_ref()) {
            server.use_certificate_of(settings);
        }
        self.plant.arrange(&config.data_dir, &config.lines, &config.devices, &options.plant).await;
        self.plant.poll()?;
        Ok(Reloaded { changes, need_restart, warnings: Vec::new(), hash: self.configuration.settings.hash() })
    }

    /// As [`Running::compare_with`].
    pub(crate) fn compare_with(&self, on_disk: Option<&Settings>) {
        self.configuration.compare_with(on_disk);
    }

    /// Whether every line's task has shown lately that it runs. An unplugged port is no fault of its task.
    pub fn is_alive(&self) -> bool {
        self.plant.is_alive()
    }

    /// Stops jogs, hands drives back, says goodbye and flushes, within 3 s.
    pub async fn stop(self) {
        let end = tokio::time::Instant::now() + STOP_TIME;
        self.running.send_replace(false);
        if tokio::time::timeout(DRIVES_TIME, self.plant.close()).await.is_err() {
            tracing::warn!("a drive has not confirmed its stop or hand-back; the next start repeats it");
        }
        self.context.stopping.cancel();
        self.context.tasks.close();
        if tokio::time::timeout(INTERFACES_TIME, self.context.tasks.wait()).await.is_err() {
            tracing::warn!("an interface did not finish in time");
        }
        self.context.journal.record_stop();
        self.journal_stopping.cancel();
        self.journal_tasks.close();
        // An outbox may still be writing, but a client that dawdles is not waited for to the end.
        let interfaces = tokio::time::timeout_at(
            end.min(tokio::time::Instant::now() + INTERFACES_TIME),
            self.context.tasks.wait(),
        );
        if tokio::join!(tokio::time::timeout_at(end, self.journal_tasks.wait()), interfaces).0.is_err() {
            tracing::warn!("the disk did not finish in time");
        }
        tracing::info!("stopped");
    }
}
