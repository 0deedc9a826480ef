"""The gateway's memory and file descriptors, measured between rounds."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from .verdict import Verdict

# The allocator and SQLite's caches move by less than this.
MEMORY_SLACK_MIB = 2.0


@dataclass
class Usage:
    # Resident or swapped, and backed by no file: pages of the binary come and go as the kernel likes.
    memory_mib: float
    descriptors: int

    @staticmethod
    def of(pid: int) -> "Usage":
        sizes = re.findall(r"^(?:RssAnon|VmSwap):\s+(\d+)", Path(f"/proc/{pid}/status").read_text(), re.M)
        return Usage(sum(map(int, sizes)) / 1024, len(os.listdir(f"/proc/{pid}/fd")))


def flat(check: str, unit: str, rounds: list[float], slack: float) -> Verdict:
    """The first half of the rounds fills the caches. The last must need no more than they did."""
    warm, last = max(rounds[: len(rounds) // 2]), rounds[-1]
    problems = [f"grew by {last - warm:.3g}; {slack:g} is allowed"] if last > warm + slack else []
    return Verdict(
        check, f"at most {warm:.4g}{unit} in the first half, {last:.4g}{unit} at the end", problems
    )


def verdicts(rounds: list[Usage]) -> list[Verdict]:
    return [
        flat("memory", " MiB", [usage.memory_mib for usage in rounds], MEMORY_SLACK_MIB),
        flat("descriptors", "", [usage.descriptors for usage in rounds], 0),
    ]
