"""What a simulator recorded of its wire, on this process's clock."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from harness.simulator import Simulator

GAP = TURNAROUND = 0.00175
# An ST-Servo's scan at 115200 8N1: 8 characters ask for 39 words, which come in 83.
SCAN = bytes.fromhex("03 1000 0027")
WIRE_LIMIT = 1 / ((8 + 83) * 10 / 115200 + TURNAROUND + GAP)


@dataclass
class Exchange:
    asked: float
    request: bytes
    answered: float = 0
    reply: bytes = b""


def st_servo_scan(exchange: Exchange) -> int | None:
    """The drive's address, if this is an answered scan."""
    return exchange.request[0] if exchange.request[1:6] == SCAN and exchange.reply else None


def st_servo_position(scan: Exchange) -> int:
    """0x1020 and 0x1021."""
    return int.from_bytes(scan.reply[3 + 2 * 0x20 :][:4], signed=True)


def vpv_scan(exchange: Exchange) -> int | None:
    """The drive's station, if this is an MN that brought data."""
    is_scan = exchange.request[5:7] == b"MN" and exchange.reply[:1] == b"\x02"
    return int(exchange.request[1:3], 16) if is_scan else None


def scan_times(
    exchanges: Iterable[Exchange], drive_of: Callable[[Exchange], int | None], addresses: Iterable[int]
) -> dict[int, list[float]]:
    times: dict[int, list[float]] = {address: [] for address in addresses}
    for exchange in exchanges:
        if (address := drive_of(exchange)) in times and address is not None:
            times[address].append(exchange.answered)
    return times


class Wire:
    """Made before the gateway opens the port."""

    def __init__(self, simulator: Simulator) -> None:
        self.record = simulator.record
        self.offset = self._calibrate(simulator.port)

    def _rows(self) -> list[list[str]]:
        return [row.split(" ", 2) for row in self.record.read_text().split("\n")[:-1]]

    def _calibrate(self, port: str) -> float:
        """Sends bytes that are no frame. The one that was recorded soonest ties the two clocks together."""
        offsets = []
        terminal = os.open(port, os.O_WRONLY | os.O_NOCTTY)
        try:
            for count in range(1, 51):
                sent = time.monotonic()
                os.write(terminal, b"\xff")
                time.sleep(0.002)
                while len(rows := self._rows()) < count:
                    if time.monotonic() > sent + 10:
                        raise TimeoutError("the simulator records nothing")
                    time.sleep(0.002)
                offsets.append(sent - float(rows[-1][0]))
        finally:
            os.close(terminal)
        return max(offsets)

    def exchanges(self, start: float, end: float) -> list[Exchange]:
        """Those that began in this time."""
        found: list[Exchange] = []
        for seconds, direction, data in self._rows():
            at = float(seconds) + self.offset
            if direction == ">":
                found.append(Exchange(at, bytes.fromhex(data)))
            else:
                found[-1].answered, found[-1].reply = at, found[-1].reply + bytes.fromhex(data)
        return [exchange for exchange in found if start <= exchange.asked < end]
