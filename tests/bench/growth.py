"""Whether a command's time grows in step with its input."""

import time
from collections.abc import Iterator
from pathlib import Path

from harness.gateway import inline
from harness.process import drivegate

from .bench import Bench
from .figures import Figure


def seconds(*arguments: str | Path) -> float:
    """The best of three runs."""

    def run() -> float:
        start = time.monotonic()
        if (done := drivegate(*arguments)).returncode:
            raise RuntimeError(done.stderr[:1000])
        return time.monotonic() - start

    return min(run() for _ in range(3))


def backup_and_diff(bench: Bench, count: int) -> tuple[float, float]:
    profile, backup = bench.folder / f"large{count}.toml", bench.folder / "backup.toml"
    point = "path = 'parameters/all/p{n}'\ntype = 'u16'\nat = 0\naccess = 'parameters'"
    profile.write_text(
        "format = 1\nname = 'large'\nprotocol = 'modbus'\n"
        "[[points]]\npath = 'status/a'\ntype = 'u16'\nat = 0\n"
        f"[[repeat]]\ncount = {count}\nstride = 1\n[[repeat.points]]\n{point}"
    )
    simulator = bench.simulator(str(profile))
    device = {"line": "bus", "profile": profile, "address": 1, "poll": "1h", "poll_parameters": "1h"}
    url = bench.gateway(lines={"bus": simulator.line}, devices={"drive": device}).url
    return seconds("backup", "drive", "-o", backup, "--url", url), seconds(
        "diff", "drive", backup, "--url", url
    )


def check(bench: Bench, count: int) -> float:
    lines = {
        f"l{n}": {"port": f"tcp://127.0.0.1:{n + 1}", "protocol": "modbus-rtu", "baud": 115200}
        for n in range(count // 2)
    }
    devices = {
        f"d{n}": {"line": f"l{n // 2}", "profile": "st-servo-ntl", "address": n % 2 + 1} for n in range(count)
    }
    file = bench.folder / "large.toml"
    file.write_text(
        "".join(
            f"{key}.{name} = {inline(item)}\n"
            for key, items in [("lines", lines), ("devices", devices)]
            for name, item in items.items()
        )
    )
    return seconds("check", "-c", file)


def growth(bench: Bench) -> Iterator[Figure]:
    """`backup` and `diff` of 990 and 9,900 parameters, and `check` of 500 and 5,000 drives"""
    small, large = ((*backup_and_diff(bench, 990 * times), check(bench, 500 * times)) for times in (1, 10))
    for name, short, long in zip(["backup", "diff", "check"], small, large, strict=True):
        yield Figure(f"`{name}`, at the larger size", long, "s", 2)
        yield Figure("The same, to the smaller size", long / short, "times", at_most=12)
