"""Clients that do little but note when each position arrives."""

import json
import logging
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import paho.mqtt.client as paho
from asyncua.sync import Client
from paho.mqtt.enums import CallbackAPIVersion

from harness.process import PATIENCE

# It warns of every revised lifetime.
logging.getLogger("asyncua").setLevel(logging.ERROR)

# A time, a device and its position.
Arrival = tuple[float, str, int]


class MqttClient:
    def __init__(self, port: int, topic: str) -> None:
        self.messages: list[tuple[float, paho.MQTTMessage]] = []
        subscribed = threading.Event()
        self.client = paho.Client(CallbackAPIVersion.VERSION2)
        self.client.on_socket_open = lambda _client, _data, opened: self._send_at_once(opened)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, new: self.messages.append((time.monotonic(), new))
        self.client.connect("127.0.0.1", port)
        self.client.subscribe(topic)
        self.client.loop_start()
        if not subscribed.wait(PATIENCE):
            raise TimeoutError("the broker does not answer")

    @staticmethod
    def _send_at_once(opened: Any) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def positions(self) -> list[Arrival]:
        return [(at, new.topic.split("/")[2], json.loads(new.payload)["value"]) for at, new in self.messages]

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()


@contextmanager
def opcua_positions(url: str, devices: Sequence[str], milliseconds: float) -> Iterator[list[Arrival]]:
    """Monitors each device's position, at this publishing and sampling interval."""
    arrivals: list[Arrival] = []

    class Handler:
        def datachange_notification(self, node: Any, value: int, _data: object) -> None:
            arrivals.append((time.monotonic(), node.nodeid.Identifier.split("/")[0], value))

    with Client(url, timeout=PATIENCE) as client:
        namespace = client.get_namespace_index("urn:drivegate:devices")
        nodes = [client.get_node(f"ns={namespace};s={device}/status/position") for device in devices]
        subscription = client.create_subscription(milliseconds, Handler())
        subscription.subscribe_data_change(nodes, queuesize=10, sampling_interval=milliseconds)
        yield arrivals
