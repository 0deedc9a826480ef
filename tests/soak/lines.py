"""The simulated lines, one for each family of drives."""

import os
import select
import struct
import threading
from contextlib import closing
from dataclasses import dataclass
from itertools import count

from harness.model_drive import READ_HOLDING, WRITE_REGISTER, framed
from harness.process import free_port
from harness.site import Site
from harness.tap import Tap


@dataclass(frozen=True)
class Family:
    line: str
    profile: str
    # The first one rests. The second keeps moving, by itself unless the family `is_commanded`.
    devices: tuple[str, ...]
    # Paths and refs of the points that are set inside the drive at rest, behind the gateway's back.
    planted: dict[str, str]
    # The path and ref of one that clients write. Nobody can on a listen-only line.
    written: tuple[str, str] | None
    alarm: int | None = None
    # The commands after which it can work again.
    recovery: tuple[str, ...] = ("reset_fault",)
    protocol: str = ""
    over_tcp: bool = False
    is_swept: bool = True
    is_commanded: bool = False

    @property
    def is_tapped(self) -> bool:
        return self.written is None

    @property
    def known(self) -> dict[str, str]:
        """The paths and refs of all points that the soak sets."""
        return self.planted | dict([self.written] if self.written else [])


DEVIATION_LIMIT = {"parameters/position/deviation_limit": "0x0108"}
DELAY = ("parameters/common/initialization_delay", "0x0517")
GANTRY = Family(
    "ethernet",
    "st-servo-ntl",
    ("gauge", "left", "right"),
    DEVIATION_LIMIT,
    DELAY,
    alarm=3,
    recovery=("reset_fault", "enable"),
    protocol="modbus-tcp",
    over_tcp=True,
    is_commanded=True,
)
FAMILIES = (
    Family(
        "servos",
        "st-servo-ntl",
        ("feeder", "conveyor"),
        DEVIATION_LIMIT,
        DELAY,
        alarm=3,
        recovery=("reset_fault", "enable"),
    ),
    Family(
        "spindles",
        "vpv",
        ("turntable", "spindle"),
        {"status/position": "C021", "parameters/drive/marker_position": "P143"},
        ("parameters/test_run/speed", "P607"),
        alarm=101,
        over_tcp=True,
    ),
    Family(
        "guides",
        "sna-ag05",
        ("guide", "fence"),
        {"status/position": "0x6B", "parameters/inching/distance": "0x24"},
        ("parameters/positioning/loop_length", "0x22"),
        alarm=0x0C,
    ),
    Family(
        "tables",
        "c-571s",
        ("table",),
        {"parameters/x/index_00/target": "X.INDEX00.TARGET"},
        ("parameters/y/index_00/target", "Y.INDEX00.TARGET"),
        is_swept=False,
    ),
    Family(
        "inverters",
        "delta-ms300",
        ("pump", "fan"),
        {"parameters/acceleration": "01-12"},
        ("parameters/deceleration", "01-13"),
        alarm=1,
        is_commanded=True,
    ),
    GANTRY,
    Family("tap", "st-servo-ntl", ("tapped",), DEVIATION_LIMIT, None),
)
DEVICES = [device for family in FAMILIES for device in family.devices]
UNSWEPT = {device for family in FAMILIES if not family.is_swept for device in family.devices}
POLLED = [family for family in FAMILIES if not family.is_tapped]


class Master(threading.Thread):
    """The PLC of a listen-only line. It reads an ST-Servo, and now and then writes to it."""

    # The word order, the status, and the planted point.
    READS = ((0x080B, 2), (0x1000, 39), (0x0108, 2))

    def __init__(self, port: str) -> None:
        super().__init__()
        self.port, self.over = os.open(port, os.O_RDWR | os.O_NOCTTY), threading.Event()
        self.start()

    def run(self) -> None:
        for cycle in count():
            for at, length in self.READS:
                self._ask(READ_HOLDING, at, length)
            if cycle % 10 == 0:
                self._ask(WRITE_REGISTER, 0x010A, 1 + cycle % 997)
            if self.over.is_set():
                return

    def _ask(self, function: int, at: int, number: int) -> None:
        os.write(self.port, framed(1, struct.pack(">BHH", function, at, number)))
        select.select([self.port], [], [], 1)
        self.over.wait(0.05)
        while select.select([self.port], [], [], 0)[0]:
            os.read(self.port, 4096)

    def close(self) -> None:
        self.over.set()
        self.join()
        os.close(self.port)


class Line:
    """A family's simulator, whose console several threads share. `keys` are the line's."""

    def __init__(self, site: Site, family: Family) -> None:
        self.family = family
        flags = ["--address", f"1-{len(family.devices)}"]
        flags += ["--tcp", f"127.0.0.1:{free_port()}"] if family.over_tcp else []
        self.simulator = site.simulator(family.profile, *flags, protocol=family.protocol)
        self.keys = {**self.simulator.line, "timeout": "250ms"}
        self.lock = threading.Lock()
        self.tap: Tap | None = None
        if family.is_tapped:
            self.tap = site.enter_context(closing(Tap(self.keys)))
            site.enter_context(closing(Master(self.tap.master)))
            self.keys = self.tap.line

    def obey(self, words: str) -> bool:
        with self.lock:
            self.simulator.obey(words)
        return True

    def work(self) -> None:
        if len(self.family.devices) > 1 and not self.family.is_commanded:
            self.obey("2 work")
