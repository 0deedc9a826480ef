"""A stop that is owed stays with its drive through reloads, renames, crashes and a broken disk."""

import threading

import pytest

from harness.api import Api
from harness.gateway import Gateway, users
from harness.interfaces import Connection, frozen
from harness.model_drive import IGNORE, SerialLine, device
from harness.motor import CONTROL, MOVING, Motor, motor_profile
from harness.process import BINARY, until


def prepare(site, folder="first", **motors):
    """A gateway, not started yet, whose devices have these names."""
    line = site.enter_context(SerialLine(site.folder / f"{folder}.tty", *motors.values()))
    devices = {
        name: device(site.folder, motor_profile(), address=motor.address) for name, motor in motors.items()
    }
    config = {"lines": {"bus": line.line(timeout="200ms")}, "devices": devices, "users": users()}
    gateway = Gateway(site.folder / folder, config)
    site.own(gateway)
    return gateway


def owe_a_stop(gateway, name, motor):
    motor.die()
    assert Api(gateway.url, "operator").call(name, "stop")["result"] in ("unknown", "offline")


def test_an_owed_stop_outlasts_new_names_for_its_device_and_its_line(site):
    motor = Motor(running=True)
    gateway = prepare(site, old=motor)
    gateway.start()
    owe_a_stop(gateway, "old", motor)
    config = gateway.config
    config["lines"] = {"rs485": config["lines"]["bus"]}
    config["devices"] = {"new": {**config["devices"]["old"], "line": "rs485"}}
    gateway.reload()
    motor.mend()
    gateway.until_metric(1, "drivegate_device_up", device="new")
    assert not motor.is_running


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_when_two_devices_swap_names_the_stop_goes_to_the_drive_that_is_owed_it(site, how):
    owed, other = Motor(1, running=True), Motor(2, running=True)
    gateway = prepare(site, left=owed, right=other)
    gateway.start()
    owe_a_stop(gateway, "left", owed)
    devices = gateway.config["devices"]
    devices["left"], devices["right"] = devices["right"], devices["left"]
    if how == "reload":
        gateway.reload()
    else:
        gateway.stop()
        gateway.start(online=False)
    owed.mend()
    for name in devices:
        gateway.until_metric(1, "drivegate_device_up", device=name)
    assert (owed.is_running, other.is_running) == (False, True)


@pytest.mark.parametrize("blocked", [["data"], ["data/marks-v1", "data/marks-v2"]], ids=["all", "marks"])
def test_an_owed_stop_outlasts_a_reload_although_data_dir_cannot_be_written(site, blocked):
    motor = Motor(running=True)
    gateway = prepare(site, drive=motor)
    # A file where a folder must be stops root too.
    for path in (gateway.file.parent / name for name in blocked):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    gateway.start()
    owe_a_stop(gateway, "drive", motor)
    gateway.config["devices"]["drive"]["poll"] = "50ms"
    gateway.reload()
    motor.mend()
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    assert not motor.is_running


def test_a_stop_outlasts_a_crash_while_it_is_being_retried(site):
    motor = Motor(running=True)
    gateway = prepare(site, drive=motor)
    gateway.start()
    child, tries, killed = gateway.child, [], threading.Event()

    def crash_at_the_second_try(request):
        if not request.writes(CONTROL):
            return None
        tries.append(request)
        if len(tries) == 2:
            child.kill()
            killed.set()
        return IGNORE

    motor.quirk = crash_at_the_second_try
    site.enter_context(Connection(gateway)).ask("POST", "/devices/drive/call/stop")
    until(killed.is_set, "the second try")
    gateway.kill()
    motor.mend()
    gateway.start()
    assert not motor.is_running


@pytest.mark.parametrize("mark", ["jog", "quick_stop"])
def test_a_mark_stored_under_a_name_is_honoured_and_then_belongs_to_the_drive(site, mark):
    motor = Motor(running=True)
    motor.die()
    gateway = prepare(site, old=motor)
    stored = gateway.data_dir / "marks-v1/old" / mark
    stored.parent.mkdir(parents=True)
    stored.touch()
    gateway.start(online=False)
    until(lambda: any(request.writes(CONTROL) for request in motor.requests), "a first try")
    gateway.stop()
    gateway.config["devices"] = {"new": gateway.config["devices"]["old"]}
    motor.mend()
    gateway.start()
    assert not motor.is_running
    until(lambda: not list(gateway.data_dir.glob(f"marks-v*/**/{mark}")), "the mark is gone")


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")
    }


def test_a_second_gateway_on_the_same_data_dir_touches_nothing(site):
    motor, stranger = Motor(), Motor()
    first, second = prepare(site, drive=motor), prepare(site, "second", drive=stranger)
    second.config["data_dir"] = first.data_dir
    second.write()
    first.start()
    # However long the test takes to freeze the first, the jog does not end.
    motor.quirk = lambda request: IGNORE if request.writes(CONTROL) and motor.is_running else None
    until(lambda: Api(first.url, "operator").call("drive", "jog", direction=1)["result"] == "ok")
    with frozen(first):
        before = contents(first.data_dir)
        second.spawn([BINARY, "run", "-c", second.file])
        until(lambda: stranger.reads(MOVING) > 2, "it polls")
        after = contents(first.data_dir)
        second.stop()
        first.kill()
    motor.mend()
    first.start()
    assert not motor.is_running
    assert "another gateway is using it" in second.log
    assert not any(request.writes(CONTROL) for request in stranger.requests) and after == before
