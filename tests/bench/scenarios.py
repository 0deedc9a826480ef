"""The scenarios. To add one, write a function that yields figures, and list it in SCENARIOS."""

import json
import random
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

from harness.api import Api
from harness.gateway import users
from harness.simulator import Simulator

from .bench import ADDRESSES, OPEN_OPCUA, WARM_UP, Bench, OneLine, Window, every_interface, plant
from .changeover import changeover
from .clients import Arrival, opcua_positions
from .console import console
from .ethernet import ethernet
from .figures import Figure, percentile
from .flood import stop_to_drive
from .floor import floor
from .growth import growth
from .listening import listening
from .metered import metered
from .outbox import backlog
from .records import disk, search, trend
from .scale import scale, tenfold
from .wire import (
    TURNAROUND,
    WIRE_LIMIT,
    Exchange,
    Wire,
    scan_times,
    st_servo_position,
    st_servo_scan,
    vpv_scan,
)

POSITIONS = "drivegate/cell/+/status/position"


def share(scans: dict[int, list[float]], window: Window) -> float:
    return sum(map(len, scans.values())) / window.seconds / WIRE_LIMIT


def longest_wait(scans: dict[int, list[float]], window: Window) -> float:
    padded = ([window.start, *times, max([window.end, *times])] for times in scans.values())
    return 1000 * max(later - earlier for times in padded for earlier, later in pairwise(times))


def latency(to: str, exchanges: Sequence[Exchange], arrivals: Iterable[Arrival], p99: float) -> list[Figure]:
    """A spinning drive never gives one position twice, so a position names its reply."""
    scans = [(address, scan) for scan in exchanges if (address := st_servo_scan(scan))]
    replied = {(f"d0-{address}", st_servo_position(scan)): scan.answered for address, scan in scans}
    first = {(device, position): at for at, device, position in reversed(list(arrivals))}
    delays = [1000 * (first[key] - at) for key, at in replied.items() if key in first]
    return [
        Figure(f"Reply to {to}, median", percentile(delays, 50), "ms", 2),
        Figure(f"Reply to {to}, p99", percentile(delays, 99), "ms", 2, at_most=p99),
        Figure("Positions that arrived", 100 * len(delays) / len(replied), "%"),
    ]


def full_line(bench: Bench) -> Iterator[Figure]:
    """8 ST-Servos on one line, flat out, published to Mosquitto"""
    line, subscriber = OneLine(bench), bench.subscriber(POSITIONS)
    window = bench.measure(line.gateway)
    time.sleep(0.5)
    exchanges = line.exchanges(window)
    scans = scan_times(exchanges, st_servo_scan, ADDRESSES)
    gaps = [
        1000 * (later.asked - earlier.answered) for earlier, later in pairwise(exchanges) if earlier.reply
    ]
    yield Figure(f"Share of the wire limit, {WIRE_LIMIT:.1f} scans/s", share(scans, window), "", 3, 0.98)
    yield Figure("Shortest gap", min(gaps), "ms", 3, at_least=1.75)
    yield Figure("Median gap", percentile(gaps, 50), "ms", 3)
    yield Figure("CPU, of one core", window.cpu_percent, "%", at_most=2)
    yield Figure("Peak memory, without OPC UA", window.peak_mebibytes, "MiB", at_most=14)
    yield Figure("Memory that is no mapped file, at the end", window.own_mebibytes, "MiB")
    yield from latency("MQTT subscriber", exchanges, subscriber.positions(), 2)


def dead_drives(bench: Bench) -> Iterator[Figure]:
    """the same, with 2 of the 8 dead"""
    line, dead = OneLine(bench), (3, 4)
    for address in dead:
        line.simulator.obey(f"{address} dead")
    time.sleep(5)
    window = bench.measure(line.gateway)
    scans = scan_times(line.exchanges(window), st_servo_scan, set(ADDRESSES) - set(dead))
    yield Figure("Share of the wire limit", share(scans, window), "", 3, at_least=0.95)
    yield Figure("Longest wait between a drive's scans", longest_wait(scans, window), "ms", 0, at_most=200)


def commands(bench: Bench) -> Iterator[Figure]:
    """the same full line, with a parameter written over MQTT about 8 times a second"""
    line, client = OneLine(bench), bench.subscriber("drivegate/cell/+/reply")
    chance = random.Random(1)
    sent: list[tuple[float, bytes]] = []

    def write() -> None:
        address, value = chance.choice(ADDRESSES), len(sent) % 1000
        sent.append((time.monotonic(), bytes([address, 6, 0x01, 0x0A]) + value.to_bytes(2)))
        client.client.publish(f"drivegate/cell/d0-{address}/set/0x010A", str(value))
        time.sleep(chance.uniform(0.075, 0.175))

    window = bench.measure(line.gateway, write)
    time.sleep(0.5)
    writes = [each for each in line.wire.exchanges(window.start, time.monotonic()) if each.request[1] == 6]
    arrived = ((at, [each.asked for each in writes if each.request[:6] == frame]) for at, frame in sent)
    delays = [1000 * (min(later) - at) for at, times in arrived if (later := [t for t in times if t >= at])]
    done = sum(json.loads(reply.payload)["result"] == "ok" for _, reply in client.messages)
    yield Figure("MQTT command to drive, median", percentile(delays, 50), "ms", at_most=8)
    yield Figure("MQTT command to drive, p99", percentile(delays, 99), "ms")
    yield Figure("Commands answered `ok`", 100 * done / len(sent), "%")


def opcua(bench: Bench) -> Iterator[Figure]:
    """the same full line, with an OPC UA client at a publishing interval of 10 ms"""
    line = OneLine(bench, opcua=OPEN_OPCUA)
    with opcua_positions(line.gateway.opcua_url, list(line.gateway.config["devices"]), 10) as arrivals:
        time.sleep(1)
        window = bench.measure(line.gateway)
        time.sleep(0.5)
    yield from latency("OPC UA client", line.exchanges(window), arrivals, 15)
    yield Figure("CPU, of one core", window.cpu_percent, "%")
    yield Figure("Peak memory", window.peak_mebibytes, "MiB")


def moving(bench: Bench) -> Iterator[Figure]:
    """one of the 8 moving, with poll = 250ms and poll_moving = 0ms"""
    line = OneLine(bench, spinning=[1], device={"poll": "250ms", "poll_moving": "0ms"})
    window = bench.measure(line.gateway)
    scans = scan_times(line.exchanges(window), st_servo_scan, ADDRESSES)
    yield Figure("Scans of the moving drive", len(scans.pop(1)) / window.seconds, "/s", at_least=50)
    yield Figure("Scans of the slowest other", min(map(len, scans.values())) / window.seconds, "/s")


def default_poll(bench: Bench) -> Iterator[Figure]:
    """one of the 8 moving, with poll and poll_moving left at their defaults"""
    line = OneLine(bench, spinning=[1], device={"poll": "100ms"})
    window = bench.measure(line.gateway)
    scans = scan_times(line.exchanges(window), st_servo_scan, ADDRESSES)
    yield Figure("Scans of the moving drive", len(scans.pop(1)) / window.seconds, "/s")
    yield Figure("Scans of the slowest other", min(map(len, scans.values())) / window.seconds, "/s")


def slow_line(bench: Bench) -> Iterator[Figure]:
    """2 ST-Servos flat out at 9600 baud"""
    simulator = Simulator(bench.folder, "slow", "st-servo-ntl", "--address", "1-2", baud=9600)
    bench.own(simulator)
    addresses, character = range(1, 3), 10 / 9600
    gateway = bench.gateway(**plant([simulator], addresses, poll="0ms", poll_parameters="1h"))
    wire = Wire(simulator)
    # The first sweep takes half of the wire until it ends.
    time.sleep(6 * WARM_UP)
    window = bench.measure(gateway)
    scans = sum(
        map(len, scan_times(wire.exchanges(window.start, window.end), st_servo_scan, addresses).values())
    )
    limit = 1 / ((8 + 83 + 3.5) * character + TURNAROUND)
    yield Figure(f"Share of the wire limit, {limit:.1f} scans/s", scans / window.seconds / limit, "", 3)
    yield Figure("CPU, of one core", window.cpu_percent, "%")


def reload(bench: Bench) -> Iterator[Figure]:
    """the full line, while a second line of 8 is added and removed by a reload about twice a second"""
    line, other = OneLine(bench), bench.simulator("st-servo-ntl", "--address", "1-8")
    config, reloads = line.gateway.config, 0
    alone = {key: config[key] for key in ("lines", "devices")}
    both = {key: added | alone[key] for key, added in plant([line.simulator, other], ADDRESSES).items()}

    def change() -> None:
        nonlocal reloads
        config.update(alone if reloads % 2 else both)
        line.gateway.reload()
        reloads += 1
        time.sleep(0.4)

    window = bench.measure(line.gateway, change)
    scans = scan_times(line.exchanges(window), st_servo_scan, ADDRESSES)
    yield Figure("Reloads", reloads, "", 0)
    yield Figure("Share of the wire limit, on the untouched line", share(scans, window), "", 3)
    # A drive's turn comes every 91 ms, so one missed scan would double the wait.
    yield Figure("Longest wait between a drive's scans", longest_wait(scans, window), "ms", 0, at_most=180)


def shutdown(bench: Bench) -> Iterator[Figure]:
    """SIGTERM during a jog, with every interface on; then the same with a dead drive and a stalled broker"""
    for is_stuck, name in [
        (False, "Exit after SIGTERM, during a jog"),
        (True, "The same, when nothing answers"),
    ]:
        simulator, relay = bench.simulator("st-servo-ntl"), bench.relay(bench.mosquitto.port)
        gateway = bench.gateway(
            **plant([simulator], range(1, 2), allow=["motion"]),
            **every_interface(relay.url),
            users=users(),
        )
        for interface in ("mqtt", "sparkplug"):
            gateway.until_metric(1, f"drivegate_{interface}_connected")
        if (reply := Api(gateway.url, "operator").call("d0-1", "jog", direction=1))["result"] != "ok":
            raise RuntimeError(reply)
        if is_stuck:
            simulator.obey("1 dead")
            relay.upstream.clear()
        start = time.monotonic()
        gateway.stop()
        yield Figure(name, time.monotonic() - start, "s", 2, at_most=3)


def vpv(bench: Bench) -> Iterator[Figure]:
    """16 working VPVs on one line at 115200 8N2, with the default intervals"""
    stations = range(1, 17)
    simulator = bench.simulator("vpv", "--address", "1-16", "--work")
    wire = Wire(simulator)
    gateway = bench.gateway(**plant([simulator], stations), mqtt={"url": bench.mosquitto.url})
    started = time.monotonic()
    for seconds, when in [(10, "from 10 s into the first sweep"), (70, "after the first sweep")]:
        time.sleep(max(0, started + seconds - time.monotonic()))
        window = bench.measure(gateway)
        scans = scan_times(wire.exchanges(window.start, window.end), vpv_scan, stations)
        slowest = min(map(len, scans.values())) / window.seconds
        yield Figure(f"Scans of the slowest of 16, {when}", slowest, "/s", 2, at_least=4)


SCENARIOS: dict[str, Callable[[Bench], Iterable[Figure]]] = {
    "full-line": full_line,
    "floor": floor,
    "dead-drives": dead_drives,
    "commands": commands,
    "stop-to-drive": stop_to_drive,
    "opcua": opcua,
    "moving": moving,
    "default-poll": default_poll,
    "slow-line": slow_line,
    "changeover": changeover,
    "reload": reload,
    "shutdown": shutdown,
    "vpv": vpv,
    "scale": scale,
    "tenfold": tenfold,
    "ethernet": ethernet,
    "listening": listening,
    "backlog": backlog,
    "metered": metered,
    "disk": disk,
    "search": search,
    "trend": trend,
    "growth": growth,
    "console": console,
}
