"""Clients that read what the gateway has recorded, or have it record. Each function is one visit."""

import contextlib
import random
import threading
import time
import tomllib
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

from .lines import DEVICES, FAMILIES, POLLED
from .plant import Plant
from .truth import STAMP_SLACK, seconds

POSITION = "status/position"
# Those whose position the soak sets.
PLACED = [family.devices[0] for family in FAMILIES if POSITION in family.planted]


def visit_records(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    search_journal(plant, rng)
    read_history(plant, rng)
    read_captures(plant, rng)
    device, wanted = rng.choice(PLACED), {"points": [POSITION], "seconds": rng.uniform(0.2, 1)}
    if recording := plant.attempt("POST", f"/devices/{device}/captures", wanted):
        see_capture(plant, recording)
    over.wait(rng.uniform(1, 3))
    return "search with a recording" if recording else "search"


def search_journal(plant: Plant, rng: random.Random) -> None:
    device = rng.choice(DEVICES)
    filters: list[dict[str, str]] = [
        {"device": device},
        {"kinds": "alarm_raised,move_finished,recipe_applied"},
        {"text": str(rng.randrange(1000))},
    ]
    query = urlencode({**rng.choice(filters), "limit": 50})
    ids = [entry["id"] for entry in plant.api.get(f"/journal?{query}")["entries"]]
    assert ids == sorted(set(ids), reverse=True), f"the journal is out of order: {ids}"
    plant.api.get(f"/journal?device={device}&format=csv&limit=2000")
    plant.api.request("POST", f"/devices/{device}/acknowledge/{rng.choice(['alarm', 'communication'])}", {})


def read_history(plant: Plant, rng: random.Random) -> None:
    device, start = rng.choice(PLACED), datetime.now(UTC) - timedelta(seconds=rng.uniform(10, 3600))
    thinning = {"step_ms": 120_000} if rng.random() < 0.5 else {}
    query = urlencode({"point": POSITION, "from": start.isoformat(), "limit": 100, **thinning})
    for sample in plant.api.get(f"/devices/{device}/history?{query}")["values"]:
        plant.truth.see_json("history", (device, POSITION), sample)


def read_captures(plant: Plant, rng: random.Random) -> None:
    route = f"/devices/{rng.choice(DEVICES)}/captures"
    if captures := plant.api.get(route)["captures"]:
        status, capture = plant.api.request("GET", f"{route}/{rng.choice(captures)['id']}")
        # A newer capture may have pushed it out.
        assert status in (200, 404), capture
        if status == 200:
            see_capture(plant, capture)


def see_capture(plant: Plant, capture: Any) -> None:
    key, zero = (capture["device"], POSITION), seconds(capture["time"])
    for offset, value in zip(capture["times"], capture["values"].get(POSITION, ()), strict=False):
        # A value is repeated for a reply that did not include it.
        if value is not None:
            plant.truth.see_unstamped("captures", key, value, zero + offset)


def back_up(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    device, asked_at, backup = rng.choice(POLLED).devices[0], time.time(), None
    # On a bad line, reading a whole drive can outlast a client's patience.
    with contextlib.suppress(TimeoutError):
        if backup := plant.attempt("GET", f"/devices/{device}/backup"):
            see_backup(plant, device, backup, asked_at - STAMP_SLACK)
            if not over.is_set():
                plant.attempt("POST", f"/devices/{device}/plan", {"backup": backup})
    if kept := plant.attempt("GET", f"/devices/{device}/last-known/0"):
        see_backup(plant, device, kept, 0)
    over.wait(rng.uniform(1, 5))
    return "backup" if backup else "backup that failed"


def see_backup(plant: Plant, device: str, backup: str, read_since: float) -> None:
    for path, value in tomllib.loads(backup)["parameters"].items():
        plant.truth.see_between("backups", (device, path), value, read_since, time.time())
