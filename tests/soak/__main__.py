"""Runs drives of every kind under line faults, broker restarts and clients that come and go."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import release


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/soak/run", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="the time under stress (default: 20)")
    release.add_option(parser)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="picks faults and values")
    parser.add_argument(
        "--sabotage",
        nargs="+",
        default=[],
        choices=["memory", "descriptors", "values", "seq"],
        help="cause what these checks look for, to see them fail",
    )
    options = parser.parse_args()
    if not 0 < options.minutes < float("inf"):
        parser.error("--minutes must be more than 0")
    return options


def main() -> int:
    options = parse()
    release.use(options.binary)
    from .rounds import soak

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="drivegate-soak-"))
    print(f"Seed {options.seed}. The logs are in {folder}, and are kept if a check fails.", flush=True)
    verdicts = soak(folder, options.minutes * 60, options.seed, set(options.sabotage))
    print("", *verdicts, sep="\n")
    if any(verdict.problems for verdict in verdicts):
        return 1
    shutil.rmtree(folder)
    return 0


sys.exit(main())
