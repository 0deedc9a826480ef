"""The numbered MQTT messages of the device `drive`, and the outbox that they pass through."""

from datetime import UTC, datetime
from typing import Any

from .gateway import Gateway
from .mqtt import Mqtt
from .process import until

FAST = {"telemetry_interval": "20ms", "outbox_flush": "100ms", "point_topics": False}


def distinct(client: Mqtt, topic: str = "drive/telemetry") -> list[Any]:
    """Each number's message, in the order in which they first came. A repeat must be the same message."""
    first: dict[tuple[int, int], Any] = {}
    for payload in client.all(topic):
        assert first.setdefault((payload["epoch"], payload["seq"]), payload) == payload
    return list(first.values())


def assert_complete(messages: list[Any]) -> None:
    assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
    assert len({message["epoch"] for message in messages}) == 1


def until_fresh(client: Mqtt) -> None:
    """Waits for telemetry that is taken from now on."""
    now = datetime.now(UTC)
    until(
        lambda: (last := client.latest("drive/telemetry")) and datetime.fromisoformat(last["timestamp"]) > now
    )


def until_complete(client: Mqtt) -> None:
    """Waits for every number up to that of a fresh message. What was sent again comes out of order."""
    until_fresh(client)
    numbers = set(range(1, client.latest("drive/telemetry")["seq"]))
    until(lambda: numbers <= {message["seq"] for message in distinct(client)}, "no gap in seq")
    assert len({message["epoch"] for message in distinct(client)}) == 1


def until_backlog(gateway: Gateway, count: int) -> None:
    until(lambda: (gateway.metric("drivegate_outbox_messages") or 0) >= count)
