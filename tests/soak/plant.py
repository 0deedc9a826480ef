"""The broker and the gateway, and the values that the soak puts into the drives."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harness import plc
from harness.api import Api
from harness.gateway import Gateway, inline, users
from harness.process import until
from harness.site import Site
from harness.sparkplug import Codec

from .lines import FAMILIES, GANTRY, POLLED, Family, Line
from .truth import Truth

USER = "engineer"
# Every point that the soak sets takes these numbers.
VALUES = range(100, 30000)
AXES, COUNTS_PER_MM = GANTRY.devices[1:], 20
USUAL = {"allow": ["parameters", "motion"], "unchecked_writes": True, "history": "1h"}
RATES = {"poll": "200ms", "poll_moving": "100ms", "poll_parameters": "20s"}
# The PLC reads the drives at rest, and runs the fan.
UNITS = {name: unit for unit, name in enumerate([*(family.devices[0] for family in FAMILIES), "fan"], 1)}
# A drive cannot answer, or the gateway is busy with it or is replacing it.
HINDERED = (409, 429, 502, 503, 504)


def device_keys(family: Family, device: str) -> dict[str, Any]:
    keys = {"line": family.line, "profile": family.profile, "address": family.devices.index(device) + 1}
    return keys | ({"axis": {"unit": "mm", "counts_per_unit": COUNTS_PER_MM}} if device in AXES else {})


class Plant:
    def __init__(self, site: Site, rng: random.Random) -> None:
        self.truth = Truth()
        self.lines = [Line(site, family) for family in FAMILIES]
        self.writing = {family.line: threading.Lock() for family in FAMILIES}
        self.latest_moves = dict.fromkeys(AXES, 0)
        for line in self.lines:
            for path, ref in line.family.known.items():
                self._plant(line, path, ref, rng.choice(VALUES))
        self.broker = site.broker(f"persistence true\npersistence_location {site.folder}/")
        self.recipes = site.folder / "recipes"
        self.recipes.mkdir()
        self.gateway = Gateway(site.folder / "gateway", self._configuration())
        site.own(self.gateway)
        for family in FAMILIES:
            self.write_layer(family, RATES["poll"])
        self.gateway.start()
        self.codec = Codec(site.folder)
        site.own(self.codec)
        self.api = Api(self.gateway.url, USER)
        with ThreadPoolExecutor(2 * len(POLLED)) as pool:
            list(pool.map(self._note_constants, [device for family in POLLED for device in family.devices]))
        for line in self.lines:
            line.work()

    def _configuration(self) -> dict[str, Any]:
        further = {family.devices[0]: list(family.known) for family in FAMILIES}
        return {
            "lines": {line.family.line: line.keys for line in self.lines},
            "templates": {"usual": USUAL | RATES},
            "devices": {
                device: {"template": "usual", **device_keys(family, device)}
                for family in FAMILIES
                for device in family.devices[:-1]
            },
            "groups": {"gantry": {"devices": GANTRY.devices, "recipes": self.recipes}},
            "users": users(),
            "mqtt": {"url": self.broker.url, "role": USER},
            "sparkplug": {"url": self.broker.url, "group": "plant"},
            "opcua": {"allow_insecure": True, "anonymous": USER},
            "modbus_server": plc.section(UNITS, points=further, watchdog="2s"),
        }

    def write_layer(self, family: Family, poll: str) -> None:
        """The last device of each line is in a file of its own, with a template of its own."""
        device, file = family.devices[-1], self.gateway.file.with_suffix(".d") / f"{family.line}.toml"
        template, keys = USUAL | RATES | {"poll": poll}, {"template": device, **device_keys(family, device)}
        file.parent.mkdir(exist_ok=True)
        file.write_text(f"templates.{device} = {inline(template)}\ndevices.{device} = {inline(keys)}\n")

    def _note_constants(self, device: str) -> None:
        self.call_until_ok(device, "read_parameters")
        for path, sample in self.api.get(f"/devices/{device}/values?points=parameters")["values"].items():
            if sample["quality"] == "good":
                self.truth.constants[device, path] = sample["value"]

    def attempt(self, method: str, path: str, body: object = None) -> Any:
        """The answer to a request that the faults may hinder, or else None."""
        status, answer = self.api.request(method, path, body)
        assert status == 200 or status in HINDERED, f"{method} {path}: {status} {answer}"
        return answer if status == 200 else None

    def read_afresh(self, family: Family) -> None:
        """Has the gateway read the points that the soak sets, without waiting for its next sweep."""
        device = family.devices[0]
        if family.is_swept:
            self.api.request("GET", f"/devices/{device}/values?points={','.join(family.known)}&fresh=true")
        else:
            self.api.call(device, "read_parameters")

    def call_until_ok(self, device: str, command: str) -> None:
        until(lambda: self.api.call(device, command)["result"] == "ok", f"{command} on {device}")

    def plant_values(self, line: Line, rng: random.Random) -> None:
        for path, ref in line.family.planted.items():
            self._plant(line, path, ref, rng.choice(VALUES))

    def _plant(self, line: Line, path: str, ref: str, value: int) -> None:
        self.truth.change((line.family.devices[0], path), value, lambda: line.obey(f"1 set {ref} {value}"))

    def write(
        self, rng: random.Random, through: Callable[[str, str, int], bool], family: Family | None = None
    ) -> bool:
        """Has a client write a parameter of this family or of any, and says whether its result was `ok`."""
        family, value, results = family or rng.choice(POLLED), rng.choice(VALUES), [False]
        assert family.written
        key = (family.devices[0], family.written[0])

        def act() -> bool:
            results.append(through(*key, value))
            return results[-1]

        with self.writing[family.line]:
            self.truth.change(key, value, act)
        return results[-1]
