"""A listen-only line that is full, and one that has nothing but noise."""

import os
import random
import struct
import time
from collections.abc import Iterator
from itertools import count

from harness.model_drive import framed
from harness.tap import terminal

from .bench import ADDRESSES, WARM_UP, Bench
from .figures import Figure

CHARACTER, GAP = 10 / 115200, 0.00175


def listening(bench: Bench) -> Iterator[Figure]:
    """A tap on eight ST-Servos that are polled flat out at 115200 baud, to MQTT; then endless noise"""
    near, far = terminal()
    line = {"port": os.ttyname(far), "protocol": "modbus-rtu", "baud": 115200, "listen_only": True}
    device = {"line": "tap", "profile": "st-servo-ntl", "high_word_first": True}
    devices = {f"drive{address}": {**device, "address": address} for address in ADDRESSES}
    gateway = bench.gateway(
        online=False, lines={"tap": line}, devices=devices, mqtt={"url": bench.mosquitto.url}
    )
    gateway.until_logged("listening on")
    numbers, due = count(), time.monotonic()

    def send(data: bytes, gap: float) -> None:
        nonlocal due
        due += len(data) * CHARACTER + gap
        time.sleep(max(due - time.monotonic(), 0))
        os.write(near, data)

    def exchange() -> None:
        number = next(numbers)
        address = ADDRESSES[number % len(ADDRESSES)]
        send(framed(address, struct.pack(">BHH", 3, 0x1000, 39)), GAP)
        send(framed(address, struct.pack(">BB64xI10x", 3, 78, number)), GAP)

    began = due
    while due < began + WARM_UP:
        exchange()
    window = bench.measure(gateway, exchange)
    time.sleep(0.5)
    heard = gateway.metric("drivegate_requests_total", result="ok") or 0
    yield Figure("Exchanges understood", 100 * heard / next(numbers), "%", at_least=100)
    yield Figure("CPU, of one core", window.cpu_percent, "%", at_most=2)
    yield Figure("Peak memory", window.peak_mebibytes, "MiB")

    def noise() -> None:
        os.write(near, random.randbytes(1024))
        time.sleep(0.001)

    os.set_blocking(near, True)
    first, second = bench.measure(gateway, noise), bench.measure(gateway, noise)
    yield Figure(
        "Growth on noise at 80 times the line's speed",
        second.peak_mebibytes - first.peak_mebibytes,
        "MiB",
        2,
        at_most=0.1,
    )
