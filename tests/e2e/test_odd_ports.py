"""Adapters that go deaf, ports that others hold, and device servers that hang up."""

import sys

from harness.model_drive import DeviceServer
from harness.model_site import ModelSite, Samples
from harness.motor import GAIN, POSITION, Motor
from harness.process import Process, until
from harness.site import one_drive


def test_an_adapter_that_has_gone_deaf_is_opened_again(site):
    motor = Motor()
    cell = ModelSite(site, motor, timeout="200ms")
    cell.line.go_deaf()
    cell.until_offline()
    motor.words[POSITION + 1] = 42
    cell.until("status/position", 42)


def test_a_device_server_that_closes_idle_connections_costs_no_event_and_no_command(site):
    motor = Motor()
    server = DeviceServer(motor)
    cell = ModelSite(site, server, poll="1s")
    samples = Samples(cell.gateway)
    for gain in (1, 2, 3):
        closes, server.idle_time = server.idle_closes, 0.3
        until(lambda closes=closes: server.idle_closes > closes, "an idle connection is closed")
        # A close that crosses a write would rightly make it `unknown`.
        server.idle_time = None
        assert cell.set("parameters/gain", gain) == "ok"
    assert motor.written(GAIN) == [1, 2, 3]
    assert set(samples.states) == {"online"}
    assert cell.api.get("/journal?kinds=offline")["entries"] == []


def test_a_port_that_pyserial_holds_is_left_to_it_until_it_ends(site):
    simulator, holder = site.simulator(), Process(site.folder / "holder.log")
    site.own(holder)
    hold = "import serial, sys; port = serial.Serial(sys.argv[1]); print(flush=True); input()"
    holder.spawn([sys.executable, "-c", hold, simulator.port])
    holder.read_line()
    gateway = site.gateway(**one_drive(simulator), online=False)
    gateway.until_logged(f"(process {holder.pid}) has it open")
    assert ": python" in gateway.log and simulator.requests() == []
    holder.stop()
    gateway.until_metric(1, "drivegate_device_up")
