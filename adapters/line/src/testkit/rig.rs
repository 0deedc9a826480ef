//! A line whose port is a simulated wire.

use std::cell::{Cell, RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use drivegate_core::{Class, Profile, Protocol, Serial, Setup, Simulation, Simulator};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{Instant, sleep_until};

use super::device::TestDevice;
use crate::config::{DeviceConfig, LineConfig, PortName, Timing};
use crate::line::{Line, Visitor};
use crate::observer::LineObserver;
use crate::port::{Opener, Port, Uart, UartErrors};
use crate::sim::{Bus, Heard, Mishap};

/// How a port bends the rules.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Habits {
    /// It drops what is sent in the first part of each connection.
    pub warm_up: Duration,
    /// It closes a connection on which nothing has been sent for this long.
    pub idle_time: Option<Duration>,
    /// It passes nothing on, with no error, until it is opened again.
    pub is_deaf: bool,
    /// It sends this at the start of each connection.
    pub greeting: &'static [u8],
    /// Its UART's counts grow by so much at each look: framing, parity and overrun.
    pub new_errors: [u32; 3],
}

#[derive(Clone)]
struct Cable {
    bus: Rc<RefCell<Bus>>,
    plugged: Rc<Cell<bool>>,
    opened: Rc<Cell<u32>>,
    habits: Rc<Cell<Habits>>,
    errors: Rc<Cell<UartErrors>>,
    serial: Serial,
    start: Instant,
}

#[async_trait(?Send)]
impl Opener for Cable {
    async fn open(&self) -> Result<Box<dyn Port>, String> {
        self.opened.set(self.opened.get() + 1);
        if !self.plugged.get() {
            return Err("the adapter is unplugged".into());
        }
        self.habits.update(|habits| Habits { is_deaf: false, ..habits });
        self.bus.borrow_mut().tuned = self.serial;
        let (near, mut far) = tokio::io::duplex(1 << 16);
        far.write_all(self.habits.get().greeting).await.unwrap();
        spawn_local(self.clone().carry(far));
        Ok(Box::new(near))
    }

    fn uart(&self) -> Option<Rc<dyn Uart>> {
        Some(Rc::new(self.clone()))
    }
}

impl Uart for Cable {
    fn errors(&self) -> Option<UartErrors> {
        let ([framing, parity, overrun], old) = (self.habits.get().new_errors, self.errors.get());
        self.errors.set(UartErrors {
            framing: old.framing + framing,
            parity: old.parity + parity,
            overrun: old.overrun + overrun,
        });
        Some(self.errors.get())
    }

    fn tune(&self, serial: Serial) -> Result<(), String> {
        self.bus.borrow_mut().tuned = serial;
        Ok(())
    }
}

impl Cable {
    async fn carry(self, mut far: DuplexStream) {
        let mut buffer = [0; 1024];
        let (opened, mut used) = (Instant::now(), Instant::now());
        while self.plugged.get() && self.habits.get().idle_time.is_none_or(|idle| used.elapsed() < idle) {
            let look_again = self.start.elapsed() + Duration::from_millis(20);
            let due = self.bus.borrow().next_due().map_or(look_again, |due| due.min(look_again));
            tokio::select! {
                biased;
                read = far.read(&mut buffer) => match read {
                    Ok(1..) if self.habits.get().is_deaf || opened.elapsed() < self.habits.get().warm_up => {}
                    Ok(count @ 1..) => {
                        used = Instant::now();
                        self.bus.borrow_mut().hear(&buffer[..count], self.start.elapsed());
                    }
                    _ => return,
                },
                () = sleep_until(self.start + due) => {
                    let bytes = self.bus.borrow_mut().take_due(self.start.elapsed());
                    let _ = far.write_all(&bytes).await;
                }
            }
        }
    }
}

struct Scripted<F>(F);

impl<F: FnMut(&[u8], Duration) -> Vec<u8> + Send> Simulator for Scripted<F> {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.0(bytes, now)
    }

    fn provoke(&mut self, _: &[&str], _: Duration) -> Result<(), String> {
        Err("it is scripted".into())
    }
}

/// Follows nothing.
pub struct Unobserved;

impl LineObserver for Unobserved {
    fn port(&self, _: Result<(), &str>) {}
    fn busy(&self, _: Duration) {}
}

/// A line and its simulated drives. Change the public fields before the first device is attached.
pub struct Rig {
    /// The line's settings.
    pub config: LineConfig,
    /// The profile of the drives and devices that are added next.
    pub profile: Arc<Profile>,
    /// The word order of the drives that are added next.
    pub swap_words: bool,
    cable: Cable,
    line: Option<(Line, JoinHandle<()>)>,
}

impl Rig {
    /// A line at the protocol's highest baud rate, for its first profile.
    pub fn new(protocol: &'static Protocol) -> Self {
        let baud = protocol.bauds.iter().copied().max().unwrap();
        Self::at(protocol, Serial { baud, framing: protocol.framings[0] })
    }

    /// A line at a given speed.
    pub fn at(protocol: &'static Protocol, serial: Serial) -> Self {
        let mut bus = Bus::new(serial);
        let port = if protocol.has_transactions() {
            PortName::Tcp("simulated:502".into())
        } else {
            PortName::Serial("simulated".into())
        };
        (bus.heard, bus.is_bridged) = (Some(Vec::new()), protocol.has_transactions());
        let (bus, plugged) = (Rc::new(RefCell::new(bus)), Rc::new(Cell::new(true)));
        Self {
            config: LineConfig::new("test", port, protocol, serial),
            profile: Arc::new(Profile::parse(protocol.profiles[0]).unwrap()),
            swap_words: false,
            cable: Cable {
                bus,
                plugged,
                opened: Rc::default(),
                habits: Rc::default(),
                errors: Rc::default(),
                start: Instant::now(),
                serial,
            },
            line: None,
        }
    }

    /// The wire: its faults, and what it has heard. Do not hold it across an `await`.
    pub fn bus(&self) -> RefMut<'_, Bus> {
        self.cable.bus.borrow_mut()
    }

    /// The simulation's clock.
    pub fn now(&self) -> Duration {
        self.cable.start.elapsed()
    }

    /// What the master has sent since the last call.
    pub fn take_heard(&self) -> Vec<Heard> {
        self.bus().heard.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Carries out a line of [`crate::sim::HELP`], such as `1 alarm 3`, `2 dead` or `unplug`.
    pub fn obey(&self, line: &str) {
        match line {
            "plug" | "unplug" => self.cable.plugged.set(line == "plug"),
            _ => self.bus().obey(&line.split_whitespace().collect::<Vec<_>>(), self.now()).unwrap(),
        }
    }

    /// Spoils the next so many requests that `is_target` picks.
    pub fn spoil(&self, mishap: Mishap, mut times: u32, is_target: impl Fn(&[u8]) -> bool + Send + 'static) {
        self.bus().sabotage(move |frame| {
            let is_hit = times > 0 && is_target(frame);
            times -= u32::from(is_hit);
            if is_hit { mishap } else { Mishap::None }
        });
    }

    /// Changes how the port behaves.
    pub fn change_port(&self, change: impl FnOnce(&mut Habits)) {
        let mut habits = self.cable.habits.get();
        change(&mut habits);
        self.cable.habits.set(habits);
    }

    /// How often the line has tried to open its port.
    pub fn times_opened(&self) -> u32 {
        self.cable.opened.get()
    }

    /// A simulated drive that is not on the wire yet, for a test to wrap.
    pub fn simulator(&self, address: u8) -> Box<dyn Simulator> {
        let (profile, serial) = (self.profile.clone(), self.config.serial);
        (self.config.protocol.simulator)(&Simulation {
            profile,
            address,
            serial,
            swap_words: self.swap_words,
        })
    }

    /// Puts a simulated drive on the wire.
    pub fn simulate(&self, address: u8) {
        self.bus().add(address, self.simulator(address));
    }

    /// Puts a drive on the wire that answers what `answer` gives for some bytes and their time.
    pub fn script(&self, address: u8, answer: impl FnMut(&[u8], Duration) -> Vec<u8> + Send + 'static) {
        self.bus().add(address, Box::new(Scripted(answer)));
    }

    /// A device's settings, with every class allowed.
    pub fn device(&self, address: u8) -> DeviceConfig {
        let setup = Setup::read_only(self.profile.clone(), address, self.config.serial);
        DeviceConfig::new(&format!("drive{address}"), Setup { allow: Class::ALL.into(), ..setup })
    }

    /// Starts to poll a device.
    pub fn attach(&mut self, config: DeviceConfig) -> TestDevice {
        self.attach_timed(config, Timing::default())
    }

    /// The same for one that differs from its line.
    pub fn attach_timed(&mut self, config: DeviceConfig, timing: Timing) -> TestDevice {
        TestDevice::attach_timed(self.line(), config, timing)
    }

    /// The way to look for further drives.
    pub fn visitor(&mut self) -> Visitor {
        self.line().visitor()
    }

    fn line(&mut self) -> &Line {
        let (line, _) = self.line.get_or_insert_with(|| {
            let (line, task) = Line::on_port(self.config.clone(), self.cable.clone(), Arc::new(Unobserved));
            (line, spawn_local(task))
        });
        line
    }

    /// A simulated drive and its device, online and with its first sweep done.
    pub async fn drive(&mut self, address: u8) -> TestDevice {
        self.simulate(address);
        let device = self.attach(self.device(address));
        device.swept().await;
        device
    }

    /// Ends the line as `kill -9` would. The drives live on, and the next `attach` starts a new line.
    pub async fn crash(&mut self) {
        if let Some((_, task)) = self.line.take() {
            task.abort();
            let _ = task.await;
        }
    }
}
