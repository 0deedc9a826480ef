"""Runs the scenarios, and prints their figures."""

import argparse
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import release

from .figures import Figure, table


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{len(os.sched_getaffinity(0))} cores of {processor}, Linux {platform.release()}"


def main() -> None:
    parser = argparse.ArgumentParser("tests/bench/run", description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: all")
    parser.add_argument("--list", action="store_true", help="list the scenarios")
    release.add_option(parser)
    parser.add_argument("--seconds", type=float, default=30, help="the length of each measurement (30)")
    options = parser.parse_args()
    if options.seconds < 2:
        parser.error("--seconds is at least 2")
    if not options.list:
        release.use(options.binary)
    from .bench import Bench
    from .scenarios import SCENARIOS

    if options.list:
        print("\n".join(f"{name:15}{scenario.__doc__}" for name, scenario in SCENARIOS.items()))
        return
    if unknown := [name for name in options.scenarios if name not in SCENARIOS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(SCENARIOS)}")
    load = os.getloadavg()[0]
    results: dict[str, list[Figure]] = {}
    try:
        for name in options.scenarios or SCENARIOS:
            print(f"{name}: {SCENARIOS[name].__doc__}", file=sys.stderr)
            with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), options.seconds) as bench:
                results[name] = list(SCENARIOS[name](bench))
    finally:
        print(f"{machine()}; load {load:.1f} at the start; {options.seconds:g} s a measurement.\n")
        print(table(results))


main()
