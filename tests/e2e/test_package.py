"""The Debian package, installed by dpkg into a root of its own. Without root, fakeroot keeps the owners."""

import gzip
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness.gateway import Served
from harness.process import BINARY, ROOT, drivegate, free_port

BUILD = ROOT / "deploy/debian/build"
IS_ROOT = os.geteuid() == 0
DIALOUT = 20
CONFIG = "etc/drivegate/drivegate.toml"
DATA = "var/lib/drivegate"
ENABLED = "etc/systemd/system/multi-user.target.wants/drivegate.service"


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.strip()


class Machine:
    """An empty Debian system in a folder."""

    def __init__(self, folder):
        self.root = folder / "root"
        files = {
            "var/lib/dpkg/status": "",
            "etc/passwd": "root:x:0:0::/root:/bin/sh\n",
            "etc/group": f"root:x:0:\ndialout:x:{DIALOUT}:\n",
        }
        for path, text in files.items():
            (self.root / path).parent.mkdir(parents=True, exist_ok=True)
            (self.root / path).write_text(text)
        owners = folder / "owners"
        owners.touch()
        self.as_root = [] if IS_ROOT else ["fakeroot", "-i", owners, "-s", owners, "--"]

    def dpkg(self, *arguments):
        private = [f"--root={self.root}", f"--log={self.root}.log", "--force-script-chrootless"]
        # This system has no libc; and a slim image's dpkg is set to leave manuals out.
        lenient = ["--force-depends", "--path-include=/*"]
        env = {**os.environ, "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
        return output(
            *self.as_root, "dpkg", *private, *lenient, *arguments, env=env, stdin=subprocess.DEVNULL
        )

    def entry(self, table, name):
        rows = (row.split(":") for row in (self.root / "etc" / table).read_text().splitlines())
        return next(row for row in rows if row[0] == name)

    def owner_and_mode(self, path):
        return output(*self.as_root, "stat", "--format=%u:%g %a", self.root / path)

    def gateway(self, site):
        """Runs the unit's command, as the unit's user where the test may become another."""
        unit = (self.root / "lib/systemd/system/drivegate.service").read_text()
        words = shlex.split(re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1])
        command = [f"{self.root}{word}" if word.startswith("/") else word for word in words]
        _, _, uid, gid, *_ = self.entry("passwd", re.search(r"^User=(.*)", unit, re.MULTILINE)[1])
        user = [f"--reuid={uid}", f"--regid={gid}", f"--groups={DIALOUT}"] if IS_ROOT else []
        gateway = Served(site.folder / f"installed{len(site.processes)}.log")
        gateway.url = f"http://127.0.0.1:{free_port()}"
        here = [f"DRIVEGATE_DATA_DIR={self.root / DATA}", f"DRIVEGATE_HTTP__LISTEN={gateway.url[7:]}"]
        site.own(gateway)
        gateway.spawn(["setpriv", "--no-new-privs", *user, "env", "-i", "--chdir=/", *here, *command])
        gateway.until_logged(" running ")
        return gateway


@pytest.fixture
def machine():
    # The package's user could not enter pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Machine(Path(folder))


def build(folder, revision):
    # Compression would take longer than all the rest.
    env = {**os.environ, "DPKG_DEB_COMPRESSOR_TYPE": "none"}
    return output(BUILD, "--binary", BINARY, "--output", folder, "--revision", revision, env=env, cwd=folder)


def check_contents(root):
    manual = output("man", "--local-file", root / "usr/share/man/man1/drivegate.1.gz")
    assert "simulate" in manual
    completions = root / "usr/share/bash-completion/completions/drivegate"
    assert "drivegate" in output("bash", "-c", f"source {completions} && complete -p drivegate")
    assert "ID_MM_PORT_IGNORE" in (root / "lib/udev/rules.d/70-drivegate.rules").read_text()
    notices = gzip.decompress((root / "usr/share/doc/drivegate/THIRD-PARTY-NOTICES.gz").read_bytes()).decode()
    assert re.search(r"^async-opcua \S+: MPL-2.0\n +https://", notices, re.MULTILINE)
    assert "Tokio Contributors" in notices
    assert not re.search(r"^proptest ", notices, re.MULTILINE), "only the tests use it"


def test_install_run_upgrade_and_remove(site, machine):
    root, first = machine.root, build(site.folder, "1")
    output("dpkg-checkbuilddeps", "-I", "-d", output("dpkg-deb", "--field", first, "Depends"), "/dev/null")
    machine.dpkg("--install", first)
    assert machine.dpkg("--verify", "drivegate") == ""
    check_contents(root)
    _, _, uid, gid, *_ = machine.entry("passwd", "drivegate")
    assert uid != "0" and machine.entry("group", "dialout")[3] == "drivegate"
    assert machine.owner_and_mode(DATA) == f"{uid}:{gid} 750"
    assert machine.owner_and_mode("etc/drivegate") == f"0:{gid} 750"
    assert machine.owner_and_mode("usr/bin/drivegate") == "0:0 755"
    assert (root / ENABLED).is_symlink()
    assert machine.gateway(site).stop() == 0, "it runs as shipped"

    simulator = site.simulator()
    port = os.path.realpath(simulator.port)
    if IS_ROOT:
        os.chown(port, 0, DIALOUT)
        os.chmod(port, 0o660)
    line = f'[lines.bus]\nport = "{port}"\nprotocol = "modbus-rtu"\nbaud = 115200\nframing = "8N1"\n'
    drive = '[devices.feeder]\nline = "bus"\nprofile = "st-servo-ntl"\naddress = 1\n'
    config = (root / CONFIG).read_text() + line + drive
    (root / CONFIG).write_text(config)
    gateway = machine.gateway(site)
    gateway.until_metric(1, "drivegate_device_up", device="feeder")
    simulator.obey("1 alarm 3")
    gateway.until_metric(1, "drivegate_alarm_active", device="feeder")
    simulator.obey("1 power-cycle")
    gateway.until_metric(0, "drivegate_alarm_active", device="feeder")
    assert gateway.stop() == 0

    def data():
        return {path: path.read_bytes() for path in (root / DATA).rglob("*") if path.is_file()}

    kept = data()
    assert kept
    (root / ENABLED).unlink()
    machine.dpkg("--install", build(site.folder, "2"))
    assert re.search(r"^Version: .*-2$", machine.dpkg("--status", "drivegate"), re.MULTILINE)
    assert (data(), (root / CONFIG).read_text()) == (kept, config)
    assert not (root / ENABLED).is_symlink(), "a disabled service stays disabled"
    gateway = machine.gateway(site)
    gateway.until_metric(1, "drivegate_device_up", device="feeder")
    assert gateway.stop() == 0

    kept = data()
    machine.dpkg("--remove", "drivegate")
    assert not (root / "usr/bin/drivegate").exists()
    assert (data(), (root / CONFIG).read_text()) == (kept, config)
    machine.dpkg("--purge", "drivegate")
    assert list(root.rglob("*drivegate*")) == []


def test_every_commented_setting_of_the_shipped_configuration_is_valid(tmp_path):
    text = re.sub(r"^#(?=\S)", "", (ROOT / "deploy/debian/drivegate.toml").read_text(), flags=re.MULTILINE)
    password_hash = drivegate("hash-password", stdin="correct horse").stdout.strip()
    file = tmp_path / "drivegate.toml"
    file.write_text(text.replace("$argon2id$...", password_hash))
    result = drivegate("check", "-c", file)
    assert result.returncode == 0 and "feeder" in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["--binary"], "usage"), (["--bianry", "x"], "usage"), (["--binary", "absent"], "absent is not a file")],
)
def test_the_build_names_a_wrong_argument(tmp_path, arguments, complaint):
    result = subprocess.run([BUILD, *arguments], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 2 and complaint in result.stderr
