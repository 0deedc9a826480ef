"""Stops that are sent in the midst of a flood."""

import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import cycle
from typing import Any

from harness.gateway import Gateway, users
from harness.process import points
from harness.sparkplug import Codec

from .bench import ADDRESSES, Bench, OneLine
from .figures import Figure, percentile
from .senders import HttpSender, MqttSender, OpcUaSender, Sender, SparkplugSender
from .wire import Exchange

RATE = 1000
# An ST-Servo's action 9, and the write of its in-position zone.
STOP, WRITE = bytes.fromhex("06 201E 0009"), bytes.fromhex("06 010A")


def messages(sender: Sender, chance: random.Random) -> list[Any]:
    """Of each 20, one is a valid write, 9 are reads where there are any, and the rest are misspelt writes."""
    paths = [point["path"] for point in points("st-servo-ntl")]

    def message(number: int) -> Any:
        device, path = f"d0-{chance.choice(ADDRESSES)}", chance.choice(paths)
        if number % 20 == 0:
            return sender.write(device, "parameters/position/in_position_zone", number % 1000)
        if number % 2 == 0 and (read := sender.read(device, "status/position")):
            return read
        at = chance.randrange(len(path))
        return sender.write(device, f"{path[:at]}q{path[at:]}", 1)

    return [message(number) for number in range(2 * RATE)]


def delays(stops: Sequence[tuple[float, int]], exchanges: Sequence[Exchange]) -> Iterator[float]:
    """Each stop, given by its time and address, takes its drive's next stop frame that no other has."""
    frames = {
        address: deque(each.asked for each in exchanges if bytes([address]) + STOP in each.request)
        for address in ADDRESSES
    }
    for sent, address in stops:
        left = frames[address]
        while left and left[0] < sent:
            left.popleft()
        yield 1000 * (left.popleft() - sent) if left else math.inf


def commanded_line(bench: Bench) -> OneLine:
    line = OneLine(
        bench,
        device={"allow": ["parameters", "motion"]},
        users=users(),
        sparkplug={"url": bench.mosquitto.url, "group": "bench", "role": "engineer"},
        opcua={"allow_insecure": True, "anonymous": "engineer"},
    )
    for interface in ("mqtt", "sparkplug"):
        line.gateway.until_metric(1, f"drivegate_{interface}_connected")
    return line


def flood(bench: Bench, name: str, connect: Callable[[Gateway], Sender]) -> list[Figure]:
    """Each flood has a gateway of its own, so that none inherits the backlog of another."""
    line, chance = commanded_line(bench), random.Random(1)
    stops: list[tuple[float, int]] = []
    with closing(connect(line.gateway)) as sender:
        others = cycle(messages(sender, chance))
        targets = cycle([(address, sender.stop(f"d0-{address}")) for address in ADDRESSES])
        next_message = next_stop = time.monotonic()

        def send_what_is_due() -> None:
            nonlocal next_message, next_stop
            now = time.monotonic()
            while next_message <= now:
                sender.send(next(others))
                next_message += 1 / RATE
            if next_stop <= now:
                address, stop = next(targets)
                stops.append((time.monotonic(), address))
                sender.send(stop)
                next_stop = now + chance.uniform(0.05, 0.15)
            time.sleep(0.002)

        window = bench.measure(line.gateway, send_what_is_due)
        time.sleep(0.5)
        taken = max(0, sender.taken() - len(stops))
    line.gateway.kill()
    line.simulator.kill()
    exchanges = line.wire.exchanges(window.start, time.monotonic())
    times = list(delays(stops, exchanges))
    writes = sum(each.request[1:4] == WRITE for each in exchanges)
    return [
        Figure(f"{name}: stop to drive, median", percentile(times, 50), "ms"),
        Figure(f"{name}: stop to drive, p99", percentile(times, 99), "ms", at_most=25),
        Figure(f"{name}: the flood", taken / window.seconds, "messages/s", 0, at_least=0.99 * RATE),
        Figure(f"{name}: its writes that reached a drive", writes / window.seconds, "/s", 0),
    ]


def stop_to_drive(bench: Bench) -> Iterator[Figure]:
    """the full line, with about 10 stops among 1,000 other messages a second, on each interface in turn"""
    port, codec = bench.mosquitto.port, Codec(bench.folder)
    bench.own(codec)
    yield from flood(bench, "HTTP", lambda gateway: HttpSender(gateway.url, "engineer"))
    yield from flood(bench, "MQTT", lambda _: MqttSender(port))
    yield from flood(bench, "Sparkplug", lambda _: SparkplugSender(port, "bench", codec))
    yield from flood(bench, "OPC UA", lambda gateway: OpcUaSender(gateway.opcua_url))
