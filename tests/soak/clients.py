"""Clients that come and go. Each function is one visit, and half of them leave without a goodbye."""

import asyncio
import contextlib
import functools
import json
import math
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import paho.mqtt.client as paho
from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaStatusCodeError
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client.parser import text_string_to_metric_families

from harness.process import PATIENCE
from harness.sparkplug import REBIRTH

from .lines import DEVICES, FAMILIES, POLLED, UNSWEPT
from .plant import Plant
from .truth import STAMP_SLACK, Key, Snapshot, Truth

BASE = "drivegate/cell"
NAMESPACE = "urn:drivegate:devices"
SPARKPLUG_GOOD = 192


def visit_http(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    device, leave_at = rng.choice(DEVICES), time.monotonic() + rng.uniform(0.5, 3)
    with plant.api.stream(f"/stream?devices={device}&status=true") as events:
        for name, data in events:
            for path, sample in data["values"].items() if name == "values" else ():
                plant.truth.see_json("HTTP", (device, path), sample)
            if time.monotonic() > leave_at or over.is_set():
                break
    plant.read_afresh(rng.choice(POLLED))
    http_snapshot(plant)
    is_written = plant.write(rng, lambda *write: plant.api.set(*write)["result"] == "ok")
    return "HTTP visit with a write" if is_written else "HTTP visit"


def visit_console(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    """Asks what the console's pages ask, besides the stream of values."""
    family = rng.choice(FAMILIES)
    assert plant.gateway.get("/")[0] == 200
    plant.api.get("/status")
    plant.api.get("/log")
    assert plant.gateway.get(f"/api/v1/devices/{rng.choice(family.devices)}/profile")[0] == 200
    leave_at = time.monotonic() + rng.uniform(0.2, 1)
    with plant.api.stream(
        f"/lines/{family.line}/trace?from_connect={rng.choice(['true', 'false'])}"
    ) as frames:
        for _ in frames:
            if time.monotonic() > leave_at:
                break
    over.wait(rng.uniform(1, 4))
    return "console visit"


def http_snapshot(plant: Plant) -> Snapshot:
    good = {}
    for device, path in list(plant.truth.spans):
        sample = plant.api.latest(device, path)
        plant.truth.see_json("HTTP", (device, path), sample)
        if sample["quality"] == "good":
            good[device, path] = sample["value"]
    return good


def scrape(plant: Plant, _: random.Random, over: threading.Event) -> str:
    asked_at = time.time()
    text = plant.gateway.get("/metrics")[1]
    rows = "\n".join(row for row in text.split("\n") if row.startswith("drivegate_point_value"))
    for sample in (sample for family in text_string_to_metric_families(rows) for sample in family.samples):
        key = (sample.labels["device"], sample.labels["point"])
        plant.truth.see_unstamped("metrics", key, sample.value, (asked_at + time.time()) / 2)
    over.wait(1)
    return "scrape"


def run_mqtt(client: paho.Client, seconds: float, is_done: Callable[[], object]) -> None:
    deadline = time.monotonic() + seconds
    while not is_done() and time.monotonic() < deadline and client.loop(0.1) == paho.MQTT_ERR_SUCCESS:
        pass


@contextlib.contextmanager
def mqtt_visitor(
    plant: Plant, rng: random.Random, hear: paho.CallbackOnMessage
) -> Iterator[paho.Client | None]:
    """A connected client, unless the broker is away."""
    client = paho.Client(CallbackAPIVersion.VERSION2, protocol=rng.choice([paho.MQTTv311, paho.MQTTv5]))
    client.on_message = hear
    try:
        client.connect("127.0.0.1", plant.broker.port)
    except ConnectionError:
        yield None
        return
    yield client
    if rng.random() < 0.5:
        client.disconnect()
    if connection := client.socket():
        connection.close()


def visit_mqtt(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    results: dict[str, str] = {}

    def hear(_client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        device, path = message.topic.removeprefix(f"{BASE}/").split("/", 1)
        payload = json.loads(message.payload or "null")
        if path == "reply":
            results[payload["id"]] = payload["result"]
        elif payload and path.startswith(("status/", "parameters/")):
            plant.truth.see_json("MQTT", (device, path), payload)

    def write(client: paho.Client, device: str, path: str, value: int) -> bool:
        request = uuid.uuid4().hex
        client.publish(f"{BASE}/{device}/set/{path}", json.dumps({"value": value, "id": request}), qos=1)
        run_mqtt(client, 5, lambda: request in results)
        return results.get(request) == "ok"

    with mqtt_visitor(plant, rng, hear) as client:
        if client is None:
            over.wait(0.5)
            return "MQTT visit with no broker"
        client.subscribe([(f"{BASE}/{rng.choice(DEVICES)}/#", 0), (f"{BASE}/+/reply", 1)])
        run_mqtt(client, rng.uniform(0.5, 3), over.is_set)
        is_written = plant.write(rng, functools.partial(write, client))
    return "MQTT visit with a write" if is_written else "MQTT visit"


def visit_sparkplug(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    """Asks for the births, and follows one drive from its own."""
    device = rng.choice(DEVICES)
    names: dict[int, str] = {}

    def hear(_client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        metrics = plant.codec.decode(message.payload).get("metrics", [])
        names.update((metric["alias"], metric["name"]) for metric in metrics if metric.get("name"))
        for metric in metrics:
            quality = metric.get("properties", {}).get("Quality", {"value": SPARKPLUG_GOOD})["value"]
            if quality == SPARKPLUG_GOOD and metric["alias"] in names:
                key, stamp = (device, names[metric["alias"]]), metric["timestamp"] / 1000
                # A live metric can be stamped anew by a birth, and what no sweep reads can be of any age.
                is_renewed = not metric.get("isHistorical")
                age = math.inf if is_renewed and device in UNSWEPT else STAMP_SLACK
                plant.truth.see_between("Sparkplug", key, metric["value"], stamp - age, stamp + STAMP_SLACK)

    over.wait(rng.uniform(1, 5))
    with mqtt_visitor(plant, rng, hear) as client:
        if client is None:
            return "Sparkplug visit with no broker"
        client.subscribe(f"spBv1.0/plant/+/cell/{device}")
        client.publish("spBv1.0/plant/NCMD/cell", plant.codec.encode(REBIRTH))
        run_mqtt(client, rng.uniform(1, 4), over.is_set)
    return "Sparkplug visit"


class OpcUaWatcher:
    def __init__(self, truth: Truth) -> None:
        self.truth = truth

    def see(self, name: str, sample: ua.DataValue) -> bool:
        device, path = name.split("/", 1)
        is_good = bool(sample.StatusCode and sample.StatusCode.is_good())
        if is_good:
            assert sample.Value and sample.SourceTimestamp
            self.truth.see("OPC UA", (device, path), sample.Value.Value, sample.SourceTimestamp.timestamp())
        return is_good

    def datachange_notification(self, node: Any, _value: object, data: Any) -> None:
        self.see(node.nodeid.Identifier, data.monitored_item.Value)

    def event_notification(self, _event: object) -> None:
        pass

    def status_change_notification(self, _status: object) -> None:
        pass


def opcua_client(plant: Plant) -> Client:
    client = Client(plant.gateway.opcua_url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    # The sessions of vanished clients must end soon after a round, or they would pass for a leak.
    client.session_timeout = 10_000
    return client


async def opcua_nodes(client: Client, keys: list[Key]) -> list[Any]:
    index = await client.get_namespace_index(NAMESPACE)
    return [client.get_node(f"ns={index};s={device}/{path}") for device, path in keys]


def visit_opcua(plant: Plant, rng: random.Random, over: threading.Event) -> str:
    async def write(client: Client, device: str, path: str, value: int) -> bool:
        (node,) = await opcua_nodes(client, [(device, path)])
        with contextlib.suppress(UaStatusCodeError):
            await node.write_value(ua.Variant(value, await node.read_data_type_as_variant_type()))
            return True
        return False

    async def visit() -> bool:
        client, loop = opcua_client(plant), asyncio.get_running_loop()
        await client.connect()
        constants = rng.sample(list(plant.truth.constants), 30)
        moving = [(device, "status/position") for device in ("conveyor", "spindle", "fence")]
        # A subscription outlives its session by its own lifetime, which asyncua would make 1000 s.
        brief = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=100, RequestedLifetimeCount=100, RequestedMaxKeepAliveCount=10
        )
        subscription = await client.create_subscription(brief, OpcUaWatcher(plant.truth))
        await subscription.subscribe_data_change(
            await opcua_nodes(client, [*plant.truth.spans, *constants, *moving])
        )
        await subscription.subscribe_events()
        await asyncio.to_thread(over.wait, rng.uniform(0.5, 3))
        is_written = await asyncio.to_thread(
            plant.write,
            rng,
            lambda *what: asyncio.run_coroutine_threadsafe(write(client, *what), loop).result(),
        )
        if rng.random() < 0.5:
            await client.disconnect()
        else:
            client.disconnect_socket()
        return is_written

    return "OPC UA visit with a write" if asyncio.run(visit()) else "OPC UA visit"


def opcua_snapshot(plant: Plant) -> Snapshot:
    async def read() -> Snapshot:
        keys, watcher = list(plant.truth.spans), OpcUaWatcher(plant.truth)
        async with opcua_client(plant) as client:
            samples: list[Any] = await client.read_attributes(await opcua_nodes(client, keys))
        pairs = zip(keys, samples, strict=True)
        return {key: sample.Value.Value for key, sample in pairs if watcher.see("/".join(key), sample)}

    return asyncio.run(read())
