"""Wireshark's reading of a capture."""

import subprocess
from pathlib import Path


def tshark(file: Path, *fields: str) -> list[list[str]]:
    """These fields of each packet."""
    wanted = [word for field in fields for word in ("-e", field)]
    done = subprocess.run(
        ["tshark", "-r", file, "-T", "fields", *wanted], capture_output=True, text=True, check=True
    )
    return [row.split("\t") for row in done.stdout.splitlines()]
