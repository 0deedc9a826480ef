"""Listen-only lines, with mbpoll, pymodbus and a second gateway as the master."""

import tomllib

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient

from harness.api import Api
from harness.demo import TAPPED
from harness.gateway import Gateway, users
from harness.process import PATIENCE, drivegate, until
from harness.site import ALL, one_drive
from harness.tapped import TappedCell


def test_what_mbpoll_reads_is_published_until_it_stops(site):
    cell = TappedCell(site)
    cell.simulator.obey("1 alarm 3")
    master = cell.mbpoll("-r", "0x1000", "-c", "6")
    cell.listen()
    until(lambda: cell.sample("alarms/code")["value"] == 3)
    until(lambda: cell.gateway.metric("drivegate_alarm_active", device="drive") == 1)
    until(lambda: cell.gateway.metric("drivegate_requests_total", result="ok") > 5)
    assert cell.quality("status/position") == "waiting"

    cell.simulator.obey("1 dead")
    cell.gateway.until_logged("asks it in vain")
    assert [cell.quality(point) for point in ("alarms/code", "status/position")] == ["bad", "waiting"]
    cell.simulator.obey("1 alive")
    until(lambda: cell.quality("alarms/code") == "good")
    master.kill()
    until(lambda: cell.quality("alarms/code") == "bad")
    assert cell.tap.sent == b""


@pytest.mark.parametrize("two_ports", [False, True])
@pytest.mark.parametrize("mode", ["rtu", "ascii"])
def test_what_pymodbus_writes_is_journalled_once(site, mode, two_ports):
    cell = TappedCell(site, protocol=f"modbus-{mode}", two_ports=two_ports)
    cell.listen()
    master = site.enter_context(
        ModbusSerialClient(cell.tap.master, framer=FramerType(mode), baudrate=115200, timeout=PATIENCE)
    )

    def shows(point, value, at, count=1):
        until(
            lambda: (
                master.read_holding_registers(at, count=count)
                and cell.api.latest("drive", point)["value"] == value
            )
        )

    master.read_holding_registers(0x1020, count=2)
    cell.gateway.until_logged("word order has not been heard")
    shows("0x080B", master.read_holding_registers(0x080C).registers[0], 0x080B, 2)
    shows("status/position", 0, 0x1020, 2)
    shows("0x010A", master.read_holding_registers(0x010A).registers[0], 0x010A)
    for _ in range(3):
        master.write_registers(0x010A, [77])
    assert master.write_register(0x010A, 60000).isError()
    until(lambda: len(cell.entries("command")) >= 2)
    written = sorted((entry["text"].split(" = ")[1], entry["result"]) for entry in cell.entries("command"))
    assert written == [("60000", "refused"), ("77", "ok")]
    shows("0x010A", 77, 0x010A)
    assert "the line's master" in until(lambda: cell.entries("parameter_changed"))[0]["detail"]
    assert cell.tap.sent == b""


@pytest.mark.parametrize(
    ("profile", "two_ports"),
    [
        ("st-servo-ntl", False),
        ("delta-ms300", False),
        ("vpv", False),
        ("vpv", True),
        ("sna-ag05", False),
        ("sna-ag05", True),
        ("c-571s", True),
    ],
)
def test_a_listener_publishes_what_a_poller_does(site, profile, two_ports):
    cell = TappedCell(site, profile, two_ports=two_ports)
    cell.listen()
    _, poller = cell.poll()
    if profile != "c-571s":
        assert [poller.call("drive", name)["result"] for name in ("stop", "enable")] == ["ok", "ok"]
        until(lambda: cell.sample("status/enabled")["value"] is True)

    def agree():
        polled, heard = (api.get("/devices/drive/values")["values"] for api in (poller, cell.api))
        own = ("status/move/", "status/stop_pending")
        good = {
            path: sample["value"]
            for path, sample in heard.items()
            if sample["quality"] == "good" and not path.startswith(own)
        }
        steady = {
            path: value
            for path, value in good.items()
            if not path.startswith("status/") or isinstance(value, bool | str)
        }
        return len(good) >= (3 if profile == "c-571s" else 30) and steady == {
            path: polled[path]["value"] for path in steady
        }

    until(agree)
    assert cell.tap.sent == b""
    until(lambda: profile == "c-571s" or cell.entries("command"))


def test_nothing_is_sent_not_even_a_stop_that_is_owed(site):
    cell = TappedCell(site)
    line = {key: value for key, value in cell.tap.line.items() if key != "listen_only"}
    config = {**one_drive(cell.simulator), "lines": {"bus": line}, "groups": {"all": {"devices": ["drive"]}}}
    gateway = site.gateway(online=False, users=users(), **config)
    api = Api(gateway.url, "engineer")
    assert api.call("drive", "stop")["result"] in ("unknown", "offline")
    gateway.stop()
    assert cell.tap.sent and list(site.folder.glob("*/data/marks-v2/*/*/*"))

    gateway.config["lines"]["bus"] = cell.tap.line
    gateway.write()
    gateway.start(online=False)
    gateway.until_logged("only listened to")
    sent = cell.tap.sent
    cell.mbpoll("-r", "0x1000", "-c", "6")
    gateway.until_metric(1, "drivegate_device_up")
    answers = [api.call("drive", name) for name in ("stop", "enable", "read_parameters")] + [
        api.set("drive", "0x010A", 5)
    ]
    assert all(answer["result"] == "denied" and "listen-only" in answer["message"] for answer in answers), (
        answers
    )
    assert api.call("all", "stop")["result"] == "denied"
    assert api.get("/status")["lines"][0]["listen_only"] is True
    gateway.reload()
    gateway.stop()
    assert cell.tap.sent == sent


@pytest.mark.parametrize(
    ("profile", "protocol"),
    [
        ("st-servo-ntl", "modbus-rtu"),
        ("st-servo-ntl", "modbus-ascii"),
        ("vpv", "vpv"),
        ("sna-ag05", "sikonetz5"),
        ("c-571s", "c-571s"),
    ],
)
def test_a_scan_writes_the_configuration_by_listening(site, profile, protocol):
    cell = TappedCell(site, profile, protocol)
    cell.poll()
    port, file = cell.tap.line["port"], site.folder / "heard.toml"
    scan = drivegate("scan", "--listen", port, "--for", "2s", "--timeout", "500ms", "-o", file)
    assert scan.returncode == 0 and ": every " in scan.stdout, scan
    config = tomllib.loads(file.read_text())
    assert (config["lines"]["tap"]["protocol"], config["lines"]["tap"]["listen_only"]) == (protocol, True)
    assert [(device["profile"], device["address"]) for device in config["devices"].values()] == [(profile, 1)]
    assert drivegate("check", "-c", file).returncode == 0
    assert "scan --listen" in drivegate("scan", port).stderr and cell.tap.sent == b""


def test_it_listens_through_a_device_server_and_again_after_that_was_away(site):
    simulator = site.simulator("st-servo-ntl", "--tcp", "127.0.0.1:0")
    config = {**one_drive(simulator), "lines": {"bus": {**simulator.line, "listen_only": True}}}
    gateway = site.gateway(online=False, **config)
    gateway.until_logged("listening on")
    simulator.obey("unplug")
    gateway.until_logged("cannot connect")
    simulator.obey("plug")
    gateway.until_logged("listening on", 2)
    assert simulator.requests() == []


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"reply_port": "/dev/b"}, "needs `listen_only = true`"),
        ({"listen_only": True, "reply_port": "/dev/a"}, "another port"),
        ({"listen_only": True, "rs485": True}, "is for sending"),
        ({"listen_only": True, "protocol": "modbus-tcp", "port": "tcp://localhost"}, "serial protocols"),
    ],
)
def test_check_refuses(site, keys, problem):
    line = {"port": "/dev/a", "protocol": "modbus-rtu", **keys}
    device = {"line": "bus", "profile": "st-servo-ntl", "address": 1, "allow": ALL}
    checked = Gateway(site.folder, {"lines": {"bus": line}, "devices": {"drive": device}}).check()
    assert checked.returncode == 1 and problem in checked.stderr, checked


def test_the_demos_plc_runs_its_inverter(site):
    api = Api(site.demo().url, "demo", "demo")
    until(lambda: api.value(TAPPED, "status/output_frequency") in (25, 40))
    until(lambda: any(entry["source"] == "line" for entry in api.get("/journal?kind=command")["entries"]))
