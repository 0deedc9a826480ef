"""A Paho client that follows one gateway's topics."""

import json
import threading
import uuid
from collections.abc import Sequence
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from .process import PATIENCE, until

ANY = object()


class Mqtt:
    """Topics are given below `base`. It keeps every message, and subscribes again after a broker restart.
    With `session`, the broker keeps its messages while it is away."""

    def __init__(
        self,
        port: int,
        base: str = "drivegate/cell",
        version: MQTTProtocolVersion = paho.MQTTv5,
        *,
        topics: Sequence[str] = ("#",),
        login: tuple[str, str] | None = None,
        session: str = "",
    ) -> None:
        self.base = base
        self.messages: dict[str, list[paho.MQTTMessage]] = {}
        self.order: list[str] = []
        subscribed = threading.Event()
        if session:
            self.client = paho.Client(CallbackAPIVersion.VERSION2, session, clean_session=False)
        else:
            self.client = paho.Client(CallbackAPIVersion.VERSION2, protocol=version)
        if login:
            self.client.username_pw_set(*login)
        filters = [(f"{base}/{topic}", 1) for topic in topics]
        self.client.on_connect = lambda client, *_: client.subscribe(filters)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self._keep(message)
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def _keep(self, message: paho.MQTTMessage) -> None:
        topic = message.topic.removeprefix(f"{self.base}/")
        self.order.append(topic)
        # The test's thread must never see an empty list.
        if topic in self.messages:
            self.messages[topic].append(message)
        else:
            self.messages[topic] = [message]

    def stop(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()

    def all(self, topic: str) -> list[Any]:
        """Every payload so far, as JSON; an empty one is None."""
        return [json.loads(message.payload or "null") for message in list(self.messages.get(topic, []))]

    def latest(self, topic: str) -> Any:
        messages = self.messages.get(topic)
        return json.loads(messages[-1].payload or "null") if messages else None

    def until_is(self, topic: str, payload: object) -> None:
        until(lambda: topic in self.messages and self.latest(topic) == payload, f"{topic} = {payload}")

    def point(self, topic: str, value: object = ANY, quality: str = "good") -> dict[str, Any]:
        """Waits until a point has this quality and value, and returns its payload."""

        def matching() -> dict[str, Any] | None:
            payload: dict[str, Any] | None = self.latest(topic)
            is_it = payload and payload["quality"] == quality and value in (ANY, payload["value"])
            return payload if is_it else None

        try:
            return until(matching)
        except TimeoutError:
            raise TimeoutError(f"{topic} is {self.latest(topic)}, not {quality} {value}") from None

    def publish(self, topic: str, payload: str | bytes = b"", **options: Any) -> None:
        self.client.publish(f"{self.base}/{topic}", payload, **{"qos": 1, **options}).wait_for_publish(
            PATIENCE
        )

    def send(self, device: str, topic: str, payload: str | bytes = b"", **options: Any) -> dict[str, Any]:
        """Publishes any payload on a device's topic, and returns the next reply."""
        seen = len(self.messages.get(f"{device}/reply", []))
        self.publish(f"{device}/{topic}", payload, **options)
        reply: dict[str, Any] = until(lambda: self.all(f"{device}/reply")[seen:], f"a reply to {topic}")[0]
        return reply

    def _ask(self, device: str, topic: str, fields: dict[str, Any]) -> dict[str, Any]:
        fields = {"id": uuid.uuid4().hex, **fields}
        seen = len(self.messages.get(f"{device}/reply", []))
        self.publish(f"{device}/{topic}", json.dumps(fields))

        def reply() -> dict[str, Any] | None:
            return next(
                (new for new in self.all(f"{device}/reply")[seen:] if new["id"] == fields["id"]), None
            )

        return until(reply, f"a reply to {topic}")

    def set(self, device: str, path: str, value: object, **fields: Any) -> dict[str, Any]:
        """Writes a point, and returns the reply."""
        return self._ask(device, f"set/{path}", {"value": value, **fields})

    def call(self, device: str, command: str, /, **fields: Any) -> dict[str, Any]:
        """Calls a command, and returns the reply."""
        return self._ask(device, f"call/{command}", fields)
