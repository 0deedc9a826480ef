"""A gateway with every interface, and a Motor for each, to which commands go without a wait for the reply."""

import asyncio
import json
import os
import signal
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

from .api import Api
from .gateway import PASSWORD, Gateway, users
from .model_drive import SerialLine, device
from .motor import CONTROL, MOVING, Motor, motor_profile
from .opcua import OpcUa, node_id, open_section
from .process import PATIENCE, until
from .site import Site

INTERFACES = ("http", "mqtt", "sparkplug", "opcua")
RESULTS = ("ok", "invalid", "denied", "offline", "busy", "expired", "refused", "unknown")


def operator(passes: int, kibibytes: int = 19456) -> dict[str, Any]:
    """A user with PASSWORD, whose check costs this much. `drivegate hash-password` makes 2 passes."""
    argon2 = Argon2id(salt=os.urandom(16), length=32, iterations=passes, lanes=1, memory_cost=kibibytes)
    return {"role": "operator", "password_hash": argon2.derive_phc_encoded(PASSWORD.encode())}


@contextmanager
def frozen(gateway: Gateway) -> Iterator[None]:
    """No thread of the gateway runs meanwhile, as in a paused virtual machine."""

    def states() -> set[str]:
        threads = Path(f"/proc/{gateway.pid}/task").glob("*/stat")
        return {thread.read_text().rpartition(") ")[2][0] for thread in threads}

    os.kill(gateway.pid, signal.SIGSTOP)
    try:
        until(lambda: states() == {"T"}, "the gateway is frozen")
        yield
    finally:
        if gateway.child:
            gateway.child.send_signal(signal.SIGCONT)


class Connection(socket.socket):
    """An HTTP connection whose every step is the test's."""

    def __init__(self, gateway: Gateway, user: str = "operator", password: str = PASSWORD) -> None:
        super().__init__()
        self.settimeout(PATIENCE)
        self.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connect(("127.0.0.1", urlsplit(gateway.url).port))
        self.authorization = Api(gateway.url, user, password).headers["Authorization"]

    def header(self, method: str, path: str, body: bytes = b"") -> bytes:
        return (
            f"{method} /api/v1{path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {self.authorization}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        ).encode()

    def ask(self, method: str, path: str, body: object = None) -> None:
        data = b"" if body is None else json.dumps(body).encode()
        self.sendall(self.header(method, path, data) + data)

    def status(self) -> int:
        """Reads the next response."""
        with self.makefile("rb") as response:
            status, length = int(response.readline().split()[1]), 0
            while row := response.readline().strip().lower():
                if row.startswith(b"content-length:"):
                    length = int(row.split()[1])
            response.read(length)
        return status


class Plant:
    """Each interface has a Motor of its name, on a line of its own, so that one delay tries them all.

    The links to the broker and from the OPC UA client pass through relays, which `stalled` holds up.
    """

    def __init__(
        self,
        site: Site,
        *,
        profile: Mapping[str, Any] | None = None,
        broker_keys: Mapping[str, Any] | None = None,
        more_users: Mapping[str, Any] | None = None,
    ) -> None:
        self.site, broker = site, site.broker()
        self.motors = {name: Motor() for name in INTERFACES}
        self._from_broker = site.relay(broker.port)
        self._host, self._mqtt = site.sparkplug(broker), site.mqtt(broker, topics=["online"])
        lines = {name: SerialLine(site.folder / f"{name}.tty", motor) for name, motor in self.motors.items()}
        link = {"url": self._from_broker.url, "role": "engineer", **(broker_keys or {})}
        self.gateway = site.gateway(
            lines={name: site.enter_context(line).line(timeout="5s") for name, line in lines.items()},
            devices={name: device(site.folder, profile or motor_profile(), line=name) for name in lines},
            users={**users(), **(more_users or {})},
            mqtt={**link, "include": ["status/*"]},
            sparkplug={**link, "include": ["status/*"], "group": "plant"},
            opcua=open_section(site.folder),
        )
        self._to_opcua = site.relay(urlsplit(self.gateway.opcua_url).port or 0)
        self.opcua = OpcUa(f"opc.tcp://127.0.0.1:{self._to_opcua.port}")
        site.callback(self.opcua.close)
        self._mqtt.until_is("online", True)
        self._host.nth("DBIRTH", len(INTERFACES))
        self.api = Api(self.gateway.url, "operator")
        self.api.get("/session")
        until(lambda: all(motor.reads(CONTROL) for motor in self.motors.values()), "the first sweeps")
        self._held_bodies: list[tuple[Connection, bytes]] | None = None

    def connect(self, user: str = "operator", password: str = PASSWORD) -> Connection:
        return self.site.enter_context(Connection(self.gateway, user, password))

    def send(self, interface: str, name: str, command: str, **arguments: float) -> None:
        """Sends a command, of one argument at most, to the device of this name."""
        if interface == "http":
            connection, body = self.connect(), json.dumps({"arguments": arguments}).encode()
            connection.sendall(connection.header("POST", f"/devices/{name}/call/{command}", body))
            if self._held_bodies is None:
                connection.sendall(body)
            else:
                self._held_bodies.append((connection, body))
        elif interface == "mqtt":
            self._mqtt.publish(f"{name}/call/{command}", json.dumps(arguments))
        elif interface == "sparkplug":
            value = next(iter(arguments.values()), True)
            self._write_metric(name, f"commands/{command}", value)
        else:
            inputs = [ua.Variant(value) for value in arguments.values()]
            call = ua.CallMethodRequest(node_id(name), node_id(f"{name}/call/{command}"), inputs)
            self._begin(self.opcua.client.uaclient.call([call]))

    def send_write(self, interface: str, name: str, path: str, value: int) -> None:
        if interface == "http":
            self.connect("engineer").ask("POST", f"/devices/{name}/set/{path}", {"value": value})
        elif interface == "mqtt":
            self._mqtt.publish(f"{name}/set/{path}", json.dumps(value))
        elif interface == "sparkplug":
            self._write_metric(name, path, value)
        else:
            wanted = ua.WriteValue(node_id(f"{name}/{path}"), ua.AttributeIds.Value)
            wanted.Value = ua.DataValue(ua.Variant(value))
            self._begin(self.opcua.client.uaclient.write(ua.WriteParameters([wanted])))

    def _write_metric(self, name: str, metric: str, value: float) -> None:
        kind = "Boolean" if value is True else "Double"
        payload = self._host.encode({"name": metric, "type": kind, "value": value})
        self._host.publish(f"plant/DCMD/cell/{name}", payload)

    def _begin(self, request: Any) -> None:
        """Returns once the OPC UA client has written the request."""

        async def begin() -> None:
            task = asyncio.ensure_future(request)
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.sleep(0.002)

        self.opcua.run(begin())

    @contextmanager
    def stalled(self) -> Iterator[None]:
        """What is sent meanwhile comes at the end. HTTP has no time of sending, so only its bodies wait."""
        self._from_broker.downstream.clear()
        self._to_opcua.upstream.clear()
        self._held_bodies = []
        yield
        self._from_broker.mend()
        self._to_opcua.mend()
        for connection, body in self._held_bodies:
            connection.sendall(body)
        self._held_bodies = None

    def results(self, count: int) -> dict[str, list[str]]:
        """Waits until each device has had so many commands, and gives their results, in no order of time."""

        def of(name: str, rows: list[str]) -> list[str]:
            own = [row for row in rows if f'device="{name}"' in row]
            return [
                result
                for result in RESULTS
                for row in own
                if f'result="{result}"' in row
                for _ in range(int(row.split()[-1]))
            ]

        def complete() -> dict[str, list[str]] | None:
            rows = self.gateway.get("/metrics")[1].split("\n")
            rows = [row for row in rows if row.startswith("drivegate_commands_total")]
            results = {name: of(name, rows) for name in self.motors}
            return results if all(len(own) >= count for own in results.values()) else None

        return until(complete, f"{count} results for each device")

    def started(self) -> list[str]:
        """The motors that have ever been started."""
        return [name for name, motor in self.motors.items() if motor.was_started]

    def running(self) -> list[str]:
        """The motors that run, once each has been scanned again."""
        reads = {motor: motor.reads(MOVING) for motor in self.motors.values()}
        until(lambda: all(motor.reads(MOVING) > before for motor, before in reads.items()), "a further scan")
        return [name for name, motor in self.motors.items() if motor.is_running]
