"""A stop reaches a drive that refuses it, cannot be heard or is slow, and is repeated until it works."""

import itertools
import struct

import pytest

from harness.model_drive import (
    DEVICE_FAILURE,
    ILLEGAL_VALUE,
    OBEY_SILENTLY,
    DeviceServer,
    Reaction,
    exception,
)
from harness.model_site import ModelSite
from harness.motor import (
    BRAKE,
    CONTROL,
    LAMP,
    MOTOR_POINTS,
    MOVING,
    POSITION,
    RUN,
    SPEED,
    Motor,
    motor_profile,
)
from harness.process import until

PENDING = "status/stop_pending"


def is_stop(request):
    return request.writes(CONTROL) and not request.words[0] & RUN


@pytest.mark.parametrize("code", [ILLEGAL_VALUE, DEVICE_FAILURE])
@pytest.mark.parametrize("ending", ["stop", "jog"])
def test_one_exception_does_not_end_a_stop(site, ending, code):
    motor = Motor(running=ending == "stop")
    cell = ModelSite(site, motor)
    refused = motor.once(is_stop, lambda request: exception(request, code))
    if ending == "stop":
        cell.call("stop")
    else:
        until(lambda: cell.call("jog", direction=1) == "ok")
    until(refused.is_set, "the first try")
    motor.until_stopped()
    cell.until(PENDING, False)


@pytest.mark.parametrize("is_offline", [False, True], ids=["just now", "long since"])
@pytest.mark.parametrize(
    "stop",
    [{"control/run": False}, {"control/speed": 0, "control/word": LAMP}],
    ids=["one bit", "two writes"],
)
def test_a_drive_whose_replies_are_lost_is_stopped(site, stop, is_offline):
    motor = Motor()
    motor.words[CONTROL] = LAMP
    cell = ModelSite(site, motor, motor_profile(stop), timeout="200ms")
    assert cell.call("move_velocity", speed=100) == "ok"
    motor.quirk = lambda _: OBEY_SILENTLY
    if is_offline:
        cell.until_offline()
    assert cell.call("stop") in ("unknown", "offline")
    motor.until_stopped()
    assert motor.words[CONTROL] == LAMP, "the word's other bits are kept"
    assert cell.shows(PENDING, True)
    motor.mend()
    cell.until(PENDING, False)


def test_a_stop_of_two_bits_does_not_set_the_run_bit_again_on_a_drive_that_shows_words_late(site):
    motor = Motor(running=True)
    motor.shows_after = 0.3
    cell = ModelSite(site, motor, motor_profile({"control/run": False, "control/brake": True}))
    cell.until("control/run", True)
    assert cell.call("stop") == "ok"
    assert (motor.words[CONTROL], motor.was_started) == (BRAKE, False)


def test_a_write_of_another_bit_does_not_undo_a_stop_on_a_drive_that_shows_words_late(site):
    motor = Motor(running=True)
    motor.shows_after = 0.5
    cell = ModelSite(site, motor, motor_profile({"control/run": False}))
    cell.until("control/run", True)
    assert cell.call("stop") == "ok"
    until(lambda: cell.set("control/lamp", True) == "ok")
    assert (motor.words[CONTROL], motor.was_started) == (LAMP, False)


@pytest.mark.parametrize("warm_up", [0.7, 4])
def test_a_stop_passes_a_device_server_that_ignores_the_start_of_a_connection(site, warm_up):
    motor = Motor(running=True)
    server = DeviceServer(motor)
    cell = ModelSite(site, server, timeout="100ms")
    cell.api.get("/session")
    server.warm_up = warm_up
    server.disconnect()
    cell.call("stop")
    motor.until_stopped()
    cell.until("status/moving", False)


UNCONFIRMED = {
    "silence": OBEY_SILENTLY,
    "another value": Reaction(obeys=True, pdu=struct.pack(">BHH", 6, CONTROL, 0x4000)),
}


@pytest.mark.parametrize("reply", UNCONFIRMED)
def test_a_drive_that_never_confirms_a_stop_is_polled_and_kept_from_moving_until_it_rests(site, reply):
    motor = Motor(running=True)
    motor.coasts = True
    motor.quirk = lambda request: UNCONFIRMED[reply] if is_stop(request) else None
    cell = ModelSite(site, motor, timeout="200ms")
    assert cell.call("stop") == "unknown"
    motor.words[POSITION + 1] = 42
    cell.until("status/position", 42)
    assert cell.shows(PENDING, True)
    assert cell.gateway.metric("drivegate_stop_pending", device="drive") == 1
    assert cell.call("move_velocity", speed=100) == cell.call("jog", direction=1) == "refused"
    assert cell.set("control/run", True) == cell.set("control/speed", 100) == "refused"
    assert (motor.was_started, motor.written(SPEED)) == (False, [])

    def has_slowed_down():
        tries = [request.time for request in motor.requests if is_stop(request)]
        return len(tries) > 3 and any(later - earlier > 1 for earlier, later in itertools.pairwise(tries))

    until(has_slowed_down, "repeats at a falling rate")
    motor.coasts = False
    cell.until(PENDING, False)
    cell.gateway.until_metric(0, "drivegate_stop_pending", device="drive")
    assert "offline" not in cell.gateway.log
    assert cell.call("move_velocity", speed=100) == "ok"


def test_only_a_confirmation_ends_a_stop_where_the_profile_cannot_tell_rest(site):
    motor = Motor(running=True)
    motor.quirk = lambda request: exception(request, DEVICE_FAILURE) if is_stop(request) else None
    points = [point for point in MOTOR_POINTS if point["at"] != MOVING]
    cell = ModelSite(site, motor, {**motor_profile(), "points": points})
    assert cell.call("stop") != "ok"
    until(lambda: sum(map(is_stop, motor.requests)) > 3, "repeats")
    assert cell.shows(PENDING, True)
    motor.mend()
    motor.until_stopped()
    cell.until(PENDING, False)
