//! Real sockets and pseudo-terminals, in real time. Nothing here is timed.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Profile, Quality, Setup, Simulation, Simulator, Value, Verdict};
use drivegate_line::sim::{Bus, Endpoint, SimulatedLine};
use drivegate_line::testkit::{TestDevice, Unobserved, eventually};
use drivegate_line::{DeviceConfig, Line, LineConfig, PortName};

use crate::kit::{ALL, Deed, Kit};

/// Runs the test for every kit at once, since each spends its time waiting.
fn on_all(test: impl AsyncFn(&'static Kit) + Sync) {
    std::thread::scope(|scope| {
        for kit in ALL {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
            let (thread, test) = (std::thread::Builder::new().name(kit.protocol.name.into()), &test);
            thread.spawn_scoped(scope, move || runtime.block_on(test(kit))).unwrap();
        }
    });
}

fn profile(kit: &Kit) -> Arc<Profile> {
    Profile::parse(kit.protocol.profiles[0]).unwrap().into()
}

fn simulator(kit: &Kit) -> Box<dyn Simulator> {
    let simulation =
        Simulation { profile: profile(kit), address: 1, serial: kit.serial(), swap_words: false };
    (kit.protocol.simulator)(&simulation)
}

fn serve(kit: &Kit, endpoint: Endpoint) -> SimulatedLine {
    let mut bus = Bus::new(kit.serial());
    bus.add(1, simulator(kit));
    SimulatedLine::start(bus, endpoint, |_, _, _| ()).unwrap()
}

fn poll(kit: &Kit, port: PortName) -> (Line, TestDevice) {
    let config = LineConfig::new("test", port, kit.protocol, kit.serial());
    let line =
        Line::start(LineConfig { timeout: Duration::from_millis(300), ..config }, Arc::new(Unobserved));
    let setup = Setup::read_only(profile(kit), 1, kit.serial());
    let setup = Setup { allow: drivegate_core::Class::ALL.into(), unchecked_writes: true, ..setup };
    let line = line.unwrap();
    let device = TestDevice::attach(&line, DeviceConfig::new("drive", setup));
    (line, device)
}

/// A loaded machine can make any one exchange time out.
async fn until_written(kit: &Kit, device: &TestDevice, value: i64) {
    for _ in 0..20 {
        device.until_online(true).await;
        if device.write(kit.knob, Value::Int(value)).await.verdict == Verdict::Ok {
            return device.until(kit.knob, Value::Int(value)).await;
        }
    }
    unreachable!("no write succeeded");
}

async fn survives(kit: &Kit, endpoint: Endpoint, outage: &str, mend: Option<&str>) {
    let simulated = serve(kit, endpoint);
    let (line, device) = poll(kit, simulated.port().clone());
    until_written(kit, &device, 1).await;
    simulated.obey(outage).unwrap();
    if let Some(mend) = mend {
        eventually("bad values", || device.quality(kit.pulse) == Quality::Bad).await;
        // Another test may hold the port's number for a moment.
        eventually(mend, || simulated.obey(mend).is_ok()).await;
    }
    // One reply may have been on its way; another needs a new connection.
    let replies = device.seen().exchanges[0];
    eventually("polling", || device.seen().exchanges[0] > replies + 1).await;
    until_written(kit, &device, 2).await;
    drop(device);
    line.close().await;
}

fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

#[cfg(unix)]
#[test]
fn a_pseudo_terminal_is_unplugged_and_back_under_the_same_name() {
    on_all(async |kit| {
        let folder = tempfile::tempdir().unwrap();
        survives(kit, Endpoint::Pty(Some(folder.path().join("ttyUSB0"))), "unplug", Some("plug")).await;
    });
}

#[test]
fn a_device_server_restarts() {
    on_all(async |kit| survives(kit, Endpoint::Tcp(any_port()), "unplug", Some("plug")).await);
}

#[test]
fn a_connection_that_stays_open_but_dead_is_replaced() {
    on_all(async |kit| survives(kit, Endpoint::Tcp(any_port()), "freeze", None).await);
}

/// Answers each byte in a packet of its own, until it is asked to write 13; it then gives the connection.
fn answer_bytewise(kit: &Kit, drive: &mut dyn Simulator, mut stream: TcpStream) -> Option<TcpStream> {
    stream.set_nodelay(true).ok()?;
    let (mut request, mut byte) = (Vec::new(), [0]);
    loop {
        stream.read_exact(&mut byte).ok()?;
        request.push(byte[0]);
        // Its clock stands still, so that a loaded machine cannot part a frame or trip a watchdog.
        let reply = drive.hear(&byte, Duration::ZERO);
        if request == kit.protocol.reset_frame {
            request.clear();
        } else if !reply.is_empty() && (kit.deed)(&[], &std::mem::take(&mut request)) == Deed::Set(13) {
            return Some(stream);
        }
        for byte in reply {
            stream.write_all(&[byte]).ok()?;
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Only a reset, not an orderly close, makes both ends drop what they have not delivered yet.
#[test]
fn split_packets_are_joined_and_a_write_that_times_out_resets_the_connection() {
    on_all(async |kit| {
        let listener = TcpListener::bind(any_port()).unwrap();
        let (_line, device) = poll(kit, PortName::Tcp(listener.local_addr().unwrap().to_string()));
        let server = std::thread::spawn(move || {
            let mut drive = simulator(kit);
            let mut streams = listener.incoming().map(Result::unwrap);
            let mut stuck = streams.find_map(|stream| answer_bytewise(kit, &mut *drive, stream)).unwrap();
            stuck.read(&mut [0]).map_err(|error| error.kind())
        });
        device.swept().await;
        for _ in 0..20 {
            if !server.is_finished() {
                assert_ne!(device.write(kit.knob, Value::Int(13)).await.verdict, Verdict::Ok);
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
        assert!(server.is_finished());
        assert_eq!(server.join().unwrap(), Err(ErrorKind::ConnectionReset));
    });
}
