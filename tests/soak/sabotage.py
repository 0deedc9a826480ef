"""Really causes what each check looks for, once a round."""

from harness.process import until

from .plant import VALUES, Plant
from .witness import Witness


def sabotage(checks: set[str], plant: Plant, witness: Witness, number: int) -> None:
    config = plant.gateway.config

    def add_line(name: str) -> None:
        absent = plant.gateway.file.with_name(name)
        config["lines"][name] = {"port": absent, "protocol": "modbus-rtu", "baud": 9600, "framing": "8N1"}

    if "descriptors" in checks:
        add_line(f"spare{number}")
    if "memory" in checks:
        add_line("ballast")
        for address in range(24 * number - 23, 24 * number + 1):
            config["devices"][f"ballast{address}"] = {
                "line": "ballast",
                "profile": "st-servo-ntl",
                "address": address,
            }
    if checks & {"descriptors", "memory"}:
        plant.gateway.reload()
    if "values" in checks:
        line = plant.lines[0]
        device, (path, ref) = line.family.devices[0], next(iter(line.family.planted.items()))
        line.obey(f"1 set {ref} {VALUES.stop}")
        sample = until(lambda: (read := plant.api.sample(device, path))["value"] == VALUES.stop and read)
        plant.truth.see_json("HTTP", (device, path), sample)
        line.obey(f"1 set {ref} {plant.truth.now((device, path))[-1]}")
    if "seq" in checks:
        witness.look_away()
