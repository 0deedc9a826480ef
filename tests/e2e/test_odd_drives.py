"""Drives that bend the rules of Modbus. What is odd about one register costs only its own points."""

import struct
import tomllib

import pytest

from harness.cli import Cli
from harness.libmodbus import Libmodbus
from harness.model_drive import IGNORE, ILLEGAL_VALUE, ModelDrive, Reaction, device, exception
from harness.model_site import ModelSite, Samples
from harness.motor import ALARM, GAIN, MOVING, Motor
from harness.null_modem import NullModem
from harness.process import until


def status_words(addresses):
    """A profile with one point for each of these registers."""
    return {"points": [{"path": f"status/word{at}", "at": at, "type": "u16"} for at in addresses]}


@pytest.mark.parametrize("is_tiny", [False, True], ids=["motor", "two points"])
def test_one_stray_exception_does_not_hide_a_trip(site, is_tiny):
    motor, tiny = Motor(), status_words([MOVING])
    tiny["points"].append({"path": "alarms/code", "at": ALARM, "type": "u16"})
    cell = ModelSite(site, motor, tiny if is_tiny else None)
    samples = Samples(cell.gateway)
    refused = motor.once(lambda request: request.reads(ALARM), lambda read: exception(read, ILLEGAL_VALUE))
    until(refused.is_set)
    motor.words[ALARM] = 7
    motor.until_read(MOVING, 4)
    assert cell.shows("alarms/code", 7)
    assert "unsupported" not in samples.qualities("alarms/code")


@pytest.mark.parametrize(
    ("addresses", "silent", "from_the_start"),
    [
        pytest.param([0, 64], 0, True, id="first of two"),
        pytest.param([0, 1, 2, 3], 2, True, id="inside a block"),
        pytest.param([0, 64], 64, False, id="second of two, later"),
    ],
)
def test_a_silent_register_costs_only_its_own_point(site, addresses, silent, from_the_start):
    drive = ModelDrive({at: 100 + at for at in addresses})
    others = [at for at in addresses if at != silent]

    def keep_silent(request):
        return IGNORE if request.reads(silent) else None

    drive.quirk = keep_silent if from_the_start else None
    cell = ModelSite(site, drive, status_words(addresses), timeout="150ms")
    for at in others:
        cell.until(f"status/word{at}", 100 + at)
    samples = Samples(cell.gateway)
    drive.quirk = keep_silent
    cell.until_quality(f"status/word{silent}", "bad")
    drive.words[others[0]] = 7
    cell.until(f"status/word{others[0]}", 7)
    assert set(samples.states) == {"online"}
    assert [samples.qualities(f"status/word{at}") for at in others] == [{"good"}] * len(others)
    if not from_the_start:
        drive.mend()
        cell.until(f"status/word{silent}", 100 + silent)


def test_a_silent_parameter_costs_only_its_own_point(site):
    drive = ModelDrive({0: 100, 64: 164, 65: 165, 128: 228})
    drive.quirk = lambda request: IGNORE if request.reads(64) else None
    profile = status_words([0])
    profile["points"] += [{"path": f"parameters/p{at}", "at": at, "type": "u16"} for at in (64, 65, 128)]
    cell = ModelSite(site, drive, profile, timeout="150ms")
    samples = Samples(cell.gateway)
    cell.until("parameters/p65", 165)
    cell.until("parameters/p128", 228)
    cell.until_quality("parameters/p64", "bad")
    assert (set(samples.states), samples.qualities("status/word0")) == ({"online"}, {"good"})


@pytest.mark.parametrize(
    ("absent", "its_address", "addresses"), [("absent", 1, [0]), ("gone", 3, [0, 64])], ids=["first", "last"]
)
def test_a_libmodbus_slave_stays_online_beside_an_absent_drive(site, absent, its_address, addresses):
    modem = NullModem()
    site.callback(modem.stop)
    slave = Libmodbus(site.folder, modem.ports[0], 2, range(100, 200))
    site.own(slave)
    slave.until_ready()
    profile = status_words(addresses)
    # Their names, their addresses and their places in the file are all in the same order.
    devices = {
        name: device(site.folder, profile, address=at)
        for name, at in sorted([("drive", 2), (absent, its_address)])
    }
    line = {"port": modem.ports[1], "protocol": "modbus-rtu", "baud": 115200}
    gateway = site.gateway(lines={"bus": line}, devices=devices, online=False)
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    samples = Samples(gateway)

    def until_more(count, **labels):
        wanted = gateway.metric("drivegate_requests_total", **labels) + count
        until(lambda: gateway.metric("drivegate_requests_total", **labels) >= wanted, f"requests: {labels}")

    until_more(2, device=absent)
    until_more(4, device="drive", result="ok")
    assert set(samples.states) == {"online"}
    for at in addresses:
        path = f"status/word{at}"
        assert (samples.qualities(path), samples.good_values(path)) == ({"good"}, {100 + at})


def test_a_value_that_the_drive_shows_late_is_read_back_and_one_that_it_drops_is_refused(site):
    motor = Motor()
    motor.shows_after = 0.2
    cell = ModelSite(site, motor)
    cell.until("parameters/gain", 0)
    assert cell.set("parameters/gain", 5) == "ok"
    assert cell.shows("parameters/gain", 5) and motor.written(GAIN) == [5]

    motor.once(
        lambda request: request.writes(GAIN), lambda _: Reaction(False, struct.pack(">BHH", 6, GAIN, 6))
    )
    assert cell.set("parameters/gain", 6) == "refused"
    assert cell.shows("parameters/gain", 5)


def test_text_padded_with_0xff_is_read_without_it_and_can_be_restored(site):
    texts = {"even": "PUMP", "odd": "FAN", "erased": ""}
    data = b"".join(text.encode().ljust(8, b"\xff") for text in texts.values())
    drive = ModelDrive(dict(enumerate(struct.unpack(">12H", data))))
    points = [
        {"path": f"parameters/{name}", "at": 4 * index, "type": "text", "words": 4, "access": "parameters"}
        for index, name in enumerate(texts)
    ]
    cell = ModelSite(site, drive, {"points": points})

    def read():
        return {name: cell.api.value("drive", f"parameters/{name}") for name in texts}

    assert read() == texts
    cli, file = Cli(site, cell.gateway.url), site.folder / "drive.backup"
    cli("backup", "drive", "-o", file)
    assert "\ufffd" not in str(tomllib.loads(file.read_text()))
    # As the first release wrote it.
    file.write_text(file.read_text().replace("PUMP", "PUMP" + "\ufffd" * 4), encoding="utf-8")
    drive.words |= dict.fromkeys([0, 4, 8], 0x5858)
    cli("restore", "drive", file, "--yes")
    assert read() == texts


def test_read_parameters_is_not_ok_while_a_value_is_bad_and_a_backup_fails_only_for_its_own(site):
    not_a_number = 0x7FC0
    drive = ModelDrive({0: 1, 64: 0, 65: 0, 128: 0, 129: 0})
    points = [
        {"path": "status/word", "at": 0, "type": "u16"},
        {"path": "parameters/gain", "at": 64, "type": "f32", "access": "parameters"},
        {"path": "parameters/measured", "at": 128, "type": "f32"},
    ]
    cell = ModelSite(site, drive, {"points": points})
    assert cell.call("read_parameters") == "ok"
    for at, path, backs_up in [(128, "parameters/measured", True), (64, "parameters/gain", False)]:
        drive.words[at] = drive.words[at + 1] = not_a_number
        reply = cell.api.call("drive", "read_parameters")
        assert reply["result"] == "refused" and reply["message"].endswith(f"the first being {path}")
        assert (cell.api.request("GET", "/devices/drive/backup")[0] == 200) == backs_up
        drive.words[at] = drive.words[at + 1] = 0
    assert cell.call("read_parameters") == "ok"
