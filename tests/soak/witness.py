"""The one MQTT client that stays. Its session outlasts the broker's restarts, so it must miss nothing."""

import json
import time
from collections import defaultdict
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from harness.process import until

from .clients import BASE
from .lines import DEVICES
from .truth import Snapshot, Truth, seconds
from .verdict import Verdict

NUMBERED = [f"{BASE}/+/telemetry", f"{BASE}/+/event"]


class Witness:
    def __init__(self, port: int, truth: Truth) -> None:
        self.truth = truth
        self.numbers: dict[str, list[int]] = defaultdict(list)
        self.epochs: set[object] = set()
        self.newest_telemetry: dict[str, float] = {}
        self.points: Snapshot = {}
        self.client = paho.Client(CallbackAPIVersion.VERSION2, "witness", clean_session=False)
        self.client.on_message = lambda _client, _data, message: self._hear(message)
        # Point topics are QoS 0, so what changed while it was away comes only as retained messages.
        self.client.on_connect = lambda *_: self.subscribe()
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        until(lambda: self.is_up_to_date(0), "telemetry of every drive")

    def subscribe(self) -> None:
        points = [f"{BASE}/{device}/{path}" for device, path in self.truth.spans]
        self.client.subscribe([(topic, 1) for topic in NUMBERED + points])

    def look_away(self) -> None:
        self.client.unsubscribe(NUMBERED)
        time.sleep(3)
        self.subscribe()

    def stop(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()

    def _hear(self, message: paho.MQTTMessage) -> None:
        device, path = message.topic.removeprefix(f"{BASE}/").split("/", 1)
        payload: Any = json.loads(message.payload or "null")
        if path not in ("telemetry", "event"):
            is_good = payload and payload["quality"] == "good"
            self.points[device, path] = payload["value"] if is_good else None
            if payload:
                self.truth.see_json("MQTT", (device, path), payload)
            return
        self.numbers[f"{device}/{path}"].append(payload["seq"])
        self.epochs.add(payload["epoch"])
        if path == "telemetry":
            self.newest_telemetry[device] = sent_at = seconds(payload["timestamp"])
            for point, value in payload["values"].items():
                self.truth.see_unstamped("telemetry", (device, point), value, sent_at)

    def is_up_to_date(self, since: float) -> bool:
        """Whether the outbox has drained up to that time."""
        return all(self.newest_telemetry.get(device, -1) >= since for device in DEVICES)

    def verdict(self) -> Verdict:
        problems = [f"{topic}: {gap}" for topic, numbers in self.numbers.items() for gap in gaps(numbers)]
        if len(self.epochs) != 1:
            problems.append(f"the epoch changed: {self.epochs}")
        count = sum(map(len, self.numbers.values()))
        repeats = count - sum(len(set(numbers)) for numbers in self.numbers.values())
        events = sum(len(numbers) for topic, numbers in self.numbers.items() if topic.endswith("/event"))
        summary = f"{len(problems)} gaps in {count} messages, with {events} events and {repeats} repeats"
        return Verdict("seq", summary, problems)


def gaps(numbers: list[int]) -> list[str]:
    """A repeat is a duplicate, which QoS 1 allows. A jump is a loss, or a message out of order."""
    found, highest = [], numbers[0]
    for number in numbers:
        if number > highest + 1:
            found.append(f"{number} came after {highest}")
        highest = max(highest, number)
    return found
