"""What a scenario is given: a site to build on, and the means to measure it."""

import os
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.process import Process
from harness.simulator import Simulator
from harness.site import Site

from .clients import MqttClient
from .wire import Exchange, Wire

ADDRESSES = range(1, 9)
# The first sweep of eight ST-Servos takes about 5 s.
WARM_UP = 8
OPEN_OPCUA = {"allow_insecure": True, "anonymous": "viewer"}


@dataclass
class Window:
    start: float
    end: float
    cpu_percent: float
    peak_mebibytes: float
    own_mebibytes: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def mebibytes(pid: int, field: str = "VmHWM") -> float:
    """A size from /proc; by default the most that the process has had resident."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def plant(simulators: Sequence[Simulator], addresses: range, **device: Any) -> dict[str, Any]:
    """The `lines` and `devices` of these simulators. Devices are called `d0-1`, by line and address."""
    lines = {f"line{n}": {**simulator.line, "timeout": "100ms"} for n, simulator in enumerate(simulators)}
    devices = {
        f"d{n}-{address}": {"line": f"line{n}", "profile": simulator.profile, "address": address, **device}
        for n, simulator in enumerate(simulators)
        for address in addresses
    }
    return {"lines": lines, "devices": devices}


def every_interface(broker: str) -> dict[str, Any]:
    return {"mqtt": {"url": broker}, "sparkplug": {"url": broker, "group": "bench"}, "opcua": OPEN_OPCUA}


class Bench(Site):
    def __init__(self, folder: Path, seconds: float) -> None:
        super().__init__(folder)
        self.seconds = seconds
        self.mosquitto = self.broker()

    def subscriber(self, topic: str) -> MqttClient:
        client = MqttClient(self.mosquitto.port, topic)
        self.callback(client.close)
        return client

    def measure(self, process: Process, meanwhile: Callable[[], object] | None = None) -> Window:
        """Lets one measurement's time pass, calling `meanwhile` again and again."""
        start, cpu = time.monotonic(), cpu_seconds(process.pid)
        while (left := start + self.seconds - time.monotonic()) > 0:
            meanwhile() if meanwhile else time.sleep(left)
        end, cpu = time.monotonic(), cpu_seconds(process.pid) - cpu
        return Window(
            start, end, 100 * cpu / (end - start), mebibytes(process.pid), mebibytes(process.pid, "RssAnon")
        )


class OneLine:
    """Eight ST-Servos on one line, polled flat out and published to Mosquitto, once they are swept."""

    def __init__(
        self,
        bench: Bench,
        spinning: Sequence[int] = ADDRESSES,
        device: dict[str, Any] | None = None,
        **interfaces: Any,
    ) -> None:
        self.simulator = bench.simulator("st-servo-ntl", "--address", "1-8")
        self.wire = Wire(self.simulator)
        for address in spinning:
            self.simulator.obey(f"{address} spin")
        rates = {"poll": "0ms", "poll_parameters": "1h", "allow": ["parameters"], **(device or {})}
        mqtt = {"url": bench.mosquitto.url, "role": "engineer"}
        self.gateway = bench.gateway(**plant([self.simulator], ADDRESSES, **rates), mqtt=mqtt, **interfaces)
        time.sleep(WARM_UP)

    def exchanges(self, window: Window) -> list[Exchange]:
        return self.wire.exchanges(window.start, window.end)
