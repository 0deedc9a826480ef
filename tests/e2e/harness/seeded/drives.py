"""Drives whose every word says where it came from, and which log every write."""

from dataclasses import dataclass
from typing import Any

from ..model_drive import ModelDrive, Request

STATE, CONTROL, SPEED, HALT, OUTPUTS = 0x00, 0x10, 0x12, 0x14, 0x16
# With STATE, a scan's three blocks are of equal length, so the reply for one fits the request for another.
GAUGES = (0x01, 0x20, 0x21, 0x28, 0x29)
# Only a second master reads these.
UNLISTED = (0x38, 0x39)
# The bits of CONTROL that are ever meant to change.
RUN, LAMP = 0x01, 0x80

WORDS = {
    "status/state": STATE,
    **{f"status/gauge_{number}": at for number, at in enumerate(GAUGES)},
    "control/word": CONTROL,
    "control/speed": SPEED,
    "control/outputs": OUTPUTS,
}
# By path, the register and the bit.
SWITCHES = {"control/lamp": (CONTROL, 7), **{f"control/output_{bit}": (OUTPUTS, bit) for bit in range(3)}}


@dataclass(frozen=True)
class Write:
    # When it came in on the line. The gateway cannot help a stall after that.
    time: float
    at: int
    old: int
    new: int
    # What SPEED held afterwards. Each move has a speed of its own, so this names the move.
    speed: int

    @property
    def starts(self) -> bool:
        return self.at == CONTROL and bool(self.new & ~self.old & RUN)

    @property
    def stops(self) -> bool:
        return self.at == HALT or (self.at == CONTROL and bool(self.old & ~self.new & RUN))


class LoggingDrive(ModelDrive):
    """Runs while RUN is set. A word's high byte is its tag, which no other register of any drive has.

    With `by_bit`, its commands change RUN alone, and so must read CONTROL. Otherwise they write all of it.
    """

    def __init__(self, address: int, by_bit: bool) -> None:
        super().__init__({}, address)
        self.by_bit = by_bit
        self.words = {at: self.tag(at) for at in (*WORDS.values(), HALT, *UNLISTED)}
        self.held = {at: {word} for at, word in self.words.items()}
        self.writes: list[Write] = []

    def __repr__(self) -> str:
        return f"drive {self.address}"

    def tag(self, at: int) -> int:
        return (0x40 * self.address + at) << 8

    @property
    def is_running(self) -> bool:
        return bool(self.words[CONTROL] & RUN)

    def shown(self, at: int) -> int:
        if at == STATE:
            self.words[at] = self.tag(at) | self.is_running
        elif at in GAUGES:
            self.words[at] = self.tag(at) | (self.words[at] + 1) % 256
        self.held[at].add(self.words[at])
        return self.words[at]

    def answer(self, request: Request) -> bytes:
        before, count = dict(self.words), len(self.obeyed)
        reply = super().answer(request)
        if request.words and len(self.obeyed) > count:
            for at in request.span:
                self.held[at].add(self.words[at])
                self.writes.append(Write(request.time, at, before[at], self.words[at], self.words[SPEED]))
        return reply

    def profile(self) -> dict[str, Any]:
        def word(path: str, at: int) -> dict[str, Any]:
            access = "read" if path.startswith("status/") else "motion" if at == SPEED else "raw"
            return {"path": path, "at": at, "type": "u16", "access": access}

        def run(value: bool) -> dict[str, Any]:
            if self.by_bit:
                return {"point": "control/run", "value": value}
            return {"point": "control/word", "value": self.tag(CONTROL) | value}

        bits = {"status/moving": (STATE, 0), "control/run": (CONTROL, 0), **SWITCHES}
        stop = [run(False), {"point": "control/halt", "value": 1}]
        return {
            "points": [
                *(word(path, at) for path, at in WORDS.items()),
                *(word(path, at) | {"bit": bit} for path, (at, bit) in bits.items()),
                word("control/halt", HALT) | {"rate": "never"},
            ],
            "commands": [
                {"name": "move_velocity", "writes": [{"point": "control/speed", "arg": "speed"}, run(True)]},
                {"name": "stop", "writes": stop},
                {"name": "quick_stop", "writes": stop},
            ],
        }
