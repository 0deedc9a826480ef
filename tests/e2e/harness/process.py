"""Child processes, free ports and waiting."""

import json
import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[3]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
BINARY = Path(os.environ.get("DRIVEGATE_BINARY", TARGET / "debug" / "drivegate"))
# Only a failing test waits this long.
PATIENCE = 60.0

T = TypeVar("T")
_claims: list[socket.socket] = []


def until(condition: Callable[[], T | None], what: str = "", patience: float = PATIENCE) -> T:
    """Waits for a truthy result, and returns it."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"never happened: {what or condition}")
        time.sleep(0.03)
    return result


def free_port() -> int:
    """A TCP port below the ephemeral range. Holding its UDP twin keeps parallel tests off it."""
    while True:
        address = ("127.0.0.1", random.SystemRandom().randrange(12000, 32000))
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            with socket.socket() as probe:
                probe.bind(address)
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return address[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def drivegate(
    *arguments: str | Path, stdin: str = "", env: Mapping[str, str] | None = None, cwd: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs one command of the binary to its end."""
    return subprocess.run(
        [BINARY, *arguments],
        input=stdin,
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=3 * PATIENCE,
    )


def points(profile: str) -> list[dict[str, Any]]:
    """A profile's points, as the binary lists them."""
    return list(json.loads(drivegate("points", profile, "--json").stdout))


class Process:
    """A child that can be started again. Its standard error, of all its runs, is kept in a file."""

    def __init__(self, log_file: Path) -> None:
        self.log_file = log_file
        self.child: subprocess.Popen[str] | None = None

    def spawn(self, command: Sequence[str | Path], env: Mapping[str, str] | None = None) -> None:
        with self.log_file.open("a") as log:
            self.child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env={**os.environ, **(env or {})},
            )

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    @property
    def pid(self) -> int:
        assert self.child
        return self.child.pid

    def while_alive(self, condition: Callable[[], T | None], what: str) -> T:
        """As `until`, but fails at once if the child ends."""

        def checked() -> T | None:
            result = condition()
            assert result or (self.child and self.child.poll() is None), f"it has ended:\n{self.log}"
            return result

        return until(checked, what)

    def until_logged(self, text: str, times: int = 1) -> None:
        self.while_alive(lambda: self.log.count(text) >= times, f"{text!r} in {self.log_file}")

    def read_line(self) -> str:
        assert self.child and self.child.stdout
        line: str = self.child.stdout.readline()
        assert line, f"it has ended:\n{self.log}"
        return line.rstrip("\n")

    def obey(self, words: str) -> None:
        """Types a line for a simulator or the demo, such as `1 alarm 3` or `feeder dead`."""
        assert self.child and self.child.stdin
        print(words, file=self.child.stdin, flush=True)
        answer = self.read_line()
        assert answer == "ok", answer

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        """Ends it, and returns its exit code."""
        if self.child is None:
            return None
        child, self.child = self.child, None
        child.send_signal(how)
        try:
            child.communicate(timeout=PATIENCE)
        finally:
            child.kill()
        return child.returncode

    def kill(self) -> None:
        self.stop(signal.SIGKILL)
