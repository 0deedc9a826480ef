"""A soak is several rounds. Each is a time of stress, then a calm in which everything must come right."""

import functools
import logging
import random
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from harness.process import until
from harness.site import Site

from . import clients, faults, machine, records, resources
from .lines import DEVICES, POLLED
from .plant import Plant
from .resources import Usage
from .sabotage import sabotage
from .truth import Snapshot
from .verdict import Verdict
from .witness import Witness

INTERFACES = ["HTTP", "OPC UA", "MQTT", "telemetry", "Sparkplug", "metrics", "PLC"]
RECORDS = ["history", "captures", "backups"]
# The sessions of vanished clients end within 10 s, and the heap is trimmed every 10 s.
REST_SECONDS = 21
# It does one thing, ends early once the event is set, and says what it did.
Actor = Callable[[Plant, random.Random, threading.Event], str]


class Soak:
    def __init__(self, site: Site, seed: int) -> None:
        self.rng = random.Random(seed)
        self.plant = Plant(site, self.rng)
        self.witness = Witness(self.plant.broker.port, self.plant.truth)
        site.callback(self.witness.stop)
        self.deeds: list[str] = []
        self.problems: list[str] = []
        self.usages: list[Usage] = []

    def stress(self, seconds: float) -> None:
        actors: list[Actor] = [
            *(functools.partial(faults.spoil_line, line) for line in self.plant.lines),
            *(faults.change_values, faults.raise_alarm, faults.restart_broker, faults.reload),
            *(clients.visit_http, clients.visit_mqtt, clients.visit_opcua) * 2,
            *(clients.visit_sparkplug, clients.visit_console, clients.scrape),
            *(machine.visit_plc, machine.work_gantry, records.visit_records, records.back_up),
        ]
        over = threading.Event()
        threads = [
            threading.Thread(target=self._repeat, args=(actor, random.Random(self.rng.random()), over))
            for actor in actors
        ]
        for thread in threads:
            thread.start()
        try:
            over.wait(seconds)
        finally:
            over.set()
            for thread in threads:
                thread.join()

    def _repeat(self, actor: Actor, rng: random.Random, over: threading.Event) -> None:
        try:
            self.deeds.append(actor(self.plant, rng, over))
            while not over.is_set():
                self.deeds.append(actor(self.plant, rng, over))
        except Exception:
            self.problems.append(traceback.format_exc())
            over.set()

    def calm(self) -> None:
        """Waits until every drive is back, the outbox has drained, and each interface shows the truth."""
        plant, began = self.plant, time.time()
        plant.gateway.until_metric(len(DEVICES), "drivegate_device_up")
        until(lambda: self.witness.is_up_to_date(began), "the outbox drains")
        self._until_true("HTTP", self._fresh_snapshot)
        self._until_true("OPC UA", lambda: clients.opcua_snapshot(plant))
        self._until_true("MQTT", lambda: self.witness.points)
        self._until_true("The PLC", lambda: machine.plc_snapshot(plant))
        until(lambda: plant.api.value("fan", "status/moving") is False, "the fan stops without its PLC")
        assert not any(line.tap.sent for line in plant.lines if line.tap), "it sent on a listen-only line"

    def _fresh_snapshot(self) -> Snapshot:
        for family in POLLED:
            self.plant.read_afresh(family)
        return clients.http_snapshot(self.plant)

    def _until_true(self, interface: str, snapshot: Callable[[], Snapshot]) -> None:
        def untrue() -> Snapshot:
            shown, truth = snapshot(), self.plant.truth
            return {key: shown.get(key) for key in truth.spans if shown.get(key) not in truth.now(key)}

        try:
            until(lambda: not untrue())
        except TimeoutError:
            raise TimeoutError(f"{interface} still shows {untrue()}") from None

    def measure(self) -> Usage:
        """The least of a while at rest: the gateway trims its heap only now and then."""
        samples = []
        for _ in range(10 * REST_SECONDS):
            samples.append(Usage.of(self.plant.gateway.pid))
            time.sleep(0.1)
        self.usages.append(Usage(min(s.memory_mib for s in samples), min(s.descriptors for s in samples)))
        return self.usages[-1]

    def finish(self) -> list[Verdict]:
        if (code := self.plant.gateway.stop()) != 0:
            self.problems.append(f"the gateway's exit code was {code}")
        self.deeds += ["heartbeat"] * machine.heartbeats(self.plant)
        if "PLC visit with a run" in self.deeds and "heartbeat" not in self.deeds:
            self.problems.append("the fan ran, and got no heartbeat")
        deeds = ", ".join(f"{name} {count}" for name, count in sorted(Counter(self.deeds).items()))
        return [
            Verdict("service", deeds, self.problems),
            *(resources.verdicts(self.usages) if len(self.usages) > 1 else []),
            self.plant.truth.verdict(INTERFACES + RECORDS),
            self.witness.verdict(),
        ]


def soak(folder: Path, seconds: float, seed: int, sabotaged: set[str]) -> list[Verdict]:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    # An even number from 2 to 10, of at least half a minute each if there is the time.
    rounds = 2 * min(max(int(seconds // 60), 1), 5)
    with Site(folder) as site:
        run = Soak(site, seed)
        for number in range(1, rounds + 1):
            run.stress(seconds / rounds)
            try:
                if not run.problems:
                    run.calm()
                    sabotage(sabotaged, run.plant, run.witness, number)
            except Exception:
                run.problems.append(traceback.format_exc())
            if run.problems:
                break
            usage = run.measure()
            print(
                f"round {number} of {rounds}: {usage.memory_mib:.1f} MiB, {usage.descriptors} descriptors",
                flush=True,
            )
        return run.finish()
