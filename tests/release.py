"""The binary that the benchmark and the soak run."""

import argparse
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def add_option(parser: argparse.ArgumentParser) -> None:
    def file(text: str) -> Path:
        if not Path(text).is_file():
            raise argparse.ArgumentTypeError(f"{text} is not a file")
        return Path(text)

    parser.add_argument("--binary", type=file, help="use this binary instead of making a release build")


def use(binary: Path | None) -> None:
    """Call it before the harness is imported, which reads the variable then."""
    if binary is None:
        subprocess.run(["cargo", "build", "--release", "--locked", "-p", "drivegate"], cwd=ROOT, check=True)
        binary = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/drivegate"
    os.environ["DRIVEGATE_BINARY"] = str(binary.resolve())
