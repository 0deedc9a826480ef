"""A gateway on a listen-only line."""

from contextlib import closing
from typing import Any

from .api import Api
from .gateway import Gateway, users
from .process import Process
from .site import Site, one_drive
from .tap import Tap


class TappedCell:
    """One drive on a tapped cable. Either mbpoll or a second gateway is its master."""

    def __init__(
        self, site: Site, profile: str = "st-servo-ntl", protocol: str = "", two_ports: bool = False
    ) -> None:
        self.site, self.simulator = site, site.simulator(profile, protocol=protocol)
        self.tap = site.enter_context(closing(Tap(self.simulator.line, two_ports)))

    def listen(self, **device: Any) -> None:
        config = {**one_drive(self.simulator, **device), "lines": {"bus": self.tap.line}}
        self.gateway = self.site.gateway(online=False, users=users(), **config)
        self.gateway.until_logged("listening on")
        self.api = Api(self.gateway.url, "engineer")

    def poll(self) -> tuple[Gateway, Api]:
        line = {**self.simulator.line, "port": self.tap.master}
        gateway = self.site.gateway(users=users(), **{**one_drive(self.simulator), "lines": {"bus": line}})
        return gateway, Api(gateway.url, "engineer")

    def mbpoll(self, *arguments: str) -> Process:
        process = Process(self.site.folder / f"mbpoll{len(self.site.processes)}.log")
        self.site.own(process)
        command = "mbpoll -q -m rtu -b 115200 -P none -0 -l 100".split()
        process.spawn(["sh", "-c", 'exec "$@" >&2', "sh", *command, *arguments, self.tap.master])
        return process

    def sample(self, point: str) -> Any:
        """Also while the drive is offline."""
        return self.api.get("/devices/drive/values")["values"][point]

    def quality(self, point: str) -> Any:
        return self.sample(point)["quality"]

    def entries(self, kind: str) -> list[Any]:
        entries = self.api.get(f"/journal?kind={kind}&limit=1000")["entries"]
        return [entry for entry in entries if entry["source"] == "line"]
