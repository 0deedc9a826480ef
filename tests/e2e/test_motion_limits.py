"""A device's `limits` bound every motion that the gateway starts, or a warning says that they cannot."""

import re
import time

import pytest

from harness.model_site import ModelSite, Samples
from harness.motor import POSITION, Motor, motor_profile
from harness.process import until
from harness.servo import SPEED_CONTROL, TORQUE_CONTROL, Servo
from harness.site import one_drive

LIMITS = {"position": [0, 10000], "speed": [-100, 100]}
SPEED_LIMIT, POSITION_LIMIT = {"speed": LIMITS["speed"]}, {"position": LIMITS["position"]}
# An ST-Servo's top speed, in tenths of a pulse a second: 459 rpm.
FAST = {"0x0802": 765_000}


def test_moves_are_slowed_to_the_speed_limit(site):
    servo = Servo(site, FAST, limits=LIMITS)
    samples = Samples(servo.gateway)
    for command, arguments, end in [
        ("move_absolute", {"position": 10000}, 10000),
        ("move_relative", {"distance": -9000}, 1000),
    ]:
        assert servo.call(command, **arguments)["result"] == "ok"
        until(lambda end=end: servo.value("status/position") == end and not servo.value("status/moving"))
    assert 0 < max(map(abs, samples.good_values("status/speed"))) <= 100


@pytest.mark.parametrize(
    ("command", "arguments"), [("jog", {"direction": 1}), ("home", {})], ids=["jog", "home"]
)
def test_a_motion_that_the_drive_would_run_too_fast_is_refused_and_the_parameter_named(
    site, command, arguments
):
    servo = Servo(site, FAST, limits=SPEED_LIMIT)
    reply = servo.call(command, **arguments)
    assert reply["result"] == "refused" and "0x0802" in reply["message"], reply
    assert servo.simulator.modbus_writes() == []
    assert servo.api.set("drive", "0x0802", 15_000)["result"] == "ok"
    until(lambda: servo.call(command, **arguments)["result"] == "ok", "a slower one runs")


@pytest.mark.parametrize(
    ("settings", "command", "arguments"),
    [
        (FAST, "search_signal", {"signal": 0, "direction": 1}),
        ({**TORQUE_CONTROL, "0x0301": 500}, "move_torque", {"torque": 20}),
    ],
    ids=["search_signal", "move_torque"],
)
def test_any_other_motion_is_slowed_or_refused(site, settings, command, arguments):
    servo = Servo(site, settings, limits=SPEED_LIMIT)
    samples = Samples(servo.gateway)
    reply = servo.call(command, **arguments)
    if reply["result"] == "ok":
        until(lambda: len(samples.good_values("status/position")) > 8, "it is under way")
        assert max(map(abs, samples.good_values("status/speed"))) <= 100
    else:
        assert reply["result"] == "refused" and "limits" in reply["message"], reply


@pytest.mark.parametrize(
    ("settings", "command", "argument", "outwards"),
    [({"0x0802": 150_000}, "jog", "direction", 1), (SPEED_CONTROL, "move_velocity", "speed", 90)],
    ids=["jog", "move_velocity"],
)
def test_a_motion_is_stopped_at_the_position_limit_and_may_only_lead_back(
    site, settings, command, argument, outwards
):
    servo = Servo(site, settings, limits=LIMITS)
    until(lambda: servo.call(command, **{argument: outwards})["result"] == "ok")

    def rests_at_the_limit():
        if command == "jog":
            servo.call("jog", direction=1)
        position = servo.value("status/position")
        assert position < 100_000, "it runs on"
        return position > 9000 and not servo.value("status/moving")

    until(rests_at_the_limit)
    if servo.value("status/position") >= 10000:
        assert servo.call(command, **{argument: outwards})["result"] == "refused"
    # The button is let go: after a stop, a jog is refused until the calls have paused.
    time.sleep(0.6)
    assert servo.call(command, **{argument: -outwards})["result"] == "ok"


def test_a_jog_that_leads_out_from_the_position_limit_is_refused(site):
    servo = Servo(site, limits=LIMITS)
    assert servo.value("status/position") == 0
    assert servo.call("jog", direction=-1)["result"] == "refused"
    assert servo.simulator.modbus_writes() == []


def test_a_profiles_run_is_stopped_at_the_position_limit_and_may_only_lead_back(site):
    motor = Motor()
    motor.words[POSITION + 1] = 5000
    cell = ModelSite(site, motor, limits=LIMITS)
    assert cell.call("move_velocity", speed=50) == "ok"
    cell.until("status/moving", True)
    motor.words[POSITION + 1] = 10001
    motor.until_stopped()
    cell.until("status/moving", False)
    assert cell.call("move_velocity", speed=50) == cell.call("jog", direction=1) == "refused"
    until(lambda: cell.call("move_velocity", speed=-50) == "ok", "the way back is open")


def warnings(gateway, limit):
    """Whether `drivegate check`, and whether the log, warn of this limit."""
    checked = gateway.check()
    assert checked.returncode == 0, checked.stderr
    # The paths in them hold the test's name.
    texts = [re.sub(r"\S*/test_\S*", "", text) for text in (checked.stderr, gateway.log)]
    return [
        any("warn" in row.lower() and "limit" in row and limit in row for row in text.split("\n"))
        for text in texts
    ]


def test_a_speed_limit_on_a_vpv_is_warned_of(site):
    gateway = site.gateway(**one_drive(site.simulator("vpv"), limits=SPEED_LIMIT))
    assert warnings(gateway, "speed") == [True, True]


def positioning_profile():
    profile = motor_profile()
    target = {"path": "control/target", "at": 0x30, "type": "i32", "rate": "never", "access": "raw"}
    move = {"name": "move_absolute", "writes": [{"point": "control/target", "arg": "position"}]}
    return {"points": [*profile["points"], target], "commands": [*profile["commands"], move]}


def test_a_speed_limit_on_a_profiles_positioning_move_is_warned_of(site):
    gateway = ModelSite(site, Motor(), positioning_profile(), limits=SPEED_LIMIT).gateway
    assert warnings(gateway, "speed") == [True, True]


@pytest.mark.parametrize("rate", [None, "slow", "fast"])
def test_a_position_limit_is_warned_of_unless_the_position_is_in_each_scan(site, rate):
    profile = positioning_profile()
    profile["points"] = [point for point in profile["points"] if point["path"] != "status/position"]
    if rate:
        profile["points"].append({"path": "status/position", "at": POSITION, "type": "i32", "rate": rate})
    gateway = ModelSite(site, Motor(), profile, limits=POSITION_LIMIT).gateway
    assert warnings(gateway, "position") == [rate != "fast"] * 2
