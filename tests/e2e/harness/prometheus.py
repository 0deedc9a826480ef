"""Debian's Prometheus and promtool, which tests/install unpacks."""

import json
import subprocess
import urllib.error
import urllib.parse
from pathlib import Path
from typing import Any

from .gateway import LOOPBACK
from .process import PATIENCE, ROOT, Process, free_port, is_listening

PROGRAMS = ROOT / "tests/.tools/prometheus/usr/bin"


def promtool(*arguments: str | Path, stdin: str = "") -> str:
    """Fails unless it succeeds, and returns all that it printed."""
    result = subprocess.run([PROGRAMS / "promtool", *arguments], input=stdin, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


class Prometheus(Process):
    """Scrapes one gateway twice a second, and evaluates the project's alerts."""

    def __init__(self, folder: Path, target: str) -> None:
        super().__init__(folder / "prometheus.log")
        self.port = free_port()
        self.folder = folder
        self.config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "scrape_configs": [{"job_name": "drivegate", "static_configs": [{"targets": [target]}]}],
        }

    def start(self) -> None:
        file = self.folder / "prometheus.yml"
        file.write_text(json.dumps(self.config))
        storage, address = self.folder / "prometheus", f"127.0.0.1:{self.port}"
        flags = [f"--config.file={file}", f"--storage.tsdb.path={storage}", f"--web.listen-address={address}"]
        self.spawn([PROGRAMS / "prometheus", *flags])
        self.until_logged("Server is ready to receive web requests")
        self.while_alive(lambda: is_listening(self.port), "Prometheus listens")

    def ask(self, path: str, parameters: dict[str, str] | None = None) -> Any:
        """The `data` of an answer of its API."""
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}?{urllib.parse.urlencode(parameters or {})}"
        try:
            with LOOPBACK.open(url, timeout=PATIENCE) as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def values(self, query: str) -> list[float]:
        """The query's results that are numbers, and not NaN."""
        results = self.ask("query", {"query": query})["result"]
        return [float(result["value"][1]) for result in results if result["value"][1] != "NaN"]
