"""Standard error."""

import contextlib
import os
import subprocess

import pytest

from harness.api import Api
from harness.gateway import Gateway, users
from harness.process import BINARY, is_listening, until
from harness.site import one_drive


def fill(descriptor):
    os.set_blocking(descriptor, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(descriptor, b"x")
    os.set_blocking(descriptor, True)


@pytest.mark.parametrize("make", [os.pipe, os.openpty])
def test_a_log_that_nobody_reads_holds_up_neither_commands_nor_a_shutdown(site, make):
    gateway = Gateway(site.folder / "gateway", {**one_drive(site.simulator()), "users": users()})
    site.own(gateway)
    gateway.write()
    reader, writer = make()
    site.callback(os.close, reader)
    fill(writer)
    gateway.child = subprocess.Popen([BINARY, "--log", "debug", "run", "-c", gateway.file], stderr=writer)
    os.close(writer)

    until(lambda: is_listening(int(gateway.url.rpartition(":")[2])))
    gateway.until_metric(1, "drivegate_device_up")
    operator = Api(gateway.url, "operator")
    # A full terminal can find a little more room, which these use up.
    assert {operator.call("drive", "stop")["result"] for _ in range(50)} == {"ok"}
    assert gateway.stop() == 0
