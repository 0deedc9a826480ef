"""A run that an ST-Servo refuses changes nothing, or its message says what has changed."""

import pytest

from harness.servo import SPEED_CONTROL, TORQUE_CONTROL, Servo


@pytest.mark.parametrize(
    ("settings", "obstacle", "command", "arguments"),
    [
        ({}, None, "move_velocity", {"speed": -70}),
        ({}, None, "move_torque", {"torque": -30}),
        (SPEED_CONTROL, "servo off", "move_velocity", {"speed": -70}),
        (TORQUE_CONTROL, "alarm", "move_torque", {"torque": -30}),
    ],
    ids=["speed in position control", "torque in position control", "servo off", "alarm"],
)
def test_a_refused_run_leaves_the_set_points_as_they_were(site, settings, obstacle, command, arguments):
    servo = Servo(site, settings)
    set_points = {"0x0204": 11, "0x0300": 12, "0x2004": 0, "0x201F": 13, "0x2020": 14}
    for ref, value in set_points.items():
        assert servo.api.set("drive", ref, value)["result"] == "ok"
    if obstacle == "servo off":
        assert servo.call("disable")["result"] == "ok"
    elif obstacle == "alarm":
        servo.simulator.obey("1 alarm 3")
    reply = servo.call(command, **arguments)
    assert reply["result"] == "refused"
    changed = [ref for ref, value in set_points.items() if servo.value(ref) != value]
    assert [ref for ref in changed if ref not in reply["message"]] == [], reply["message"]
