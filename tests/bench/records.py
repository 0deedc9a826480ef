"""What the records cost the disk, and how fast they are read."""

import re
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlencode

from asyncua import ua

from harness.gateway import Gateway
from harness.process import ROOT, until
from harness.records import add_entries
from harness.site import one_drive

from .bench import ADDRESSES, OPEN_OPCUA, Bench, plant
from .figures import Figure, percentile

DAY = 86_400
ENTRIES = 1_000_000


def written(gateway: Gateway) -> int:
    return int(
        re.findall(r"^write_bytes: (\d+)", Path(f"/proc/{gateway.pid}/io").read_text(), re.MULTILINE)[0]
    )


def history_bytes(gateway: Gateway) -> int:
    """The pages in use of a stopped gateway's history."""
    [row] = gateway.rows(
        "history",
        "SELECT (page_count - freelist_count) * page_size AS used "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size",
    )
    return int(row["used"])


def disk(bench: Bench) -> Iterator[Figure]:
    """one ST-Servo at rest, and 8 at work with history, with Mosquitto up, for ten times the usual time"""
    mqtt = {"url": bench.mosquitto.url}
    resting = bench.gateway(**plant([bench.simulator("st-servo-ntl")], range(1, 2)), name="rest", mqtt=mqtt)
    simulator = bench.simulator("st-servo-ntl", "--address", "1-8", "--work")
    working = bench.gateway(**plant([simulator], ADDRESSES, history="7d"), mqtt=mqtt)
    if not written(working):
        raise RuntimeError(f"{bench.folder} is on no disk; set TMPDIR")
    # The first sweep of the parameters is saved once. A stop packs the values, so that their room shows.
    time.sleep(15)
    working.stop()
    empty, restarted = history_bytes(working), time.monotonic()
    working.start()
    time.sleep(15)
    before, seconds = [written(resting), written(working)], 10 * bench.seconds
    time.sleep(seconds)
    a_day = [
        (written(gateway) - start) * DAY / seconds / 1e6
        for gateway, start in zip([resting, working], before, strict=True)
    ]
    working.stop()
    a_week = (history_bytes(working) - empty) * 7 * DAY / (time.monotonic() - restarted)
    yield Figure("Written for one drive at rest", a_day[0], "MB a day", 0, at_most=50)
    yield Figure("Written for 8 at work, with history", a_day[1], "MB a day", 0, at_most=1000)
    yield Figure("Room for a week of their history", a_week / 2**20, "MiB", 0, at_most=256)


def search(bench: Bench) -> Iterator[Figure]:
    """a page of 100 from a journal of a million entries; the slowest filter's median"""
    gateway = bench.gateway(journal={"max_size": "1GiB"})
    gateway.stop()
    add_entries(gateway, ENTRIES)
    gateway.start()
    until(
        lambda: gateway.rows(
            "journal",
            "SELECT 1 FROM blocks WHERE last > (SELECT max(id) FROM entries WHERE kind = 'command') - 2000",
        ),
        "the summaries",
        600,
    )

    def median(query: dict[str, str]) -> float:
        times = []
        for _ in range(9):
            start = time.monotonic()
            if (answer := gateway.get(f"/api/v1/journal?{urlencode(query)}"))[0] != 200:
                raise RuntimeError(answer)
            times.append(1000 * (time.monotonic() - start))
        return percentile(times, 50)

    long_ago = time.strftime("%FT%TZ", time.gmtime(time.time() - 0.9 * ENTRIES))
    searches: dict[str, list[dict[str, str]]] = {
        "One filter that many entries pass": [
            {"device": "d7"},
            {"user": "user3"},
            {"parameter": "parameters/group/p4"},
            {"text": "p49 "},
            {"to": long_ago},
        ],
        "One that none passes": [
            {"device": "x"},
            {"user": "x"},
            {"kinds": "offline"},
            {"parameter": "parameters/x"},
            {"text": "overload"},
        ],
        "Device and user together": [{"device": "d7", "user": "user3"}],
        "Three filters that pass only apart": [
            {"device": "d7", "user": "user3", "parameter": "parameters/group/p4"}
        ],
        "A text of common pieces, in one entry": [{"text": "= 123456"}],
    }
    for name, queries in searches.items():
        yield Figure(name, max(map(median, queries)), "ms", at_most=50)


def trend(bench: Bench) -> Iterator[Figure]:
    """a day of one point in 1,000 intervals over OPC UA, from a week of history"""
    gateway = bench.gateway(**one_drive(bench.simulator(), history="30d"), opcua=OPEN_OPCUA)
    gateway.stop()
    # Format 1 has a row for each value, and the gateway packs them as it would have stored them.
    for file in gateway.data_dir.glob("history.sqlite*"):
        file.unlink()
    copy = shutil.copy(ROOT / "tests/fixtures/site-format-1/data/history.sqlite", gateway.data_dir)
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(days=8)
    with closing(sqlite3.connect(copy)) as sql, sql:
        [(series,)] = sql.execute("SELECT id FROM series WHERE path = 'status/position'")
        rows = ((series, (int(start.timestamp()) + n) * 10**6, n * 37 % 10_000) for n in range(7 * DAY))
        sql.execute("DELETE FROM samples")
        sql.executemany("INSERT INTO samples VALUES (?, ?, ?, 0)", rows)
    gateway.start()
    client = bench.opcua(gateway)

    def read(aggregate: str) -> list[ua.DataValue]:
        function = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{aggregate}"))
        day = start + timedelta(days=6), start + timedelta(days=7)
        details = ua.ReadProcessedDetails(*day, DAY, [function], ua.AggregateConfiguration(True))
        [result] = client.read_history(
            details, "drive/status/position", timestamps=ua.TimestampsToReturn.Source
        )
        return list(result.HistoryData.DataValues) if result.StatusCode.is_good() else []

    def median(aggregate: str) -> float:
        times = []
        for _ in range(9):
            began = time.monotonic()
            if len(read(aggregate)) != 1000:
                raise RuntimeError(f"{aggregate} is not whole")
            times.append(1000 * (time.monotonic() - began))
        return percentile(times, 50)

    until(lambda: sum(each.Value.Value or 0 for each in read("Count")) == DAY, "the packing", 600)
    aggregates = "Minimum Maximum Average TimeAverage Count Start End Interpolative".split()
    yield Figure(
        "A day of 86,400 values, in 1,000 intervals", max(map(median, aggregates)), "ms", 0, at_most=200
    )
