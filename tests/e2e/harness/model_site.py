"""A gateway with model drives on one line, and every value that it publishes about them."""

import contextlib
import http.client
import threading
from collections.abc import Mapping
from typing import Any

from .api import Api
from .gateway import Gateway, users
from .model_drive import ModelDrive, ModelLine, SerialLine, device
from .motor import motor_profile
from .process import until
from .site import Site


class Samples:
    """Keeps what the gateway's stream says of one device, from now until the gateway ends."""

    def __init__(self, gateway: Gateway, name: str = "drive") -> None:
        self.states: list[str] = []
        self._samples: list[tuple[str, dict[str, Any]]] = []
        threading.Thread(target=self._follow, args=[Api(gateway.url), name], daemon=True).start()
        until(lambda: self.states, "the stream's first values")

    def _follow(self, api: Api, name: str) -> None:
        with (
            contextlib.suppress(OSError, http.client.HTTPException),
            api.stream(f"/stream?devices={name}&interval_ms=10") as events,
        ):
            for kind, data in events:
                if kind == "values":
                    self._samples += data["values"].items()
                    self.states.append(data["state"])

    def of(self, path: str) -> list[dict[str, Any]]:
        return [sample for own, sample in list(self._samples) if own == path]

    def good_values(self, path: str) -> set[Any]:
        return {sample["value"] for sample in self.of(path) if sample["quality"] == "good"}

    def qualities(self, path: str) -> set[str]:
        return {sample["quality"] for sample in self.of(path)}


class ModelSite:
    """One device, called `drive`, seen through HTTP. `keys` are the device's."""

    def __init__(
        self,
        site: Site,
        drive: ModelDrive | ModelLine,
        profile: Mapping[str, Any] | None = None,
        *,
        timeout: str = "500ms",
        online: bool = True,
        **keys: Any,
    ) -> None:
        line = drive if isinstance(drive, ModelLine) else SerialLine(site.folder / "bus.tty", drive)
        self.line = site.enter_context(line)
        self.gateway = site.gateway(
            lines={"bus": line.line(timeout=timeout)},
            devices={"drive": device(site.folder, profile or motor_profile(), **keys)},
            users=users(),
            online=online,
        )
        self.api = Api(self.gateway.url, "engineer")

    def call(self, command: str, **arguments: object) -> str:
        return str(self.api.call("drive", command, **arguments)["result"])

    def set(self, path: str, value: object) -> str:
        return str(self.api.set("drive", path, value)["result"])

    def latest(self, path: str) -> dict[str, Any]:
        return dict(self.api.latest("drive", path))

    def shows(self, path: str, value: object) -> bool:
        sample = self.latest(path)
        return bool(sample["quality"] == "good" and sample["value"] == value)

    def until(self, path: str, value: object) -> None:
        """Waits for this good value."""
        until(lambda: self.shows(path, value), f"{path} = {value}")

    def until_quality(self, path: str, quality: str) -> None:
        until(lambda: self.latest(path)["quality"] == quality, f"{path} is {quality}")

    def until_offline(self) -> None:
        self.gateway.until_metric(0, "drivegate_device_up", device="drive")
