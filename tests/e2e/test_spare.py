"""A spare computer takes a dead one's place, by the scripts of docs/fleet.md."""

import os
import re
import shutil
import subprocess
import textwrap
from urllib.parse import quote

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.model_drive import SerialLine, device
from harness.motor import Motor, motor_profile
from harness.opcua import trusted
from harness.process import BINARY, ROOT, until
from harness.records import journal
from harness.site import one_drive

SCRIPTS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/fleet.md").read_text(), re.DOTALL)
SAVE, RESTORE = (textwrap.dedent(script) for script in SCRIPTS if "cd /\n" in script)
ARCHIVE = "var/backups/drivegate.tar.gz"
INCH = "parameters/inching/distance"


class Computer:
    """The package's paths, in a folder."""

    def __init__(self, site, name, /, **config):
        self.root = site.folder / name
        for folder in ("var/lib/drivegate", "var/backups", "usr/bin", "usr/lib/drivegate"):
            (self.root / folder).mkdir(parents=True)
        (self.root / "usr/bin/drivegate").symlink_to(BINARY)
        shutil.copy(ROOT / "deploy/debian/check", self.root / "usr/lib/drivegate")
        self.gateway = Gateway(self.root / "etc/drivegate", config)
        self.gateway.log_file = site.folder / f"{name}.log"
        self.gateway.data_dir.symlink_to("../../var/lib/drivegate")
        site.own(self.gateway)

    def follow(self, script):
        """The test stops and starts the gateway in systemd's place."""
        script = "systemctl() { :; }\n" + script.replace("cd /\n", 'cd "$DPKG_ROOT"\n')
        env = {**os.environ, "DPKG_ROOT": str(self.root)}
        result = subprocess.run(["bash", "-c", script], capture_output=True, text=True, env=env)
        assert result.returncode == 0, result.stderr


def test_a_spare_has_the_identity_the_certificates_and_the_kept_parameters(site):
    simulator, broker = site.simulator("sna-ag05"), site.broker()
    simulator.obey("1 set 0x68 1111")
    simulator.obey("1 set 0x24 -500")
    interfaces = {"opcua": {}, "mqtt": {"url": broker.url}, "users": users()}
    old = Computer(site, "old", name="packer", **one_drive(simulator), **interfaces)
    mqtt = site.mqtt(broker, base="drivegate/packer")
    old.gateway.start()
    client = trusted(old.gateway)
    certificate = site.opcua(old.gateway, client, user="engineer").client.security_policy.peer_certificate
    until(
        lambda: Api(old.gateway.url).request("GET", "/devices/drive/last-known/0")[0] == 200, "a set is kept"
    )
    epoch = until(lambda: mqtt.latest("drive/telemetry"), "it publishes")["epoch"]
    saved = until(lambda: old.gateway.rows("journal", "SELECT id FROM entries"), "it has a journal")
    old.follow(SAVE)
    assert (old.root / ARCHIVE).stat().st_mode & 0o077 == 0
    Api(old.gateway.url, "engineer").call("drive", "stop")
    lost = until(lambda: journal(old.gateway, kinds="command"), "an entry follows the archive")

    # The fault takes the drive too, so only the archive has its parameters.
    old.gateway.kill()
    simulator.obey("1 set 0x68 2222")
    simulator.obey("1 set 0x24 720")
    spare = Computer(site, "spare")
    gateway = spare.gateway
    gateway.start()
    gateway.stop()
    shutil.copy(old.root / ARCHIVE, spare.root / ARCHIVE)
    spare.follow(RESTORE)
    gateway.url, gateway.opcua_url = old.gateway.url, old.gateway.opcua_url
    gateway.spawn([BINARY, "run", "-c", gateway.file])
    gateway.until_logged(" running ", 2)

    session = site.opcua(gateway, client, user="engineer")
    assert session.client.security_policy.peer_certificate == certificate
    session.until("drive/alarms/replaced", True)
    cli = Cli(site, gateway.url)
    cli("restore", "drive", "--last-known", "--yes")
    assert cli.value("drive", INCH) == -500
    until(lambda: mqtt.latest("drive/telemetry")["epoch"] != epoch, "it publishes under the same name")
    ids = {entry["id"] for entry in journal(gateway)}
    assert {row["id"] for row in saved} <= ids and lost[0]["id"] not in ids


@pytest.mark.parametrize("is_renamed", [False, True])
def test_a_stop_on_the_old_disk_is_sent_through_another_port_only_if_its_mark_is_renamed(site, is_renamed):
    motor = Motor(running=True)
    line = site.enter_context(SerialLine(site.folder / "old.tty", motor))
    config = {"devices": {"drive": device(site.folder, motor_profile(), address=1)}, "users": users()}
    old = Computer(site, "old", lines={"bus": line.line(timeout="200ms")}, **config)
    old.gateway.start()
    motor.die()
    assert Api(old.gateway.url, "operator").call("drive", "stop")["result"] in ("unknown", "offline")
    until(lambda: any(old.gateway.data_dir.glob("marks-v2/*/1/*")), "the stop is marked")
    old.gateway.kill()
    motor.mend()

    port = site.folder / "new.tty"
    port.symlink_to(site.folder / "old.tty")
    spare = Computer(site, "spare", lines={"bus": {**line.line(timeout="200ms"), "port": port}}, **config)
    shutil.copytree(old.gateway.data_dir, spare.gateway.data_dir, dirs_exist_ok=True)
    if is_renamed:
        (marks,) = spare.gateway.data_dir.glob("marks-v2/*")
        marks.rename(marks.with_name(quote(str(port), safe="")))
    spare.gateway.start()
    assert motor.is_running != is_renamed
