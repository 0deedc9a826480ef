"""A backlog that builds up during an outage, and drains."""

import json
import time
from collections.abc import Iterator

from harness.process import until

from .bench import ADDRESSES, Bench, mebibytes, plant
from .figures import Figure

MESSAGES = 100_000


def backlog(bench: Bench) -> Iterator[Figure]:
    """100,000 telemetry messages of 16 ST-Servos wait for Mosquitto, and drain"""
    simulators = [bench.simulator("st-servo-ntl", "--address", "1-8") for _ in range(2)]
    bench.mosquitto.stop()
    mqtt = {"url": bench.mosquitto.url, "telemetry_interval": "10ms"}
    gateway = bench.gateway(**plant(simulators, ADDRESSES), mqtt=mqtt)

    def depth() -> float:
        return gateway.metric("drivegate_outbox_messages") or 0

    def peak_at(count: int) -> float:
        while depth() < count:
            time.sleep(0.5)
        return mebibytes(gateway.pid)

    early, late = peak_at(MESSAGES // 5), peak_at(MESSAGES)
    size = (gateway.metric("drivegate_outbox_bytes") or 0) / depth()
    yield Figure("Peak memory at 20,000 messages", early, "MiB")
    yield Figure("Its growth up to 100,000", late - early, "MiB", at_most=1)
    yield Figure("Room in the file, for each message", size, "bytes", 0)

    # The gateway is restarted, so that the subscriber is there first and live telemetry has its usual rate.
    gateway.stop()
    del mqtt["telemetry_interval"]
    bench.mosquitto.start()
    subscriber = bench.subscriber("drivegate/cell/+/telemetry")
    gateway.start(online=False)
    until(lambda: len(subscriber.messages) >= MESSAGES, "the backlog has drained", patience=600)
    arrivals = subscriber.messages[:MESSAGES]
    seconds = arrivals[-1][0] - arrivals[0][0]
    numbers: dict[str, list[int]] = {}
    for _, message in arrivals:
        numbers.setdefault(message.topic, []).append(json.loads(message.payload)["seq"])
    is_in_order = all(run == list(range(1, len(run) + 1)) for run in numbers.values())
    yield Figure("Drained to a subscriber", MESSAGES / seconds, "messages/s", 0, at_least=5000)
    yield Figure("In order, with no gap or repeat", is_in_order, "", 0, at_least=1)
    yield Figure("Peak memory while it drains", mebibytes(gateway.pid), "MiB")
