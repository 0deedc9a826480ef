"""Those who run the machine: a PLC on the Modbus server, and an operator at the gantry."""

import random
import threading
import time
import uuid
from contextlib import closing
from itertools import pairwise

from harness.plc import Plc, unpacked
from harness.process import until

from .lines import FAMILIES, GANTRY, Family
from .plant import AXES, COUNTS_PER_MM, UNITS, Plant
from .truth import Snapshot

STATUS, ONLINE, FURTHER = 1, 0x01, 32
# How the frame that writes it begins.
FAN_FREQUENCY = bytes.fromhex("02 06 20 01")


def read_unit(plant: Plant, plc: Plc, family: Family) -> Snapshot:
    device, asked_at = family.devices[0], time.time()
    plc.unit = UNITS[device]
    words = plc.read(0, FURTHER + 2 * len(family.known))
    # An exception code comes while a reload replaces the device.
    if isinstance(words, int) or not words[STATUS] & ONLINE:
        return {}
    good: Snapshot = {}
    for index, path in enumerate(family.known):
        good[device, path] = value = unpacked("i", words[FURTHER + 2 * index :][:2])
        if path.startswith("status/"):
            plant.truth.see_unstamped("PLC", (device, path), value, (asked_at + time.time()) / 2)
        else:
            # A parameter is as old as its last reading. The calm shows that it catches up.
            plant.truth.see_between("PLC", (device, path), value, 0, time.time())
    return good


def plc_snapshot(plant: Plant) -> Snapshot:
    with closing(Plc(plant.gateway.config["modbus_server"])) as plc:
        return {key: value for family in FAMILIES for key, value in read_unit(plant, plc, family).items()}


def visit_plc(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    """Runs the fan, which has a heartbeat. Half of the visits leave it to the watchdog to stop it."""
    with closing(Plc(plant.gateway.config["modbus_server"], UNITS["fan"])) as plc:
        plc.call("none")
        result = plc.call("move_frequency", rng.uniform(-50, 50))
        for _ in range(rng.randint(10, 50)):
            read_unit(plant, plc, rng.choice(FAMILIES))
            over.wait(0.1)
        if rng.random() < 0.5:
            plc.unit = UNITS["fan"]
            plc.call("stop")
    over.wait(rng.uniform(0, 4))
    return "PLC visit with a run" if result == "ok" else "PLC visit"


def heartbeats(plant: Plant) -> int:
    """How often the fan was given its frequency again, with no other write between."""
    line = next(line for line in plant.lines if "fan" in line.family.devices)
    writes = [frame for frame in line.simulator.requests() if frame.startswith(FAN_FREQUENCY[:2])]
    return sum(one == other and one.startswith(FAN_FREQUENCY) for one, other in pairwise(writes))


def work_gantry(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    over.wait(rng.uniform(0.2, 1))
    plant.attempt("POST", "/devices/gantry/call/enable", {})
    deed = rng.choice([move, move, change_over])(plant, rng)
    if rng.random() < 0.3:
        plant.attempt("POST", "/devices/gantry/call/stop", {})
    return deed


def move(plant: Plant, rng: random.Random) -> str:
    """One that the client repeats, as if the reply had been lost."""
    axis, target = rng.choice(AXES), rng.randint(0, 10)
    body = {"arguments": [target], "id": uuid.uuid4().hex, "wait_ms": rng.choice([1, 5000, 5000])}
    reply = plant.attempt("POST", f"/devices/{axis}/call/move_to", body)
    if not reply:
        return "move that did not start"
    assert reply["move"] > plant.latest_moves[axis], f"{axis} gave a move's id again: {reply}"
    plant.latest_moves[axis] = reply["move"]
    if reply["state"] == "done":
        window = plant.truth.constants[axis, "parameters/position/in_position_zone"]
        assert isinstance(window, int)
        assert abs(reply["position"] - target * COUNTS_PER_MM) <= window, f"not at {target} mm: {reply}"
    again = plant.attempt("POST", f"/devices/{axis}/call/move_to", body)
    assert not again or again["move"] == reply["move"], f"a repeat ran again: {reply}, then {again}"
    return f"move {reply['state']}"


def change_over(plant: Plant, rng: random.Random) -> str:
    def apply(device: str, path: str, value: int) -> bool:
        name = f"product{value % 20}"
        moves = "".join(f"devices.{axis}.move_to = {rng.randint(0, 10)}\n" for axis in AXES)
        recipe = f'recipe_format = 1\ndevices.{device}.set."{path}" = {value}\n{moves}'
        (plant.recipes / f"{name}.toml").write_text(recipe)
        plant.attempt("GET", f"/devices/gantry/recipes/{name}")
        return bool(plant.attempt("POST", "/devices/gantry/call/apply_recipe", {"arguments": [name]}))

    def ending() -> str | None:
        state = plant.api.latest("gantry", "status/recipe/state")["value"]
        return None if state == "applying" else str(state)

    has_started = plant.write(rng, apply, GANTRY)
    state = until(ending, "the changeover ends")
    return f"changeover {state}" if has_started else "changeover that did not start"
