"""Large sites: many lines, and many drives on each."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from harness.gateway import Gateway

from .bench import ADDRESSES, WARM_UP, Bench, Window, cpu_seconds, every_interface, plant
from .clients import opcua_positions
from .figures import Figure
from .wire import Wire, st_servo_scan


@dataclass
class Run:
    ready_seconds: float
    warm_up_cpu_percent: float
    # The rest is measured after the first sweeps.
    window: Window
    scans_a_second: float

    @property
    def micros_a_scan(self) -> float:
        return 1e4 * self.window.cpu_percent / self.scans_a_second


def run_plant(bench: Bench, lines: int, addresses: range = ADDRESSES, **device: Any) -> Run:
    drives = len(addresses)
    simulators = [bench.simulator("st-servo-ntl", "--address", f"1-{drives}", "--work") for _ in range(lines)]
    wires = [Wire(simulator) for simulator in simulators]
    config = {**plant(simulators, addresses, **device), **every_interface(bench.mosquitto.url)}
    gateway = Gateway(bench.folder / f"plant{lines}x{drives}", config)
    bench.own(gateway)
    start = time.monotonic()
    gateway.start(online=False)
    gateway.while_alive(lambda: gateway.get("/readyz")[0] == 200, "ready")
    ready, devices = time.monotonic() - start, list(gateway.config["devices"])
    gateway.until_metric(len(devices), "drivegate_device_up")
    with opcua_positions(gateway.opcua_url, devices, 1000):
        # A line's first sweeps take time in step with its drives.
        time.sleep(WARM_UP * (1 + drives / len(ADDRESSES)))
        warm_up = 100 * cpu_seconds(gateway.pid) / (time.monotonic() - start)
        window = bench.measure(gateway)
    for process in [gateway, *simulators]:
        process.kill()
    scans = sum(
        bool(st_servo_scan(one)) for wire in wires for one in wire.exchanges(window.start, window.end)
    )
    return Run(ready, warm_up, window, scans / window.seconds)


def scale(bench: Bench) -> Iterator[Figure]:
    """3 and then 32 lines of 8 working ST-Servos, with the default intervals and every interface on"""
    small, run = run_plant(bench, 3).window, run_plant(bench, 32)
    large = run.window
    yield Figure("32 lines: ready, at the first start", run.ready_seconds, "s", 2, at_most=2)
    yield Figure("32 lines: scans", run.scans_a_second, "/s", 0)
    yield Figure("32 lines: CPU, of one core", large.cpu_percent, "%", at_most=30)
    yield Figure("32 lines: peak memory", large.peak_mebibytes, "MiB", at_most=80)
    yield Figure("3 lines: CPU, of one core", small.cpu_percent, "%")
    yield Figure("3 lines: peak memory", small.peak_mebibytes, "MiB")
    linear = round(32 / 3, 1)
    yield Figure("CPU, 32 lines to 3", large.cpu_percent / small.cpu_percent, "times", at_most=linear)
    yield Figure(
        "Memory, 32 lines to 3", large.peak_mebibytes / small.peak_mebibytes, "times", at_most=linear
    )


def tenfold(bench: Bench) -> Iterator[Figure]:
    """The 32 lines of `scale`, and then 80 drives on each, which are asked to be scanned once a second"""
    tenth = run_plant(bench, 32).micros_a_scan
    run = run_plant(bench, 32, range(1, 81), poll="1s", poll_moving="1s")
    yield Figure("256 drives: CPU for each scan", tenth, "µs", 0)
    yield Figure("2,560 drives: CPU for each scan", run.micros_a_scan, "µs", 0, at_most=round(tenth))
    yield Figure("Their scans", run.scans_a_second, "/s", 0)
    yield Figure("Their CPU, of one core", run.window.cpu_percent, "%")
    yield Figure("The same until the first sweeps are over", run.warm_up_cpu_percent, "%")
    yield Figure("Their peak memory", run.window.peak_mebibytes, "MiB", at_most=280)
