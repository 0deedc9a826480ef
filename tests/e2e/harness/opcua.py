"""An OPC UA client: asyncua, behind plain functions."""

import asyncio
import datetime
import functools
import threading
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from asyncua import Client, Node, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from .gateway import PASSWORD, Gateway
from .process import PATIENCE, drivegate, until

T = TypeVar("T")
DEVICES, MODEL, DI = 2, 3, 4
CLIENT_URI = "urn:drivegate:tests"


@functools.cache
def _key(bits: int) -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=bits)


@dataclass
class Identity:
    """A certificate in DER form, and its key in PEM form."""

    certificate: Path
    key: Path

    @property
    def thumbprint(self) -> str:
        return x509.load_der_x509_certificate(self.certificate.read_bytes()).fingerprint(hashes.SHA1()).hex()


def identity(folder: Path, name: str, *, uri: str = CLIENT_URI, bits: int = 2048, days: int = 30) -> Identity:
    """Makes a self-signed certificate that ends in `days`. All of one size share a key."""
    key, now = _key(bits), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.UniformResourceIdentifier(uri), x509.DNSName("localhost")]
    signs_and_encrypts = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=10))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(signs_and_encrypts, critical=False)
        .sign(key, hashes.SHA256())
    )
    folder.mkdir(parents=True, exist_ok=True)
    made = Identity(folder / f"{name}.der", folder / f"{name}.pem")
    made.certificate.write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    plain = serialization.NoEncryption()
    made.key.write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, plain)
    )
    return made


def secure_section(folder: Path, **keys: Any) -> dict[str, Any]:
    """An `opcua` section with the defaults and a ready certificate, so that the gateway makes no key."""
    server = identity(folder, "server", uri="urn:drivegate:tests:server")
    return {"certificate": server.certificate, "private_key": server.key, **keys}


def open_section(folder: Path, role: str = "engineer") -> dict[str, Any]:
    """As `secure_section`, but anybody may connect without encryption, with this role."""
    return secure_section(folder, allow_insecure=True, anonymous=role)


def trusted(gateway: Gateway, name: str = "client", **options: Any) -> Identity:
    """Makes a client's certificate, and has the gateway trust it."""
    client = identity(gateway.file.parent, name, **options)
    result = drivegate("cert", "trust", client.certificate, "-c", gateway.file)
    assert result.returncode == 0, result.stderr
    return client


def node_id(path: str) -> ua.NodeId:
    """A node of a device, such as `drive/status/position`."""
    return ua.NodeId(path, DEVICES)


class Subscriber:
    """Keeps all that a subscription reports."""

    subscription: Any

    def __init__(self) -> None:
        self.values: dict[str, list[ua.DataValue]] = {}
        self.events: list[Any] = []

    def datachange_notification(self, node: Node, _: object, data: Any) -> None:
        self.values.setdefault(str(node.nodeid.Identifier), []).append(data.monitored_item.Value)

    def event_notification(self, event: Any) -> None:
        self.events.append(event)

    def status_change_notification(self, _: object) -> None:
        pass

    def until(self, path: str, value: object = None, status: str = "Good") -> ua.DataValue:
        """Waits until the latest report of a node has this status and, if one is given, this value."""

        def latest() -> ua.DataValue | None:
            last = self.values.get(path, [None])[-1]
            return (
                last
                if last and last.StatusCode.name == status and value in (None, last.Value.Value)
                else None
            )

        return until(latest, f"{path} reported as {value} ({status})")


class OpcUa:
    """A session: encrypted if there is a `certificate`, anonymous if there is no `user`.

    A `user` is a name or a certificate. `client` is asyncua's own; give its coroutines to `run`.
    """

    def __init__(
        self,
        url: str,
        certificate: Identity | None = None,
        user: str | Identity | None = None,
        password: str = PASSWORD,
        policy: str = "Basic256Sha256",
        **attributes: Any,
    ) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

        async def connect() -> Client:
            client = Client(url, timeout=PATIENCE, watchdog_intervall=PATIENCE)
            client.application_uri = CLIENT_URI
            vars(client).update(attributes)
            if certificate:
                chosen = getattr(security_policies, f"SecurityPolicy{policy}")
                await client.set_security(chosen, str(certificate.certificate), str(certificate.key))
            if isinstance(user, Identity):
                await client.load_client_certificate(str(user.certificate))
                await client.load_private_key(user.key)
            elif user is not None:
                client.set_user(user)
                client.set_password(password)
            await client.connect()
            return client

        try:
            self.client = self.run(connect())
        except BaseException:
            self._end_loop()
            raise

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(3 * PATIENCE)

    def _end_loop(self) -> None:
        async def cancel_the_rest() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self.run(cancel_the_rest())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def close(self) -> None:
        """Ends the session, whether or not the gateway is still there."""

        async def disconnect() -> None:
            await asyncio.gather(asyncio.wait_for(self.client.disconnect(), 5), return_exceptions=True)

        if not self._loop.is_closed():
            self.run(disconnect())
            self._end_loop()

    def node(self, target: str | ua.NodeId) -> Node:
        return self.client.get_node(node_id(target) if isinstance(target, str) else target)

    def ask(self, service: str, parameters: object) -> Any:
        """The response to one request of a service such as `Publish`, without asyncua's own handling."""
        request = getattr(ua, f"{service}Request")(Parameters=parameters)
        reply = self.run(self.client.uaclient.protocol.send_request(request))
        return ua.ua_binary.struct_from_binary(getattr(ua, f"{service}Response"), reply)

    def read_history(
        self,
        details: object,
        *nodes: str | ua.HistoryReadValueId,
        timestamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Both,
        release: bool = False,
    ) -> list[ua.HistoryReadResult]:
        """One HistoryRead request."""
        wanted = [ua.HistoryReadValueId(node_id(node)) if isinstance(node, str) else node for node in nodes]
        parameters = ua.HistoryReadParameters(details, timestamps, release, wanted)
        return list(self.run(self.client.uaclient.history_read(parameters)))

    def read_all(
        self, targets: Sequence[str | ua.NodeId], attribute: str = "Value", max_age: float = 2**31
    ) -> list[ua.DataValue]:
        """One Read request. With a `max_age` of 0, the gateway asks the drive first."""
        number = ua.AttributeIds[attribute]
        wanted = [ua.ReadValueId(NodeId=self.node(target).nodeid, AttributeId=number) for target in targets]
        parameters = ua.ReadParameters(max_age, ua.TimestampsToReturn.Both, wanted)
        values: list[ua.DataValue] = self.run(self.client.uaclient.read(parameters))
        return values

    def read(self, target: str | ua.NodeId, attribute: str = "Value", max_age: float = 2**31) -> Any:
        """An attribute's value. A bad status raises."""
        [value] = self.read_all([target], attribute, max_age)
        value.StatusCode.check()
        return value.Value.Value

    def until(self, path: str, value: object = None, status: str = "Good") -> ua.DataValue:
        """Waits until a node has this status and, if one is given, this value."""

        def present() -> ua.DataValue | None:
            [found] = self.read_all([path])
            return found if found.StatusCode.name == status and value in (None, found.Value.Value) else None

        return until(present, f"{path} = {value} ({status})")

    def write(self, path: str, value: object) -> str:
        """Writes a plain value, a Variant or a DataValue, and returns the name of the status."""
        if not isinstance(value, ua.DataValue):
            value = ua.DataValue(value if isinstance(value, ua.Variant) else ua.Variant(value))
        wanted = ua.WriteValue(NodeId=node_id(path), AttributeId=ua.AttributeIds.Value, Value=value)
        [status] = self.run(self.client.uaclient.write(ua.WriteParameters([wanted])))
        return str(status.name)

    def call_method(self, owner: ua.NodeId, method: ua.NodeId, *arguments: object) -> ua.CallMethodResult:
        inputs = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
        [result] = self.run(self.client.uaclient.call([ua.CallMethodRequest(owner, method, inputs)]))
        return result

    def call(self, device: str, command: str, *arguments: object) -> str:
        """Calls a command's method, and returns the name of the status."""
        result = self.call_method(node_id(device), node_id(f"{device}/call/{command}"), *arguments)
        return str(result.StatusCode.name)

    def subscribe(
        self, targets: Sequence[str | ua.NodeId] = (), period_ms: float = 20, **options: Any
    ) -> Subscriber:
        """Monitors values, all in one request. `options` are those of asyncua's `subscribe_data_change`."""
        subscriber = Subscriber()
        subscriber.subscription = self.run(self.client.create_subscription(period_ms, subscriber))
        if targets:
            nodes, options = (
                [self.node(target) for target in targets],
                {"sampling_interval": period_ms, **options},
            )
            results = self.run(subscriber.subscription.subscribe_data_change(nodes, **options))
            assert all(isinstance(result, int) for result in results), results
        return subscriber
