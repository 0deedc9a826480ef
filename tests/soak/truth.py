"""What each point really held, and when. The soak knows, because it chose the values."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from .verdict import Verdict

# How far a source time may be from the moment at which the drive answered, on a busy machine.
STAMP_SLACK = 3.0
# Some interfaces have no source time, and a status value stays good while its drive answers at all.
UNSTAMPED_AGE = 30.0

Key = tuple[str, str]
# What an interface now gives as the good value of each point that the soak sets.
Snapshot = dict[Key, object]


@dataclass
class Span:
    value: int
    start: float
    end: float = math.inf


class Truth:
    """Judges every good value that a client sees. Keys are a device and a path."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.spans: dict[Key, list[Span]] = {}
        # The parameters that nothing writes, as they were read before the first fault.
        self.constants: dict[Key, object] = {}
        self.judged: Counter[str] = Counter()
        self.problems: dict[str, None] = {}

    def change(self, key: Key, value: int, act: Callable[[], bool]) -> None:
        """`act` sets the value, and says whether it surely did. Until one does, older values may stand."""
        with self.lock:
            spans = self.spans.setdefault(key, [])
            older = [span for span in spans if span.end == math.inf]
            spans.append(Span(value, time.time()))
        if act():
            for span in older:
                span.end = time.time()

    def possible(self, key: Key, start: float, end: float) -> list[int]:
        with self.lock:
            return [span.value for span in self.spans[key] if span.start <= end and span.end >= start]

    def now(self, key: Key) -> list[int]:
        return self.possible(key, time.time(), math.inf)

    def see(self, interface: str, key: Key, value: object, read_at: float) -> None:
        self.see_between(interface, key, value, read_at - STAMP_SLACK, read_at + STAMP_SLACK)

    def see_unstamped(self, interface: str, key: Key, value: object, sent_at: float) -> None:
        self.see_between(interface, key, value, sent_at - UNSTAMPED_AGE, sent_at + STAMP_SLACK)

    def see_json(self, interface: str, key: Key, sample: Mapping[str, Any]) -> None:
        if sample["quality"] == "good":
            self.see(interface, key, sample["value"], seconds(sample["timestamp"]))

    def see_between(self, interface: str, key: Key, value: object, start: float, end: float) -> None:
        right: list[Any]
        if key in self.spans:
            right = self.possible(key, start, end)
        elif key in self.constants:
            right = [self.constants[key]]
        else:
            return
        with self.lock:
            self.judged[interface] += 1
            if value not in right:
                self.problems[f"{interface} gave {'/'.join(key)} as {value!r}; the drive had {right}"] = None

    def verdict(self, interfaces: list[str]) -> Verdict:
        unseen = [f"{name} gave no value" for name in interfaces if not self.judged[name]]
        counts = ", ".join(f"{self.judged[name]} by {name}" for name in interfaces)
        return Verdict("values", f"{len(self.problems)} wrong; judged {counts}", [*self.problems, *unseen])


def seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()
