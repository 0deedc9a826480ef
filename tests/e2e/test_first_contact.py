"""An owner's first hour: the reason for silence, `verify`, captures, replays and the keys of real ports."""

import fcntl
import json
import struct
import tomllib

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.process import ROOT, drivegate, until
from harness.site import one_drive
from harness.tshark import tshark

TCGETS2 = 0x802C542A
PROFILES = ["st-servo-ntl", "vpv", "sna-ag05", "c-571s"]


def findings(report, conclusion):
    return {each["subject"]: each for each in report["findings"] if each["conclusion"] == conclusion}


def replayed(site, file, line, profile):
    replay = site.background("simulate", "--replay", file, "--link", site.folder / f"{file.name}.tty")
    device = {"line": "bus", "profile": profile, "address": 1}
    gateway = site.gateway(lines={"bus": {**line, "port": replay.read_line()}}, devices={"drive": device})
    return Api(gateway.url)


def test_the_log_the_status_and_the_report_say_why_a_drive_is_silent(site):
    gateway = site.gateway(online=False, **one_drive(site.simulator(), address=3))
    gateway.until_logged("ID switch + 1, so this one needs 2")
    cli = Cli(site, gateway.url, None)
    assert "Likely cause: nothing at all comes back" in cli("status", code=4).stdout
    assert "To do: check the drive's power" in cli("verify", "drive", code=4).stdout
    report = json.loads((site.folder / "drive-verify.json").read_text())
    assert {frame["kind"] for frame in report["frames"]} == {"request", "lost"}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_report_answers_a_gateway_as_its_drive_did(site, profile):
    simulator = site.simulator(profile)
    gateway = site.gateway(**one_drive(simulator))
    file, api = site.folder / "report.json", Api(gateway.url)
    printed = Cli(site, gateway.url, None)("verify", "drive", "-o", file).stdout
    assert "Holds\n  Turnaround: " in printed and "Does not hold" not in printed
    assert api.request("POST", "/devices/drive/verify")[1]["turnaround_ms"]["median"] > 0

    def values(api):
        samples = api.get("/devices/drive/values?points=parameters")
        return {path: (sample["value"], sample["quality"]) for path, sample in samples["values"].items()}

    again = replayed(site, file, simulator.line, profile)
    until(lambda: values(again) == values(api))


def test_the_sample_report_of_format_1_is_replayed(site):
    line = {"protocol": "modbus-rtu", "baud": 115200, "timeout": "500ms"}
    api = replayed(site, ROOT / "tests/fixtures/verify-1.json", line, "st-servo-ntl")
    until(lambda: api.get("/devices/drive")["identity"]["model"])


def test_verify_needs_no_gateway_and_points_at_wrong_scales_and_word_orders(site):
    tables = {"coil": {0: [False]}, "discrete": {0: [False]}, "input": {0: [0]}}
    slave = site.slave(1, {**tables, "holding": {0: [5000, 1200, 0, 0, 0x4248, 7]}})
    profile = site.folder / "fan.toml"
    profile.write_text("""format = 1
name = "fan"
protocol = "modbus"
points = [
  { path = "status/frequency", at = 0, type = "u16", unit = "Hz", range = [0, 400] },
  { path = "status/hours", at = 1, type = "u32", range = [0, 100000] },
  { path = "status/power", at = 3, type = "f32" },
  { path = "status/state", at = 5, type = "u16", range = [0, 9] },
]""")
    device = {"line": "bus", "profile": profile, "address": 1}
    gateway = Gateway(site.folder, {"lines": {"bus": slave.line}, "devices": {"fan": device}})
    gateway.write()
    done = drivegate("verify", "fan", "-c", gateway.file, "--json", cwd=site.folder)
    report = json.loads(done.stdout)
    fails = findings(report, "fails")
    assert (done.returncode, fails["Documented ranges"]["seen"]) == (1, "2 of 3 values lie outside theirs")
    assert "100 times too large" in fails["status/frequency"]["mend"]
    assert "swapped it is 1200" in fails["status/hours"]["mend"]
    assert "swapped it is 50" in findings(report, "open")["status/power"]["mend"]
    assert not gateway.data_dir.exists()


def test_verify_by_itself_leaves_an_actuator_alone(site):
    simulator = site.simulator("sna-ag05")
    gateway = Gateway(site.folder, one_drive(simulator))
    gateway.write()
    done = drivegate("verify", "drive", "-c", gateway.file, cwd=site.folder)
    assert done.returncode == 2 and "never passive" in done.stderr and simulator.requests() == []


def test_a_slow_drive_is_given_a_timeout(site):
    simulator = site.simulator("c-571s", "--turnaround", "300ms")
    gateway = site.gateway(**one_drive(simulator))
    report = Cli(site, gateway.url, None).json("verify", "drive", code=1)
    assert (
        report["turnaround_ms"]["least"] > 290
        and "`timeout = " in findings(report, "fails")["Turnaround"]["mend"]
    )


@pytest.mark.parametrize("profile", ["st-servo-ntl", "vpv"])
def test_wireshark_opens_a_capture_and_a_replay_answers_from_it(site, profile):
    simulator = site.simulator(profile)
    gateway = site.gateway(**one_drive(simulator))
    cli, file = Cli(site, gateway.url, None), site.folder / "line.pcap"
    cli("trace", "drive", "-n", "80", "-o", file)
    rows = tshark(
        file, "modbus.func_code", "modbus.reference_num", "_ws.col.Info", "_ws.malformed", "data.data"
    )
    assert len(rows) == 80 and not any(row[3] for row in rows)
    if profile == "vpv":
        assert bytes.fromhex(rows[0][4]).startswith(b"\x0501FFWR")
    else:
        assert rows[0][:2] == ["3", "4096"] and "Query" in rows[0][2] and "Response" in rows[1][2]
    assert "cannot create" in cli("trace", "-n", "1", "-o", file, code=2).stderr

    api = replayed(site, file, simulator.line, profile)
    until(lambda: api.get("/devices/drive")["values"]["status/position"]["quality"] == "good")


def test_a_file_that_is_no_recording_is_refused_by_name(site):
    for text, cause in [("x", "neither a report"), ('{"verify_format": 2}', "cannot read format 2")]:
        (site.folder / "file").write_text(text)
        done = drivegate("simulate", "--replay", site.folder / "file")
        assert done.returncode == 1 and cause in done.stderr


def test_a_running_gateway_scans_its_own_line_for_an_engineer(site):
    simulator = site.simulator("st-servo-ntl", "--address", "1,3")
    gateway = site.gateway(users=users(), **one_drive(simulator))
    Cli(site, gateway.url, "operator")("scan", "--line", "bus", "-a", "1-4", code=3)
    layer = gateway.file.parent / "drivegate.d/more.toml"
    layer.parent.mkdir()
    cli = Cli(site, gateway.url)
    found = tomllib.loads(cli("scan", "--line", "bus", "-a", "1-4", "-o", layer).stdout)["devices"]
    assert [(name, device["profile"]) for name, device in found.items()] == [("bus-3", "st-servo-ntl")]
    cli("reload")
    gateway.until_metric(1, "drivegate_device_up", device="bus-3")
    assert simulator.modbus_writes() == []


def test_a_running_scan_addresses_no_actuator_unless_it_is_included(site):
    gateway = site.gateway(users=users(), **one_drive(site.simulator("sna-ag05", "--address", "1,2")))
    api = Api(gateway.url, "engineer")
    assert "never passive" in api.request("POST", "/lines/bus/scan", {"addresses": [2]})[1]["message"]
    answer = api.request("POST", "/lines/bus/scan", {"addresses": [2], "include": ["sikonetz5"]})[1]
    assert [drive["address"] for drive in answer["found"]] == [2]


def test_a_device_has_the_port_switched_to_its_own_baud_rate(site):
    simulator = site.simulator()
    site.gateway(**one_drive(simulator, baud=9600, timeout="1s", pause="2ms"))
    with open(simulator.port, "rb", buffering=0) as port:
        settings = fcntl.ioctl(port, TCGETS2, bytes(44))
    assert struct.unpack("40xI", settings) == (9600,)


@pytest.mark.parametrize(
    ("line", "device", "cause"),
    [
        ({"rs485_polarity": "low"}, {}, "needs `rs485 = true`"),
        ({"rs485": True, "rs485_polarity": "up"}, {}, "is not one of high, low"),
        ({"rs485": True, "rts": True}, {}, "cannot be set while `rs485` switches it"),
        ({"rs485": True, "rs485_delay_after": "1s"}, {}, "is from 0ns to 100ms"),
        ({"port": "tcp://127.0.0.1:4001", "dtr": True}, {}, "only for a serial port"),
        ({"port": "tcp://127.0.0.1:4001"}, {"baud": 9600}, "only a serial port can be switched"),
    ],
)
def test_keys_that_cannot_work_are_refused(site, line, device, cause):
    lines = {"bus": {"port": "tty", "protocol": "modbus-rtu", **line}}
    devices = {"drive": {"line": "bus", "profile": "st-servo-ntl", "address": 1, **device}}
    done = Gateway(site.folder, {"lines": lines, "devices": devices}).check()
    assert done.returncode == 1 and cause in done.stderr, done.stderr


def test_a_port_without_the_signal_says_so(site):
    config = one_drive(site.simulator())
    config["lines"]["bus"]["dtr"] = True
    site.gateway(online=False, **config).until_logged("has no DTR signal")
