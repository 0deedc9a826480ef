"""A client for each interface that sends prepared messages and waits for no answer, at little cost."""

import base64
import json
import socket
import struct
from datetime import UTC, datetime
from itertools import count, cycle
from typing import Any, Protocol
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from harness.gateway import PASSWORD
from harness.opcua import node_id
from harness.process import PATIENCE
from harness.sparkplug import Codec

from .clients import MqttClient


class Sender(Protocol):
    """`write`, `read` and `stop` only prepare a message."""

    def write(self, device: str, path: str, value: int) -> Any: ...

    def read(self, device: str, path: str) -> Any | None:
        """None where the interface has no reads."""

    def stop(self, device: str) -> Any: ...

    def send(self, message: Any) -> None: ...

    def taken(self) -> int:
        """How many messages the gateway has answered, or the broker has been given."""

    def close(self) -> None: ...


class Connection:
    """It counts the answers by the bytes with which each begins, and decodes none."""

    def __init__(self, url: str, marker: bytes) -> None:
        address = urlsplit(url)
        self.socket = socket.create_connection((address.hostname, address.port or 0), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(None)
        self.marker, self.answers, self.tail = marker, 0, b""

    def drain(self) -> int:
        try:
            while data := self.socket.recv(65536, socket.MSG_DONTWAIT):
                data = self.tail + data
                self.answers += data.count(self.marker)
                self.tail = data[1 - len(self.marker) :]
        except BlockingIOError:
            return self.answers
        raise ConnectionError("the gateway has hung up")

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)
        self.drain()


class HttpSender:
    """HTTP answers in order on each connection, so stops have one of their own."""

    def __init__(self, url: str, user: str) -> None:
        self.token = base64.b64encode(f"{user}:{PASSWORD}".encode()).decode()
        self.connections = [Connection(url, b"HTTP/1.1 ") for _ in range(33)]
        self.for_stops, self.for_the_rest = self.connections[0], cycle(self.connections[1:])
        # The first request pays for the password's hash.
        self.for_stops.socket.sendall(self._request("GET", "session"))
        self.for_stops.socket.recv(1, socket.MSG_PEEK)

    def _request(self, method: str, path: str, body: str = "") -> bytes:
        return (
            f"{method} /api/v1/{path} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Basic {self.token}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()

    def write(self, device: str, path: str, value: int) -> tuple[bool, bytes]:
        return False, self._request("POST", f"devices/{device}/set/{path}", json.dumps({"value": value}))

    def read(self, device: str, path: str) -> tuple[bool, bytes]:
        return False, self._request("GET", f"devices/{device}/values?points={path}")

    def stop(self, device: str) -> tuple[bool, bytes]:
        return True, self._request("POST", f"devices/{device}/call/stop")

    def send(self, message: tuple[bool, bytes]) -> None:
        is_stop, request = message
        (self.for_stops if is_stop else next(self.for_the_rest)).send(request)

    def taken(self) -> int:
        return sum(connection.drain() for connection in self.connections)

    def close(self) -> None:
        for connection in self.connections:
            connection.socket.close()


class MqttSender:
    def __init__(self, port: int) -> None:
        self.mqtt, self.sent = MqttClient(port, "drivegate/cell/online"), 0

    def write(self, device: str, path: str, value: int) -> tuple[str, bytes]:
        return f"drivegate/cell/{device}/set/{path}", str(value).encode()

    def read(self, device: str, path: str) -> None:
        return None

    def stop(self, device: str) -> tuple[str, bytes]:
        return f"drivegate/cell/{device}/call/stop", b""

    def send(self, message: tuple[str, bytes]) -> None:
        self.mqtt.client.publish(*message)
        self.sent += 1

    def taken(self) -> int:
        return self.sent

    def close(self) -> None:
        self.mqtt.close()


class SparkplugSender(MqttSender):
    def __init__(self, port: int, group: str, codec: Codec) -> None:
        super().__init__(port)
        self.group, self.codec = group, codec

    def _command(self, device: str, **metric: object) -> tuple[str, bytes]:
        return f"spBv1.0/{self.group}/DCMD/cell/{device}", self.codec.encode(metric)

    def write(self, device: str, path: str, value: int) -> tuple[str, bytes]:
        return self._command(device, name=path, type="Int32", value=value)

    def stop(self, device: str) -> tuple[str, bytes]:
        return self._command(device, name="commands/stop", type="Boolean", value=True)


class OpcUaSender:
    """One anonymous, unencrypted session. asyncua encodes each request once, as its client is too slow."""

    def __init__(self, url: str) -> None:
        self.connection = Connection(url, b"MSGF")
        self.numbers, self.channel, self.session = count(2), b"", ua.NodeId()

        hello = ua.Hello(EndpointUrl=url, ReceiveBufferSize=65536, SendBufferSize=65536)
        self.connection.socket.sendall(ua_binary.uatcp_to_binary(ua.MessageType.Hello, hello))
        self._receive()

        opening = ua.OpenSecureChannelRequest()
        opening.Parameters.SecurityMode = ua.MessageSecurityMode.None_
        opening.Parameters.RequestedLifetime = 3_600_000
        headers = bytes(4) + ua_binary.struct_to_binary(ua.AsymmetricAlgorithmHeader()) + numbered(1)
        self.connection.socket.sendall(chunk(b"OPNF", headers + ua_binary.struct_to_binary(opening)))
        token = self._answer(ua.OpenSecureChannelResponse, len(headers)).SecurityToken
        self.channel = struct.pack("<II", token.ChannelId, token.TokenId)

        creation = ua.CreateSessionRequest()
        creation.Parameters.EndpointUrl, creation.Parameters.RequestedSessionTimeout = url, 3_600_000
        self.connection.socket.sendall(self._frame(self._prepare(creation)))
        created = self._answer(ua.CreateSessionResponse)
        self.session = created.AuthenticationToken

        policies = (policy for endpoint in created.ServerEndpoints for policy in endpoint.UserIdentityTokens)
        anonymous = next(policy for policy in policies if policy.TokenType == ua.UserTokenType.Anonymous)
        activation = ua.ActivateSessionRequest()
        activation.Parameters.UserIdentityToken = ua.AnonymousIdentityToken(anonymous.PolicyId)
        self.connection.socket.sendall(self._frame(self._prepare(activation)))
        self._answer(ua.ActivateSessionResponse)

    def _receive(self) -> bytes:
        kind, size = struct.unpack("<4sI", self.connection.socket.recv(8, socket.MSG_WAITALL))
        body = self.connection.socket.recv(size - 8, socket.MSG_WAITALL)
        if kind == b"ERRF":
            raise ConnectionError(body)
        return body

    def _answer(self, kind: Any, headers: int = 16) -> Any:
        response = ua_binary.struct_from_binary(kind, Buffer(self._receive()[headers:]))
        response.ResponseHeader.ServiceResult.check()
        return response.Parameters

    def _prepare(self, request: Any) -> tuple[bytes, bytes]:
        """What comes before and after its timestamp, from which the gateway tells its age."""
        request.RequestHeader.AuthenticationToken = self.session
        data = ua_binary.struct_to_binary(request)
        at = len(ua_binary.nodeid_to_binary(request.TypeId) + ua_binary.nodeid_to_binary(self.session))
        return data[:at], data[at + 8 :]

    def _frame(self, message: tuple[bytes, bytes]) -> bytes:
        now: bytes = ua_binary.Primitives.DateTime.pack(datetime.now(UTC))
        return chunk(b"MSGF", self.channel + numbered(next(self.numbers)) + now.join(message))

    def write(self, device: str, path: str, value: int) -> tuple[bytes, bytes]:
        request, data = ua.WriteRequest(), ua.DataValue(ua.Variant(value))
        request.Parameters.NodesToWrite = [
            ua.WriteValue(NodeId=node_id(f"{device}/{path}"), AttributeId=ua.AttributeIds.Value, Value=data)
        ]
        return self._prepare(request)

    def read(self, device: str, path: str) -> tuple[bytes, bytes]:
        request = ua.ReadRequest()
        request.Parameters.MaxAge = 1000
        request.Parameters.NodesToRead = [
            ua.ReadValueId(NodeId=node_id(f"{device}/{path}"), AttributeId=ua.AttributeIds.Value)
        ]
        return self._prepare(request)

    def stop(self, device: str) -> tuple[bytes, bytes]:
        request = ua.CallRequest()
        method = ua.CallMethodRequest(node_id(device), node_id(f"{device}/call/stop"))
        request.Parameters.MethodsToCall = [method]
        return self._prepare(request)

    def send(self, message: tuple[bytes, bytes]) -> None:
        self.connection.send(self._frame(message))

    def taken(self) -> int:
        return self.connection.drain()

    def close(self) -> None:
        self.connection.socket.close()


def numbered(number: int) -> bytes:
    """An OPC UA sequence header, whose request id is its sequence number."""
    return struct.pack("<II", number, number)


def chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", kind, 8 + len(body)) + body
