"""Standard error."""

import fcntl
import json
import os
import re
import signal
import subprocess

import pytest

from harness.api import Api
from harness.gateway import Gateway, users
from harness.process import BINARY, is_listening, until
from harness.site import one_drive


@pytest.mark.parametrize("form", ["text", "json"])
def test_a_log_that_nobody_reads_holds_up_no_command_and_its_loss_is_told(site, form):
    gateway = Gateway(site.folder / "gateway", {**one_drive(site.simulator()), "users": users()})
    site.own(gateway)
    gateway.write()
    reader, writer = os.pipe()
    room = fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    os.write(writer, bytes(room))
    command = [BINARY, "--log", "debug", "--log-format", form, "run", "-c", gateway.file]
    gateway.child = subprocess.Popen(command, stderr=writer)
    os.close(writer)

    with open(reader, "rb") as log:
        until(lambda: is_listening(int(gateway.url.rpartition(":")[2])))
        gateway.until_metric(1, "drivegate_device_up")
        assert Api(gateway.url, "operator").call("drive", "stop")["result"] == "ok"

        assert log.read(room) == bytes(room)
        gateway.child.send_signal(signal.SIGHUP)
        notice = log.readline().decode()
        message = json.loads(notice)["message"] if form == "json" else notice.partition(" WARN ")[2]
        assert re.match(r"[1-9]\d* log lines were dropped", message)
        assert gateway.stop() == 0
