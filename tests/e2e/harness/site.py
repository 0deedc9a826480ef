"""Makes the parts of a test's site, and stops them all."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .broker import Aedes, Broker
from .demo import Demo
from .gateway import Gateway
from .mqtt import Mqtt
from .opcua import Identity, OpcUa
from .packet_relay import Fate, Packet, PacketRelay
from .process import BINARY, Process
from .proxy import Proxy
from .relay import Relay
from .simulator import Simulator
from .slave import Slave
from .sparkplug import Host

ALL = ["parameters", "motion", "raw"]


def one_drive(simulator: Simulator, **device: Any) -> dict[str, Any]:
    """The `lines` and `devices` of a site whose one device is called `drive`, with every class allowed."""
    usual = {"line": "bus", "profile": simulator.profile, "address": 1, "allow": ALL}
    return {"lines": {"bus": simulator.line}, "devices": {"drive": {**usual, **device}}}


class Site(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.processes: list[Process] = []

    def own(self, process: Process) -> None:
        self.processes.append(process)
        self.callback(process.kill)

    def background(self, *arguments: str | Path, env: Mapping[str, str] | None = None) -> Process:
        """Starts one command of the binary, and does not wait for its end."""
        process = Process(self.folder / f"{arguments[0]}{len(self.processes)}.log")
        self.own(process)
        process.spawn([BINARY, *arguments], env)
        return process

    def slave(
        self, address: int, tables: Mapping[str, Mapping[int, object]], protocol: str = "modbus-rtu"
    ) -> Slave:
        slave = Slave(self.folder, address, tables, protocol)
        self.own(slave)
        slave.until_ready()
        return slave

    def simulator(
        self, profile: str = "st-servo-ntl", *flags: str, protocol: str = "", records: bool = True
    ) -> Simulator:
        name = f"line{len(self.processes)}"
        simulator = Simulator(self.folder, name, profile, *flags, protocol=protocol, records=records)
        self.own(simulator)
        return simulator

    def broker(self, extra: str = "") -> Broker:
        broker = Broker(self.folder, extra)
        self.own(broker)
        broker.start()
        return broker

    def aedes(self) -> Aedes:
        broker = Aedes(self.folder)
        self.own(broker)
        broker.start()
        return broker

    def gateway(self, *, online: bool = True, env: Mapping[str, str] | None = None, **config: Any) -> Gateway:
        """Starts a gateway whose configuration has these top-level keys."""
        gateway = Gateway(self.folder / f"gateway{len(self.processes)}", config, env)
        self.own(gateway)
        gateway.start(online)
        return gateway

    def demo(self, *flags: str) -> Demo:
        demo = Demo(self.folder)
        # Killed, it would leave its temporary folder behind.
        self.processes.append(demo)
        self.callback(demo.stop)
        demo.start(*flags)
        return demo

    def sparkplug(self, broker: Broker, node: str = "cell") -> Host:
        host = Host(self.folder, broker.port, node=node)
        self.callback(host.stop)
        return host

    def relay(self, port: int, answer_to_5: bytes | None = None) -> Relay:
        relay = Relay(port, answer_to_5)
        self.callback(relay.stop)
        return relay

    def packet_relay(self, port: int, rule: Callable[[Packet], Fate] | None = None) -> PacketRelay:
        relay = PacketRelay(port, rule)
        self.callback(relay.stop)
        return relay

    def proxy(self, place: str, port: int, login: str) -> Proxy:
        proxy = Proxy(place, port, login)
        self.callback(proxy.stop)
        return proxy

    def mqtt(self, broker: Broker | int, **options: Any) -> Mqtt:
        """Connects to a broker's first listener, or to a port."""
        client = Mqtt(broker if isinstance(broker, int) else broker.port, **options)
        self.callback(client.stop)
        return client

    def opcua(self, gateway: Gateway, certificate: Identity | None = None, **options: Any) -> OpcUa:
        """Connects to a gateway whose `opcua` section came from `open_section` or `secure_section`."""
        client = OpcUa(gateway.opcua_url, certificate, **options)
        self.callback(client.close)
        return client
