"""`drivegate run`."""

import functools
import json
import os
import signal
import sqlite3
import subprocess
import urllib.error
import urllib.request
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TextIO

from prometheus_client.parser import text_string_to_metric_families

from .process import BINARY, PATIENCE, Process, drivegate, free_port

PASSWORD = "correct horse"
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@functools.cache
def password_hash() -> str:
    return drivegate("hash-password", stdin=PASSWORD).stdout.strip()


def users() -> dict[str, Any]:
    """A `users` section with one user named after each role, all with PASSWORD."""
    roles = ("none", "viewer", "operator", "engineer")
    return {role: {"role": role, "password_hash": password_hash()} for role in roles}


def inline(value: object) -> str:
    """As TOML, on one line."""
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{inline(key)} = {inline(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)


class Served(Process):
    """A process with the gateway's HTTP server at `url`."""

    url: str

    def get(self, path: str) -> tuple[int, str]:
        try:
            with LOOPBACK.open(self.url + path, timeout=PATIENCE) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the series that have these labels; None when there is none."""
        rows = [row for row in self.get("/metrics")[1].split("\n") if row.startswith(name)]
        families = text_string_to_metric_families("\n".join(rows))
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
        return sum(values) if values else None

    def until_metric(self, value: float | None, name: str, **labels: str) -> None:
        self.while_alive(lambda: self.metric(name, **labels) == value, f"{name}{labels} = {value}")


class Gateway(Served):
    """A gateway that always has HTTP. Change `config` and then `reload`, or `stop` and `start`."""

    def __init__(self, folder: Path, config: Mapping[str, Any], env: Mapping[str, str] | None = None) -> None:
        self.config: dict[str, Any] = {"name": "cell", **config}
        self.name: str = self.config["name"]
        folder.mkdir(parents=True, exist_ok=True)
        super().__init__(folder / "gateway.log")
        self.file = folder / "drivegate.toml"
        self.data_dir = folder / "data"
        self.env = env
        self.launcher: list[str] = []
        self.config["http"] = {"listen": f"127.0.0.1:{free_port()}", **self.config.get("http", {})}
        self.url = f"http://{self.config['http']['listen']}"
        if "opcua" in self.config:
            self.config["opcua"] = {"listen": f"127.0.0.1:{free_port()}", **self.config["opcua"]}
            self.opcua_url = f"opc.tcp://{self.config['opcua']['listen']}"

    def write(self) -> None:
        self.file.write_text("".join(f"{key} = {inline(value)}\n" for key, value in self.config.items()))

    def check(self) -> subprocess.CompletedProcess[str]:
        """Writes the file, and runs `drivegate check` on it."""
        self.write()
        return drivegate("check", "-c", self.file)

    def start(self, online: bool = True) -> None:
        """Starts it, and waits until it runs and, if `online`, every drive answers."""
        self.write()
        starts = self.log.count(" running ")
        self.spawn([*self.launcher, BINARY, "run", "-c", self.file], self.env)
        self.until_logged(" running ", starts + 1)
        for device in self.config.get("devices", {}) if online else ():
            self.until_metric(1, "drivegate_device_up", device=device)

    def reload(self) -> None:
        """Rewrites the file, sends SIGHUP, and waits until it is applied or refused."""
        assert self.child
        self.write()
        reloads = self.log.count("reloaded")
        self.child.send_signal(signal.SIGHUP)
        self.until_logged("reloaded", reloads + 1)

    def hung_reload(self) -> TextIO:
        """Begins a reload whose read of the file lasts until the result is closed."""
        assert self.child
        self.file.unlink()
        os.mkfifo(self.file)
        self.child.send_signal(signal.SIGHUP)
        return self.file.open("w")

    def rows(self, store: str, query: str) -> list[dict[str, Any]]:
        """Reads a store such as `journal` from its file. One that is not made yet has no rows."""
        try:
            with closing(sqlite3.connect(f"file:{self.data_dir}/{store}.sqlite?mode=ro", uri=True)) as file:
                file.row_factory = sqlite3.Row
                return [dict(row) for row in file.execute(query)]
        except sqlite3.OperationalError:
            return []
