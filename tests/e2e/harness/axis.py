"""The moves of one device, seen through HTTP."""

from typing import Any

from .api import Api
from .gateway import Gateway
from .process import until
from .records import journal

# A `wait_ms` that only a failing test uses up.
PATIENT = 50_000


class Axis:
    def __init__(self, gateway: Gateway, name: str) -> None:
        self.gateway, self.name, self.api = gateway, name, Api(gateway.url, "engineer")

    def call(self, command: str, *arguments: object, **fields: object) -> Any:
        body = {"arguments": arguments, **fields}
        return self.api.request("POST", f"/devices/{self.name}/call/{command}", body)[1]

    def start(self, command: str, *arguments: object) -> Any:
        reply = self.call(command, *arguments)
        assert reply["result"] == "ok", reply
        return reply.get("move")

    def run(self, command: str, *arguments: object) -> tuple[str, Any]:
        """The state and the position in which the move ends."""
        reply = self.call(command, *arguments, wait_ms=PATIENT)
        assert reply["result"] == "ok", reply
        return reply["state"], reply["position"]

    def sample(self, path: str) -> Any:
        return self.api.latest(self.name, path)

    def __getitem__(self, path: str) -> Any:
        return self.sample(path)["value"]

    def until(self, path: str, value: object) -> None:
        until(lambda: self[path] == value, f"{self.name}/{path} = {value}")

    def ends(self, move: int) -> list[dict[str, Any]]:
        return [
            entry
            for entry in journal(self.gateway, device=self.name, kind="move_finished")
            if entry["code"] == move
        ]

    def end(self, move: int) -> tuple[str, int | None, str]:
        """The state, the position and the reason of the move's one journal entry."""
        [entry] = until(lambda: self.ends(move), f"the end of move {move}")
        _, _, state, *place = entry["text"].split()
        return state, int(place[-1]) if place else None, entry.get("detail", "")
