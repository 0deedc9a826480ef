"""The unit, and what the gateway tells systemd."""

import configparser
import contextlib
import ctypes
import os
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from harness.process import BINARY, PATIENCE, ROOT, until
from harness.site import one_drive

UNIT = ROOT / "deploy/debian/drivegate.service"
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000


def analyze(*arguments):
    result = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/bin/drivegate", str(BINARY)))
    # A mistyped key is only a warning, so nothing at all may be said about the unit.
    code, said = analyze("verify", "--man=no", "--recursive-errors=no", unit)
    assert code == 0 and "drivegate" not in said, said


def test_the_unit_is_hardened():
    code, said = analyze("security", "--offline=true", "--threshold=20", UNIT)
    assert code == 0, said


def test_the_unit_leaves_serial_ports_within_reach():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNIT)
    assert unit["Service"]["SupplementaryGroups"] == "dialout"
    assert not {"privatedevices", "deviceallow", "devicepolicy", "protectclock"} & set(unit["Service"])


class Manager:
    """systemd's end of the notifications."""

    def __init__(self, listener):
        self.listener = listener
        self.env = {"NOTIFY_SOCKET": listener.getsockname(), "WATCHDOG_USEC": "20000000"}

    def next(self, patience=PATIENCE):
        self.listener.settimeout(patience)
        try:
            return self.listener.recv(4096).decode().strip()
        except (TimeoutError, BlockingIOError):
            return None

    def backlog(self):
        return list(iter(lambda: self.next(0), None))


@pytest.fixture
def manager():
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind(f"{folder}/notify")
        yield Manager(listener)


@contextlib.contextmanager
def halted(pid, name):
    """Holds one thread of a child still, as a call that never returns would."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    thread = next(int(task.name) for task in threads if (task / "comm").read_text().strip() == name)
    ptrace = ctypes.CDLL(None, use_errno=True).ptrace
    for request in (PTRACE_SEIZE, PTRACE_INTERRUPT):
        assert ptrace(request, thread, None, None) == 0, os.strerror(ctypes.get_errno())
    os.waitpid(thread, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)


def test_ready_then_fed_without_an_adapter_then_stopping(site, manager):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), env=manager.env)
    assert manager.next() == "READY=1"

    simulator.obey("unplug")
    gateway.until_metric(0, "drivegate_line_up", line="bus")
    # A line's task counts as dead after 5 s of silence.
    past_the_limit = time.monotonic() + 6
    while time.monotonic() < past_the_limit:
        assert manager.next() == "WATCHDOG=1"
    manager.backlog()
    assert manager.next() == "WATCHDOG=1"

    assert gateway.stop() == 0
    assert manager.backlog()[-1] == "STOPPING=1"


def test_one_stuck_line_starves_the_watchdog(site, manager):
    config = one_drive(site.simulator())
    config["lines"]["spare"] = site.simulator().line
    gateway = site.gateway(**config, env=manager.env)
    assert [manager.next(), manager.next()] == ["READY=1", "WATCHDOG=1"]
    with halted(gateway.pid, "line"):
        until(lambda: manager.next(3) is None, "the feeding stops")
    assert manager.next() == "WATCHDOG=1"


def test_a_reload_that_waits_for_its_file_does_not_starve_the_watchdog(site, manager):
    gateway = site.gateway(**one_drive(site.simulator()), env=manager.env)
    with gateway.hung_reload():
        manager.backlog()
        assert [manager.next(), manager.next()] == ["WATCHDOG=1"] * 2


def test_a_gateway_that_cannot_start_is_never_ready(site, manager):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(AssertionError, match="cannot listen"),
    ):
        site.gateway(http={"listen": f"127.0.0.1:{taken.getsockname()[1]}"}, env=manager.env)
    assert manager.backlog() == []
