"""What the machine itself charges for the gateway's work, measured with the program in tests/floor."""

import subprocess
import time
import tty
from collections.abc import Iterator

from harness.process import ROOT, TARGET, Process

from .bench import ADDRESSES, Bench
from .figures import Figure
from .wire import WIRE_LIMIT, Wire, scan_times, st_servo_scan


def floor(bench: Bench) -> Iterator[Figure]:
    """a program that only sends the scans and passes each reply to Mosquitto, on 1 line and on 32"""
    subprocess.run(
        ["cargo", "build", "--release", "--locked", "-qp", "drivegate-floor"], cwd=ROOT, check=True
    )
    for count, name in [(1, "1 line"), (32, "32 lines")]:
        simulators = [bench.simulator("st-servo-ntl", "--address", "1-8") for _ in range(count)]
        wires, ports = [Wire(each) for each in simulators], [each.port for each in simulators]
        for port in ports:
            with open(port, "rb", buffering=0) as terminal:
                tty.setraw(terminal.fileno())
        program = Process(bench.folder / "floor.log")
        bench.own(program)
        program.spawn([TARGET / "release/floor", f"127.0.0.1:{bench.mosquitto.port}", *ports])
        time.sleep(1)
        window = bench.measure(program)
        for process in [program, *simulators]:
            process.kill()
        scans = (
            scan_times(wire.exchanges(window.start, window.end), st_servo_scan, ADDRESSES) for wire in wires
        )
        rate = sum(len(times) for line in scans for times in line.values()) / window.seconds
        yield Figure(f"{name}: share of the wire limit", rate / count / WIRE_LIMIT, "", 3)
        yield Figure(f"{name}: CPU, of one core", window.cpu_percent, "%")
        yield Figure(f"{name}: CPU for each exchange", 1e4 * window.cpu_percent / rate, "µs", 0)
        yield Figure(f"{name}: peak memory", window.peak_mebibytes, "MiB")
