"""The simulated lines, the broker and the gateway, and the values that the soak puts into the drives."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from harness.api import Api
from harness.gateway import users
from harness.process import free_port, until
from harness.simulator import Simulator
from harness.site import Site
from harness.sparkplug import Codec

from .truth import Truth

USER = "engineer"
# Every point that the soak sets takes these numbers.
VALUES = range(100, 30000)


@dataclass(frozen=True)
class Family:
    profile: str
    # One that rests and, if the line can have two, one that keeps moving.
    devices: tuple[str, ...]
    # Paths and refs of the points that are set inside the drive at rest, behind the gateway's back.
    planted: dict[str, str]
    # The path and ref of one that clients write.
    written: tuple[str, str]
    alarm: int | None
    # The commands after which it can work again.
    recovery: tuple[str, ...] = ("reset_fault",)
    over_tcp: bool = False
    is_swept: bool = True


FAMILIES = (
    Family(
        "st-servo-ntl",
        ("feeder", "conveyor"),
        {"parameters/position/deviation_limit": "0x0108"},
        ("parameters/common/initialization_delay", "0x0517"),
        alarm=3,
        recovery=("reset_fault", "enable"),
    ),
    Family(
        "vpv",
        ("turntable", "spindle"),
        {"status/position": "C021", "parameters/drive/marker_position": "P143"},
        ("parameters/test_run/speed", "P607"),
        alarm=101,
        over_tcp=True,
    ),
    Family(
        "sna-ag05",
        ("guide", "fence"),
        {"status/position": "0x6B", "parameters/inching/distance": "0x24"},
        ("parameters/positioning/loop_length", "0x22"),
        alarm=0x0C,
    ),
    Family(
        "c-571s",
        ("table",),
        {"parameters/x/index_00/target": "X.INDEX00.TARGET"},
        ("parameters/y/index_00/target", "Y.INDEX00.TARGET"),
        alarm=None,
        is_swept=False,
    ),
)
DEVICES = [device for family in FAMILIES for device in family.devices]


class Line:
    """A family's simulator, whose console several threads share."""

    def __init__(self, site: Site, family: Family) -> None:
        self.family = family
        flags = ["--address", f"1-{len(family.devices)}"]
        flags += ["--tcp", f"127.0.0.1:{free_port()}"] if family.over_tcp else []
        self.simulator: Simulator = site.simulator(family.profile, *flags)
        self.lock = threading.Lock()

    def obey(self, words: str) -> bool:
        with self.lock:
            self.simulator.obey(words)
        return True


class Plant:
    def __init__(self, site: Site, rng: random.Random) -> None:
        self.truth = Truth()
        self.lines = [Line(site, family) for family in FAMILIES]
        self.writing = threading.Lock()
        for line in self.lines:
            self.plant_values(line, rng)
            self._plant(line, *line.family.written, rng.choice(VALUES))
        self.broker = site.broker(f"persistence true\npersistence_location {site.folder}/")
        self.gateway = site.gateway(**self._configuration())
        self.codec = Codec(site.folder)
        site.own(self.codec)
        self.api = Api(self.gateway.url, USER)
        with ThreadPoolExecutor(len(DEVICES)) as pool:
            list(pool.map(self._note_constants, DEVICES))
        for line in self.lines:
            if len(line.family.devices) > 1:
                line.obey("2 work")

    def _configuration(self) -> dict[str, Any]:
        usual = {"allow": ["parameters", "motion"], "unchecked_writes": True, "history": "1h"}
        return {
            "lines": {
                line.family.profile: {**line.simulator.line, "timeout": "250ms"} for line in self.lines
            },
            "devices": {
                device: {"line": family.profile, "profile": family.profile, "address": address, **usual}
                | {"poll": "200ms", "poll_moving": "100ms", "poll_parameters": "20s"}
                for family in FAMILIES
                for address, device in enumerate(family.devices, start=1)
            },
            "users": users(),
            "mqtt": {"url": self.broker.url, "role": USER},
            "sparkplug": {"url": self.broker.url, "group": "plant"},
            "opcua": {"allow_insecure": True, "anonymous": USER},
        }

    def _note_constants(self, device: str) -> None:
        self.call_until_ok(device, "read_parameters")
        for path, sample in self.api.get(f"/devices/{device}/values?points=parameters")["values"].items():
            if sample["quality"] == "good":
                self.truth.constants[device, path] = sample["value"]

    def read_afresh(self, family: Family) -> None:
        """Has the gateway read the points that the soak sets, without waiting for its next sweep."""
        device = family.devices[0]
        if family.is_swept:
            paths = ",".join([*family.planted, family.written[0]])
            self.api.request("GET", f"/devices/{device}/values?points={paths}&fresh=true")
        else:
            self.api.call(device, "read_parameters")

    def call_until_ok(self, device: str, command: str) -> None:
        until(lambda: self.api.call(device, command)["result"] == "ok", f"{command} on {device}")

    def plant_values(self, line: Line, rng: random.Random) -> None:
        for path, ref in line.family.planted.items():
            self._plant(line, path, ref, rng.choice(VALUES))

    def _plant(self, line: Line, path: str, ref: str, value: int) -> None:
        self.truth.change((line.family.devices[0], path), value, lambda: line.obey(f"1 set {ref} {value}"))

    def write(self, rng: random.Random, through: Callable[[str, str, int], bool]) -> bool:
        """Has a client write some drive's parameter, and says whether its result was `ok`."""
        family, value, results = rng.choice(FAMILIES), rng.choice(VALUES), [False]
        key = (family.devices[0], family.written[0])

        def act() -> bool:
            results.append(through(*key, value))
            return results[-1]

        with self.writing:
            self.truth.change(key, value, act)
        return results[-1]
