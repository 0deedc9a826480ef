"""The result of one check."""

from dataclasses import dataclass

SHOWN = 5


@dataclass
class Verdict:
    check: str
    summary: str
    problems: list[str]

    def __str__(self) -> str:
        lines = [f"{'FAILED' if self.problems else 'ok':6} {self.check:11} {self.summary}"]
        lines += self.problems[:SHOWN]
        if len(self.problems) > SHOWN:
            lines.append(f"and {len(self.problems) - SHOWN} more")
        return "\n         ".join(lines)
