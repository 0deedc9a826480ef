"""What goes wrong around the gateway. Each function causes one fault, waits, mends it, and names it."""

import random
import threading

from .lines import FAMILIES, Line
from .plant import Plant

# `late` is past the lines' timeout.
MISHAPS = "lost-request lost-reply late:350 pieces noise-before noise-after flipped-bit cut stranger".split()


def spoil_line(line: Line, _: Plant, rng: random.Random, over: threading.Event) -> str:
    address = rng.randint(1, len(line.family.devices))
    faults = {
        "noise": ("random 10", "random 0"),
        "burst": (f"fault {rng.choice(MISHAPS)} {rng.randint(1, 4)}", "random 0"),
        "dead drive": (f"{address} dead", f"{address} alive"),
        "babble": ("babble on", "babble off"),
    }
    if not line.tap:
        faults["unplugging"] = ("unplug", "plug")
    if line.family.over_tcp:
        faults["frozen connection"] = ("freeze", "random 0")
    name = rng.choice(["noise", "burst", *faults])
    cause, mend = faults[name]
    line.obey(cause)
    over.wait(rng.uniform(0.5, 4))
    line.obey(mend)
    over.wait(rng.uniform(1, 5))
    return name


def change_values(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    plant.plant_values(rng.choice(plant.lines), rng)
    over.wait(0.5)
    return "new value"


def raise_alarm(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    line = rng.choice([line for line in plant.lines if line.family.alarm])
    line.obey(f"2 alarm {line.family.alarm}")
    over.wait(rng.uniform(0.5, 2))
    device = line.family.devices[1]
    for command in line.family.recovery:
        plant.call_until_ok(device, command)
    line.work()
    over.wait(rng.uniform(0.5, 2))
    return "alarm"


def restart_broker(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    over.wait(rng.uniform(2, 20))
    # It saves the witness's session. A killed broker would itself lose messages that it has acknowledged.
    plant.broker.stop()
    over.wait(rng.uniform(0.5, 8))
    plant.broker.start()
    return "broker restart"


def reload(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    """Replaces a device, by changing the poll rate in its template."""
    over.wait(rng.uniform(5, 20))
    plant.write_layer(rng.choice(FAMILIES), f"{rng.randint(150, 250)}ms")
    if rng.random() < 0.5:
        plant.gateway.reload()
    else:
        status, answer = plant.api.request("POST", "/reload", {})
        assert status == 200, answer
    return "reload"
