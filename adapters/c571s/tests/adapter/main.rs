//! The adapter on the real line, in virtual time.

#![cfg(test)]

mod control;
mod parameters;
mod slow;

use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use drivegate_c571s::PROTOCOL;
use drivegate_core::{Outcome, Quality, Simulator, Value, Verdict};
use drivegate_line::DeviceConfig;
use drivegate_line::testkit::{self, Mishap, Rig, TestDevice, eventually, expect, wait};

type Forger = Box<dyn FnMut(&str, String) -> String + Send>;

/// The simulated controller. A test can ask it directly, and rewrite its replies.
#[derive(Clone)]
struct Controller(Arc<Mutex<(Box<dyn Simulator>, Forger)>>);

impl Simulator for Controller {
    fn hear(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        let (simulator, forge) = &mut *self.0.lock().unwrap();
        forge(&body(bytes), String::from_utf8(simulator.hear(bytes, now)).unwrap()).into_bytes()
    }

    fn provoke(&mut self, words: &[&str], now: Duration) -> Result<(), String> {
        self.0.lock().unwrap().0.provoke(words, now)
    }
}

/// The controller and its device.
struct Bench {
    rig: Rig,
    controller: Controller,
    config: DeviceConfig,
    device: TestDevice,
}

impl Deref for Bench {
    type Target = TestDevice;

    fn deref(&self) -> &TestDevice {
        &self.device
    }
}

/// A request's code and parameters, such as `8200B0`.
fn body(frame: &[u8]) -> String {
    String::from_utf8_lossy(frame).strip_prefix("@0191").unwrap().trim_end().into()
}

impl Bench {
    fn obey(&self, words: &str) {
        self.rig.obey(&format!("1 {words}"));
    }

    /// The requests since the last look, other than the status.
    fn requests(&self) -> Vec<String> {
        self.rig.take_heard().iter().map(|heard| body(&heard.bytes)).filter(|body| body != "80").collect()
    }

    /// From the controller itself, not from what the gateway believes.
    fn plc_has_control(&self) -> bool {
        let status = self.controller.0.lock().unwrap().0.hear(b"@019180\r\n", self.rig.now());
        &status[5..7] == b"01"
    }

    fn is_marked(&self) -> bool {
        self.config.marks.as_ref().unwrap().join("control_taken").exists()
    }

    /// Spoils the next so many requests that begin like this.
    fn spoil(&self, start: &'static str, mishap: Mishap, times: u32) {
        self.rig.spoil(mishap, times, move |frame| body(frame).starts_with(start));
    }

    /// Replaces the replies to the next so many of this request.
    fn forge(&self, request: &'static str, reply: &'static str, mut times: u32) {
        self.controller.0.lock().unwrap().1 = Box::new(move |heard, true_reply| {
            let is_hit = times > 0 && heard.starts_with(request);
            times -= u32::from(is_hit);
            if is_hit { format!("{reply}\r\n") } else { true_reply }
        });
    }

    fn set_index(&self, arguments: [i64; 4]) -> impl Future<Output = Outcome> + use<> {
        self.run("set_index", &arguments)
    }

    fn set(&self, name: &str, value: i64) -> impl Future<Output = Outcome> + use<> {
        self.write(name, Value::Int(value))
    }

    fn read_all(&self) -> impl Future<Output = Outcome> + use<> {
        self.call("read_parameters", &[])
    }

    fn number(&self, name: &str) -> Option<i64> {
        self.value(name)?.as_i64()
    }

    /// Starts the gateway again, with the same `data_dir`.
    async fn start_again(&mut self) {
        self.device = self.rig.attach(self.config.clone());
        self.swept().await;
    }
}

fn on_the_line(test: impl AsyncFnOnce(&mut Bench)) {
    configured(|_| {}, test);
}

fn configured(configure: impl FnOnce(&mut DeviceConfig), test: impl AsyncFnOnce(&mut Bench)) {
    let folder = tempfile::tempdir().unwrap();
    testkit::run(async {
        let mut rig = Rig::new(&PROTOCOL);
        let honest: Forger = Box::new(|_, reply| reply);
        let controller = Controller(Arc::new(Mutex::new((rig.simulator(1), honest))));
        rig.bus().add(1, Box::new(controller.clone()));
        let mut config = DeviceConfig { marks: Some(folder.path().into()), ..rig.device(1) };
        configure(&mut config);
        let device = rig.attach(config.clone());
        device.swept().await;
        test(&mut Bench { rig, controller, config, device }).await;
    });
}
