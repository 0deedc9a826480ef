"""Adapters that go deaf, and device servers that hang up."""

from harness.model_drive import GAIN, POSITION, DeviceServer, Motor
from harness.model_site import ModelSite, Samples
from harness.process import until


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
