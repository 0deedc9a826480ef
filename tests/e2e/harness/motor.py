"""A Modbus drive that runs at a speed, on a profile of a user's own."""

from collections.abc import Mapping
from typing import Any

from .model_drive import ModelDrive
from .process import until

# A Motor's registers.
MOVING, POSITION, ALARM, CONTROL, SPEED, JOG, GAIN = 0x00, 0x01, 0x08, 0x10, 0x12, 0x14, 0x20
# The bits of CONTROL.
RUN, BRAKE, LAMP = 0x01, 0x02, 0x80

MOTOR_POINTS: list[dict[str, Any]] = [
    {"path": "status/moving", "at": MOVING, "type": "u16", "bit": 0},
    {"path": "status/position", "at": POSITION, "type": "i32"},
    {"path": "alarms/code", "at": ALARM, "type": "u16"},
    {"path": "status/fault", "at": ALARM, "type": "u16", "differs": 0},
    {"path": "control/word", "at": CONTROL, "type": "u16", "access": "raw"},
    {"path": "control/run", "at": CONTROL, "type": "u16", "bit": 0, "access": "raw"},
    {"path": "control/brake", "at": CONTROL, "type": "u16", "bit": 1, "access": "raw"},
    {"path": "control/lamp", "at": CONTROL, "type": "u16", "bit": 7, "access": "raw"},
    {"path": "control/speed", "at": SPEED, "type": "i16", "access": "motion", "bound": "speed"},
    {"path": "control/jog", "at": JOG, "type": "i16", "range": [-1, 1], "access": "raw"},
    {"path": "parameters/gain", "at": GAIN, "type": "u16", "range": [0, 1000], "access": "parameters"},
]


def motor_profile(stop: Mapping[str, object] | None = None) -> dict[str, Any]:
    """A Motor's profile. Its `stop` writes these values to these points; by default, 0 to the whole word."""
    stops = [{"point": path, "value": value} for path, value in (stop or {"control/word": 0}).items()]
    run = {"point": "control/run", "value": True}
    return {
        "points": MOTOR_POINTS,
        "commands": [
            {"name": "move_velocity", "writes": [{"point": "control/speed", "arg": "speed"}, run]},
            {"name": "jog", "writes": [{"point": "control/jog", "arg": "direction"}, run]},
            {"name": "home", "writes": [run]},
            {"name": "stop", "writes": stops},
            {"name": "quick_stop", "writes": stops},
        ],
    }


class Motor(ModelDrive):
    """Runs while the RUN bit is set, and has no watchdog. Its position is the test's to set."""

    def __init__(self, address: int = 1, running: bool = False) -> None:
        registers = (MOVING, POSITION, POSITION + 1, ALARM, CONTROL, SPEED, JOG, GAIN)
        super().__init__(dict.fromkeys(registers, 0) | {CONTROL: RUN if running else 0}, address)
        # It goes on moving without the RUN bit.
        self.coasts = False

    @property
    def is_running(self) -> bool:
        return bool(self.words[CONTROL] & RUN)

    @property
    def was_started(self) -> bool:
        return any(word & RUN for word in self.written(CONTROL))

    def until_stopped(self) -> None:
        until(lambda: not self.is_running, "the motor is stopped")

    def shown(self, at: int) -> int:
        return int(self.is_running or self.coasts) if at == MOVING else super().shown(at)
