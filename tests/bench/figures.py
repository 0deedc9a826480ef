"""Measured figures, and their table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    digits: int = 1
    at_least: float | None = None
    at_most: float | None = None

    def cells(self) -> list[str]:
        unit = f" {self.unit}".rstrip()
        target, holds = "", ""
        if self.at_least is not None:
            target, holds = f"at least {self.at_least:g}{unit}", self._verdict(self.value >= self.at_least)
        elif self.at_most is not None:
            target, holds = f"at most {self.at_most:g}{unit}", self._verdict(self.value <= self.at_most)
        return [self.name, f"{self.value:.{self.digits}f}{unit}", target, holds]

    @staticmethod
    def _verdict(holds: bool) -> str:
        return "yes" if holds else "**no**"


def percentile(values: Sequence[float], percent: float) -> float:
    """By the nearest rank, so it is always one of the values."""
    if not values:
        raise RuntimeError("nothing was measured")
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def table(results: Mapping[str, Sequence[Figure]]) -> str:
    rows = [["Scenario", "Figure", "Measured", "Target", "Holds"]]
    for scenario, figures in results.items():
        rows += [["" if index else f"`{scenario}`", *figure.cells()] for index, figure in enumerate(figures)]
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])
