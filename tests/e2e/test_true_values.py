"""No reply is taken for the answer to another request: not a late one, and not one to a second master."""

import pytest

from harness.model_drive import IGNORE, DeviceServer, ModelDrive, SerialLine
from harness.model_site import ModelSite, Samples
from harness.motor import ALARM, CONTROL, MOVING, Motor, motor_profile
from harness.process import until

FIRST, SECOND, FOREIGN = 0x00, 0x40, 0x80
# What the second master reads. Taken for a Motor's control word, it has the RUN bit.
FOREIGN_WORD = 0xFFF1
GAUGE = "drivegate_line_another_master"


def two_blocks(kind):
    """Two points whose replies look alike."""
    return {
        "points": [
            {"path": "status/first", "at": FIRST, "type": kind},
            {"path": "status/second", "at": SECOND, "type": kind},
        ]
    }


@pytest.mark.parametrize(
    ("port", "kind", "seconds"),
    [
        ("tcp", "u16", 0.3),
        ("tcp", "u32", 3.2),
        ("serial", "u32", 0.3),
    ],
    ids=["tcp", "tcp, long", "serial"],
)
def test_a_stall_never_swaps_two_blocks_of_equal_length(site, port, kind, seconds):
    low = int(kind == "u32")
    drive = ModelDrive({FIRST: 0, SECOND: 0} | {FIRST + low: 1111, SECOND + low: 2222})
    line = DeviceServer(drive) if port == "tcp" else SerialLine(site.folder / "bus.tty", drive)
    # The replies that were held up come one by one, as on a slow wire.
    line.turnaround = 0.015
    cell = ModelSite(site, line, two_blocks(kind), timeout="100ms", poll="50ms")
    samples = Samples(cell.gateway)
    until(drive.once(lambda request: request.reads(FIRST), line.stall(seconds)).is_set, "the stall's end")
    drive.until_read(SECOND, 4)
    assert (samples.good_values("status/first"), samples.good_values("status/second")) == ({1111}, {2222})
    drive.words[SECOND + low] = 3333
    cell.until("status/second", 3333)


def take_the_wire(line):
    """A quirk: the drive hears the second master's request in place of ours."""

    def quirk(_):
        line.intrude(1, FOREIGN)
        return IGNORE

    return quirk


@pytest.mark.parametrize("port", ["serial", "tcp"])
def test_the_reply_to_a_second_master_is_not_published(site, port):
    drive = ModelDrive({FIRST: 1111, SECOND: 2222, FOREIGN: FOREIGN_WORD})
    line = DeviceServer(drive) if port == "tcp" else drive
    cell = ModelSite(site, line, two_blocks("u16"), timeout="200ms")
    samples = Samples(cell.gateway)
    until(drive.once(lambda request: request.reads(SECOND), take_the_wire(cell.line)).is_set)
    drive.until_read(SECOND, 3)
    assert (samples.good_values("status/first"), samples.good_values("status/second")) == ({1111}, {2222})
    assert cell.gateway.metric(GAUGE, line="bus") == 1


def test_a_write_of_one_bit_does_not_store_the_reply_to_a_second_master(site):
    motor = Motor()
    motor.words[FOREIGN] = FOREIGN_WORD
    cell = ModelSite(site, motor)
    cell.until("control/word", 0)
    motor.once(lambda request: request.reads(CONTROL), take_the_wire(cell.line))
    result = cell.set("control/lamp", True)
    assert (motor.written(CONTROL), result == "ok") == ([], False)


def test_a_second_master_is_reported_and_bars_read_change_write_until_it_has_gone(site):
    motor = Motor(running=True)
    motor.words[FOREIGN] = FOREIGN_WORD
    cell = ModelSite(site, motor, motor_profile({"control/run": False}))
    cell.until("control/run", True)

    def is_reported():
        (line,) = cell.api.get("/status")["lines"]
        return line.get("another_master")

    def is_noticed():
        # Between two scans, so that it disturbs no exchange.
        motor.until_read(ALARM)
        cell.line.intrude(1, FOREIGN)
        motor.until_read(MOVING)
        return "another master" in cell.gateway.log

    until(is_noticed, "the second master is in the log")
    assert is_reported() is True and cell.gateway.metric(GAUGE, line="bus") == 1
    refusal = cell.api.set("drive", "control/lamp", True)
    assert refusal["result"] == "refused" and "another master" in refusal["message"]
    assert motor.written(CONTROL) == []
    cell.call("stop")
    motor.until_stopped()
    assert set(motor.written(CONTROL)) == {0}

    cell.gateway.until_metric(0, GAUGE, line="bus")
    assert is_reported() is False and cell.set("control/lamp", True) == "ok"
