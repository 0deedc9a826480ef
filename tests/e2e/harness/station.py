"""A simulated drive whose parameter sets the gateway keeps."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

from .api import Api
from .cli import Cli
from .disk import Disk
from .gateway import Gateway, users
from .process import until
from .site import Site, one_drive


class Station:
    """One drive, which is held if it is replaced. Only a connect or `sweep` reads its parameters."""

    def __init__(
        self,
        site: Site,
        profile: str,
        *settings: str,
        data: Path | None = None,
        disk: Disk | None = None,
        **keys: Any,
    ) -> None:
        self.simulator = site.simulator(profile)
        self.set(*settings)
        keys = {"hold_if_replaced": True, "poll_parameters": "1h", **keys}
        self.gateway = Gateway(
            site.folder / "gateway", {**one_drive(self.simulator, **keys), "users": users()}
        )
        site.own(self.gateway)
        if data:
            shutil.copytree(data, self.gateway.data_dir)
        if disk:
            self.gateway.config["data_dir"], self.gateway.launcher = disk.folder, disk.launcher
        self.gateway.start()
        self.api, self.cli = Api(self.gateway.url, "engineer"), Cli(site, self.gateway.url)

    def set(self, *settings: str) -> None:
        """Behind the gateway's back."""
        for setting in settings:
            self.simulator.obey(f"1 set {setting}")

    def sweep(self) -> None:
        assert self.api.call("drive", "read_parameters")["result"] == "ok"

    def kept(self, age: int = 0) -> Any:
        status, text = self.api.request("GET", f"/devices/drive/last-known/{age}")
        return tomllib.loads(text) if status == 200 else None

    def until_kept(self, section: str, path: str, value: object) -> None:
        until(lambda: (kept := self.kept()) and kept[section][path] == value, f"{path} = {value} is kept")

    def until_replaced(self, wanted: bool) -> None:
        until(lambda: self.api.value("drive", "alarms/replaced") is wanted, f"replaced = {wanted}")
        assert self.gateway.metric("drivegate_drive_replaced", device="drive") == wanted

    def move(self) -> Any:
        self.api.call("drive", "reset_fault")
        self.api.call("drive", "enable")
        return self.api.call("drive", "move_absolute", position=self.api.value("drive", "status/position"))

    def assert_held(self) -> None:
        reply = self.move()
        assert reply["result"] == "refused" and "replaced" in reply["message"], reply
