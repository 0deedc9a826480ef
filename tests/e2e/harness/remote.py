"""One device, called `drive`, seen through either interface in the same words."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from .gateway import Gateway
from .opcua import open_section
from .process import until
from .site import Site


class Remote(ABC):
    gateway: Gateway

    @abstractmethod
    def glance(self, path: str) -> Any:
        """The value, if it is good."""

    @abstractmethod
    def set(self, path: str, value: object) -> str:
        """Writes a point, and returns the result."""

    @abstractmethod
    def call(self, command: str, **arguments: object) -> str:
        """Calls a command, and returns the result."""

    def until(self, path: str, expected: object) -> None:
        """Waits for a good value that equals `expected`, or passes it if it is a function."""

        def is_there() -> bool:
            value = self.glance(path)
            return value is not None and bool(expected(value) if callable(expected) else value == expected)

        until(is_there, f"{path}: {expected}")


class MqttRemote(Remote):
    def __init__(self, site: Site, config: Mapping[str, Any]) -> None:
        broker = site.broker()
        self.gateway = site.gateway(**config, mqtt={"url": broker.url, "role": "engineer"})
        self.mqtt = site.mqtt(broker)
        until(lambda: self.mqtt.latest("drive/online"), "the drive is online on MQTT")

    def glance(self, path: str) -> Any:
        payload = self.mqtt.latest(f"drive/{path}")
        return payload["value"] if payload and payload["quality"] == "good" else None

    def set(self, path: str, value: object) -> str:
        return str(self.mqtt.set("drive", path, value)["result"])

    def call(self, command: str, **arguments: object) -> str:
        return str(self.mqtt.call("drive", command, **arguments)["result"])


class OpcUaRemote(Remote):
    def __init__(self, site: Site, config: Mapping[str, Any]) -> None:
        self.gateway = site.gateway(**config, opcua=open_section(site.folder))
        self.session = site.opcua(self.gateway)

    def glance(self, path: str) -> Any:
        [found] = self.session.read_all([f"drive/{path}"], max_age=0)
        return found.Value.Value if found.StatusCode.is_good() else None

    def _result(self, status: str) -> str:
        result = str(self.session.read("drive/commands/last_result")).split(":")[0]
        assert status.startswith("Good") == (result == "ok"), f"{status} for {result}"
        return result

    def set(self, path: str, value: object) -> str:
        return self._result(self.session.write(f"drive/{path}", value))

    def call(self, command: str, **arguments: object) -> str:
        return self._result(self.session.call("drive", command, *arguments.values()))
