"""Modbus RTU drives that a test scripts, on a line that it can spoil. They share no code with the gateway.

A `ModelDrive` is a table of registers. A `SerialLine` or a `DeviceServer` carries its frames. `device` writes
a drive's profile, and gives its part of a configuration.
"""

import contextlib
import os
import queue
import select
import socket
import struct
import threading
import time
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from .gateway import inline
from .process import free_port, until
from .relay import hang_up

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT = 1, 2, 3, 4
WRITE_COIL, WRITE_REGISTER, WRITE_REGISTERS = 5, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4


def framed(address: int, pdu: bytes) -> bytes:
    """An RTU frame: the address, the function and its data, and the CRC."""
    frame, crc = bytes([address]) + pdu, 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")


@dataclass(frozen=True)
class Request:
    address: int
    function: int
    at: int
    count: int
    # What a write carries.
    words: tuple[int, ...] = ()
    time: float = field(default_factory=time.monotonic, compare=False, repr=False)

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        address, function, at, number = struct.unpack_from(">BBHH", frame)
        if function == WRITE_REGISTERS:
            return cls(address, function, at, number, struct.unpack_from(f">{number}H", frame, 7))
        if function in (WRITE_COIL, WRITE_REGISTER):
            return cls(address, function, at, 1, (number,))
        return cls(address, function, at, number)

    @property
    def span(self) -> range:
        return range(self.at, self.at + self.count)

    def reads(self, at: int) -> bool:
        return not self.words and at in self.span

    def writes(self, at: int) -> bool:
        return bool(self.words) and at in self.span


@dataclass(frozen=True)
class Reaction:
    """What a drive does with one request. `pdu` replaces its reply, and an empty one is silence."""

    obeys: bool
    pdu: bytes


IGNORE = Reaction(obeys=False, pdu=b"")
OBEY_SILENTLY = Reaction(obeys=True, pdu=b"")


def exception(request: Request, code: int) -> Reaction:
    return Reaction(obeys=False, pdu=bytes([request.function | 0x80, code]))


# Sees each request first, and returns None to have it served as usual. While it waits, so does the line.
Quirk = Callable[[Request], Reaction | None]


class ModelDrive:
    """Functions 03 and 04 read `words`, and 01 and 02 read `bits`. Any other address gets exception 02."""

    def __init__(
        self, words: Mapping[int, int], address: int = 1, bits: Mapping[int, bool] | None = None
    ) -> None:
        self.address, self.words, self.bits = address, dict(words), dict(bits or {})
        self.quirk: Quirk | None = None
        # A written word acts at once, but reads give the old one for this many seconds.
        self.shows_after = 0.0
        # All that it has heard, and those of them that it has carried out.
        self.requests: list[Request] = []
        self.obeyed: list[Request] = []
        self._old_words: list[tuple[float, int, int]] = []

    def once(self, matches: Callable[[Request], bool], quirk: Quirk) -> threading.Event:
        """Has the quirk for the next request that matches. The event is set when that has been dealt with."""
        happened = threading.Event()

        def first_match(request: Request) -> Reaction | None:
            if happened.is_set() or not matches(request):
                return None
            reaction = quirk(request)
            happened.set()
            return reaction

        self.quirk = first_match
        return happened

    def die(self) -> None:
        self.quirk = lambda _: IGNORE

    def mend(self) -> None:
        self.quirk = None

    def written(self, at: int) -> list[int]:
        """Each word that it has stored at this address."""
        return [write.words[at - write.at] for write in list(self.obeyed) if write.writes(at)]

    def reads(self, at: int) -> int:
        """How often it has been asked for this address."""
        return sum(request.reads(at) for request in list(self.requests))

    def until_read(self, at: int, times: int = 1) -> None:
        """Waits for so many more reads of this address."""
        wanted = self.reads(at) + times
        until(lambda: self.reads(at) >= wanted, f"{times} more reads of {at:#06x}")

    def shown(self, at: int) -> int:
        """The word that a read gives."""
        now = time.monotonic()
        self._old_words = [old for old in self._old_words if old[0] > now]
        return next((word for _, place, word in self._old_words if place == at), self.words[at])

    def answer(self, request: Request) -> bytes:
        """The reply's function and data; empty for silence."""
        self.requests.append(request)
        quirk = self.quirk
        reaction = quirk(request) if quirk else None
        usual = self._obey(request) if reaction is None or reaction.obeys else b""
        return reaction.pdu if reaction else usual

    def _obey(self, request: Request) -> bytes:
        function = request.function
        on_bits = function in (READ_COILS, READ_DISCRETE, WRITE_COIL)
        if not on_bits and function not in (READ_HOLDING, READ_INPUT, WRITE_REGISTER, WRITE_REGISTERS):
            return exception(request, ILLEGAL_FUNCTION).pdu
        if any(at not in (self.bits if on_bits else self.words) for at in request.span):
            return exception(request, ILLEGAL_ADDRESS).pdu
        if function == WRITE_COIL:
            self.bits[request.at] = bool(request.words[0])
        elif request.words:
            for at, word in zip(request.span, request.words, strict=True):
                self._old_words.append((time.monotonic() + self.shows_after, at, self.words[at]))
                self.words[at] = word
        self.obeyed.append(request)
        if request.words:
            echoed = request.count if function == WRITE_REGISTERS else request.words[0]
            return struct.pack(">BHH", function, request.at, echoed)
        if on_bits:
            packed = sum(self.bits[at] << index for index, at in enumerate(request.span))
            data = packed.to_bytes((request.count + 7) // 8, "little")
        else:
            data = b"".join(self.shown(at).to_bytes(2) for at in request.span)
        return bytes([function, len(data)]) + data


def device(folder: Path, profile: Mapping[str, Any], **keys: Any) -> dict[str, Any]:
    """Writes a profile with these keys. Returns a device on the line `bus` that has it, and may do all."""
    file = folder / f"model{len(list(folder.glob('model*.toml')))}.toml"
    whole = {"format": 1, "name": "model", "protocol": "modbus", **profile}
    file.write_text("".join(f"{key} = {inline(value)}\n" for key, value in whole.items()))
    usual = {"line": "bus", "address": 1, "allow": ["parameters", "motion", "raw"], "poll_parameters": "1h"}
    return {**usual, "profile": file, **keys}


class ModelLine(ABC):
    """Serves requests one by one, in order, however long they have waited. Use it as a context manager."""

    port: str

    def __init__(self, *drives: ModelDrive) -> None:
        self.drives = {drive.address: drive for drive in drives}
        # From a request to its reply, in seconds.
        self.turnaround = 0.003
        self._received, self._heard_requests = b"", 0
        self._requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._listen, self._serve)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._requests.put(None)
        for thread in self._threads:
            thread.join()
        self._close()

    def line(self, **keys: Any) -> dict[str, Any]:
        """Its part of a configuration. The timeout is long, so that a loaded machine is no silent drive."""
        return {"port": self.port, "protocol": "modbus-rtu", "baud": 115200, "timeout": "500ms", **keys}

    def stall(self, seconds: float) -> Quirk:
        """A quirk that holds up the line so long, and then until the worst moment: the next request."""

        def quirk(_: Request) -> None:
            time.sleep(seconds)
            before = self._heard_requests
            while self._heard_requests == before and not self._stopping.is_set():
                time.sleep(0.002)

        return quirk

    def intrude(self, address: int, at: int, count: int = 1) -> None:
        """Puts a second master's read on the wire, and then the drive's reply to it."""
        self.send(framed(address, struct.pack(">BHH", READ_HOLDING, at, count)))
        time.sleep(self.turnaround)
        words = b"".join(self.drives[address].shown(each).to_bytes(2) for each in range(at, at + count))
        self.send(framed(address, bytes([READ_HOLDING, len(words)]) + words))

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Has the gateway receive these bytes."""

    @abstractmethod
    def _receive(self) -> bytes:
        """What the gateway has sent. It waits a moment at most."""

    @abstractmethod
    def _close(self) -> None: ...

    def _listen(self) -> None:
        # Frames are told apart by length and CRC, since a loaded machine keeps no gaps between them.
        while not self._stopping.is_set():
            self._received += self._receive()
            while len(self._received) >= 8:
                length = 9 + self._received[6] if self._received[1] == WRITE_REGISTERS else 8
                frame = self._received[:length]
                if len(frame) < length:
                    break
                is_whole = frame == framed(frame[0], frame[1:-2])
                if is_whole:
                    self._requests.put(Request.parse(frame))
                    self._heard_requests += 1
                self._received = self._received[length if is_whole else 1 :]

    def _serve(self) -> None:
        while request := self._requests.get():
            if (drive := self.drives.get(request.address)) and (pdu := drive.answer(request)):
                time.sleep(self.turnaround)
                self.send(framed(drive.address, pdu))


class SerialLine(ModelLine):
    """A USB adapter: a pseudo-terminal, behind the link `path`."""

    def __init__(self, path: Path, *drives: ModelDrive) -> None:
        super().__init__(*drives)
        self.port = str(path)
        self._descriptors: list[int] = []
        self.go_deaf()

    def go_deaf(self) -> None:
        """Whoever has the port open hears nothing more, and gets no error. Opened again, it works."""
        master, end = os.openpty()
        tty.setraw(end)
        os.set_blocking(master, False)
        self._descriptors += [master, end]
        self._master = master
        os.symlink(os.ttyname(end), f"{self.port}.new")
        os.replace(f"{self.port}.new", self.port)

    def send(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)

    def _receive(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            for master in select.select([self._master], [], [], 0.02)[0]:
                return os.read(master, 4096)
        return b""

    def _close(self) -> None:
        for descriptor in self._descriptors:
            os.close(descriptor)


class DeviceServer(ModelLine):
    """A serial device server in raw mode. The newest connection has the line, late replies included."""

    def __init__(self, *drives: ModelDrive) -> None:
        super().__init__(*drives)
        port = free_port()
        self.port = f"tcp://127.0.0.1:{port}"
        # It discards what comes in so many first seconds of a connection.
        self.warm_up = 0.0
        # It closes a connection that has brought nothing for so many seconds.
        self.idle_time: float | None = None
        self.connections = self.idle_closes = 0
        self._listener = socket.create_server(("127.0.0.1", port))
        self._connection: socket.socket | None = None
        self._opened = self._heard = 0.0

    def disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            hang_up(connection)

    def send(self, data: bytes) -> None:
        if connection := self._connection:
            with contextlib.suppress(OSError):
                connection.sendall(data)

    def _receive(self) -> bytes:
        connection = self._connection
        try:
            ready = select.select([self._listener, *filter(None, [connection])], [], [], 0.02)[0]
            if connection and connection in ready:
                if not (data := connection.recv(4096)):
                    self.disconnect()
                self._heard = time.monotonic()
                return data if self._heard >= self._opened + self.warm_up else b""
        except (OSError, ValueError):
            # The gateway has reset the connection, or the test has closed it.
            self.disconnect()
            return b""
        if ready:
            self._accept()
        elif connection and (idle_time := self.idle_time) and time.monotonic() > self._heard + idle_time:
            self.disconnect()
            self.idle_closes += 1
        return b""

    def _accept(self) -> None:
        self.disconnect()
        connection = self._listener.accept()[0]
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._opened = self._heard = time.monotonic()
        self._connection = connection
        self.connections += 1

    def _close(self) -> None:
        self.disconnect()
        self._listener.close()
