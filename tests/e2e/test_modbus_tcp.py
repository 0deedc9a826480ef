"""Drives on Modbus TCP: the servers of pymodbus and libmodbus, and our simulator with the commands."""

import tomllib

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.libmodbus import Libmodbus
from harness.process import drivegate, free_port, until
from harness.site import ALL, one_drive
from harness.tshark import tshark

PROFILE = """format = 1
name = "fan"
protocol = "modbus"
points = [
  { path = "status/hours", at = 0, type = "u32" },
  { path = "parameters/ramp", at = 2, type = "i16", scale = 0.1, access = "parameters" },
  { path = "parameters/limit", at = 3, type = "i32", access = "parameters" },
  { path = "parameters/absent", at = 900, type = "u16" },
]"""
WORDS = [1, 2, 0xFFFB, 0, 0]


def libmodbus(site):
    port = free_port()
    server = Libmodbus(site.folder, str(port), 0, WORDS)
    site.own(server)
    server.until_ready()
    return {"port": f"tcp://127.0.0.1:{port}", "protocol": "modbus-tcp", "timeout": "2s"}


def pymodbus(site):
    bits = {0: [False] * 16}
    return site.slave(
        255, {"coil": bits, "discrete": bits, "input": {0: [0]}, "holding": {0: WORDS}}, "modbus-tcp"
    ).line


@pytest.mark.parametrize(("server", "unit"), [(libmodbus, 0), (pymodbus, 255)])
def test_servers_that_others_wrote_are_read_and_written(site, server, unit):
    (site.folder / "fan.toml").write_text(PROFILE)
    device = {"line": "net", "profile": site.folder / "fan.toml", "address": unit, "allow": ALL}
    gateway = site.gateway(lines={"net": server(site)}, devices={"fan": device}, users=users())
    api = Api(gateway.url, "engineer")
    assert (api.value("fan", "status/hours"), api.value("fan", "parameters/ramp")) == (0x10002, -0.5)
    assert api.sample("fan", "parameters/absent")["quality"] == "unsupported"
    for point, value in [("parameters/ramp", 12.3), ("parameters/limit", -70000)]:
        assert (api.set("fan", point, value)["result"], api.value("fan", point)) == ("ok", value)


def test_a_server_that_answers_to_any_unit_is_found_once(site):
    scan = drivegate("scan", libmodbus(site)["port"], "--timeout", "1s")
    assert scan.stdout.count(" answers modbus-tcp") == 1 and "any unit id" in scan.stderr, scan


def test_scan_verify_trace_and_replay_work_on_it(site):
    simulator = site.simulator("st-servo-ntl", "--address", "2", protocol="modbus-tcp")
    found = tomllib.loads(drivegate("scan", simulator.port, "-a", "1-3", "--timeout", "300ms").stdout)
    assert (found["lines"]["bus"]["protocol"], list(found["devices"])) == ("modbus-tcp", ["st-servo-ntl-2"])

    gateway = site.gateway(users=users(), **one_drive(simulator, address=2))
    cli = Cli(site, gateway.url)
    cli("call", "drive", "enable")
    cli("call", "drive", "move_absolute", "300", "--wait")
    cli("verify", "drive", "-o", "report.json")
    cli("trace", "-n", "20", "-o", "line.pcap")
    assert tshark(site.folder / "line.pcap", "mbtcp.unit_id", "modbus.func_code") == [["2", "3"]] * 20

    simulator.port = simulator.line["port"] = site.background(
        "simulate", "--replay", site.folder / "report.json"
    ).read_line()
    again = Api(site.gateway(**one_drive(simulator, address=2)).url)
    until(lambda: again.get("/devices/drive")["values"]["status/position"]["value"] == 300)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"port": "tcp://Panel"}, "modbus-tcp on tcp://panel:502"),
        ({"port": "tcp://[::1]"}, "on tcp://[::1]:502"),
        ({"port": "/dev/ttyUSB0"}, "is not a Modbus TCP server's address"),
        ({"port": "tcp://panel", "broadcast": True}, "only for Modbus lines in RTU or ASCII"),
    ],
)
def test_the_port_is_502_unless_it_is_named(site, line, words):
    done = Gateway(site.folder, {"lines": {"net": {"protocol": "modbus-tcp", **line}}}).check()
    assert words in done.stdout + done.stderr
