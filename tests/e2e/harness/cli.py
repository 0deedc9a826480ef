"""The commands that work through a running gateway."""

import json
import subprocess
from pathlib import Path
from typing import Any

from .gateway import PASSWORD
from .process import Process, drivegate
from .site import Site


class Cli:
    def __init__(self, site: Site, url: str, user: str | None = "engineer") -> None:
        self.site = site
        self.env = {"DRIVEGATE_URL": url, "DRIVEGATE_PASSWORD": PASSWORD}
        self.user = ["--user", user] if user else []

    def __call__(
        self, *arguments: str | Path, code: int = 0, stdin: str = ""
    ) -> subprocess.CompletedProcess[str]:
        """Runs one, which must end with `code`."""
        done = drivegate(*arguments, *self.user, env=self.env, stdin=stdin, cwd=self.site.folder)
        assert done.returncode == code, f"exit code {done.returncode}\n{done.stdout}\n{done.stderr}"
        return done

    def json(self, *arguments: str | Path, code: int = 0) -> Any:
        return json.loads(self(*arguments, "--json", code=code).stdout)

    def value(self, device: str, point: str) -> Any:
        (sample,) = self.json("get", device, point)["values"].values()
        return sample["value"]

    def start(self, *arguments: str | Path) -> Process:
        return self.site.background(*arguments, *self.user, env=self.env)
