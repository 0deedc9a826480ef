"""HistoryRead at given times and processed (OPC 10000-11 and -13), held against the raw values."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple

import pytest
from asyncua import ua

from harness.opcua import node_id, open_section
from harness.process import PATIENCE, until
from harness.site import Site, one_drive

POSITION, FAULT = "drive/status/position", "drive/status/fault"
LOST, UNCERTAIN, NO_DATA = "BadNoCommunication", "UncertainDataSubNormal", "BadNoData"
TICK, MS, HOUR = timedelta(microseconds=1), timedelta(milliseconds=1), timedelta(hours=1)
NEVER = ua.get_win_epoch()
# The historian's bits of a status, with the info type that announces them.
RAW, CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = 0, 0x401, 0x402, 0x404, 0x410
AGGREGATES = [
    *["Minimum", "Maximum", "Average", "Count", "Start", "End", "Interpolative", "TimeAverage"],
    *["Minimum2", "Maximum2", "Range2", "TimeAverage2", "Total2", "DurationBad"],
]

pytestmark = pytest.mark.xdist_group("opcua_trends")


class Row(NamedTuple):
    time: datetime
    value: Any
    status: str
    bits: int = RAW


def rows(result):
    result.StatusCode.check()
    return [
        Row(
            each.SourceTimestamp,
            each.Value.Value,
            ua.StatusCode(each.StatusCode.value & ~0xFFFF).name,
            each.StatusCode.value & 0xFFFF,
        )
        for each in result.HistoryData.DataValues
    ]


def raw(client, node):
    return rows(client.read_history(ua.ReadRawModifiedDetails(False, NEVER, NEVER, 0, False), node)[0])


def processed(start, end, interval, *names):
    functions = [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}")) for name in names]
    return ua.ReadProcessedDetails(start, end, interval / MS, functions)


def trends(client, node, start, end, interval, names=AGGREGATES):
    """Each aggregate of one node, from one request."""
    results = client.read_history(processed(start, end, interval, *names), *[node] * len(names))
    return dict(zip(names, map(rows, results), strict=True))


def holding(stored, time):
    return [row for row in stored if row.time <= time][-1]


def expected(name, stored, start, end):
    """The value and the status of a stepped variable's aggregate, in an interval within its data."""
    early, late = sorted((start, end))
    within = [row for row in stored if early <= row.time <= late and row.time != end]
    numbers = [row.value for row in within if row.status == "Good"]
    usable = [row for row in stored if row.status == "Good"]
    edges = sorted({early, late, *(row.time for row in within)})
    steps = [(holding(stored, left).value, (right - left).total_seconds()) for left, right in pairwise(edges)]
    known = [(value, seconds) for value, seconds in steps if value is not None]
    by_count = "Good" if len(numbers) == len(within) else UNCERTAIN if numbers else "Bad"
    by_time = "Good" if known == steps else UNCERTAIN

    def on_the_line(time):
        left, right = next(pair for pair in pairwise(usable) if pair[0].time <= time <= pair[1].time)
        return left.value + (right.value - left.value) * ((time - left.time) / (right.time - left.time))

    match name:
        case "Count":
            return None if by_count == "Bad" else len(numbers), by_count
        case "Start" | "End" if within:
            return within[0 if name == "Start" else -1][1:3]
        case "Minimum" | "Maximum" if numbers:
            return (min if name == "Minimum" else max)(numbers), by_count
        case "Average" if numbers:
            return sum(numbers) / len(numbers), by_count
        case "Interpolative":
            return holding(usable, start).value, "Good" if holding(stored, start) in usable else UNCERTAIN
        case "TimeAverage":
            area = sum(
                (on_the_line(a) + on_the_line(b)) / 2 * ((b - a) / (late - early)) for a, b in pairwise(edges)
            )
            losses = [row.time for row in stored if row not in usable]
            spans = [(a.time, b.time) for a, b in pairwise(usable) if a.time < late and early < b.time]
            return area, UNCERTAIN if any(a < loss < b for a, b in spans for loss in losses) else "Good"
        case "Minimum2" | "Maximum2" | "Range2" if known:
            values = [value for value, _ in known] + numbers
            low, high = min(values), max(values)
            return {"Minimum2": low, "Maximum2": high, "Range2": high - low}[name], by_time
        case "Minimum2" | "Maximum2" if numbers:
            return None, "Bad"
        case "TimeAverage2" | "Total2" if known:
            total = sum(value * seconds for value, seconds in known)
            return total if name == "Total2" else total / sum(seconds for _, seconds in known), by_time
        case "DurationBad":
            return sum(seconds for value, seconds in steps if value is None) * 1000, "Good"
    return None, NO_DATA


def check(found, stored, start, end, interval):
    step = interval if start < end else -interval
    edges = [*(start + step * n for n in range(-(-abs(end - start) // interval))), end]
    for name, results in found.items():
        assert len(results) == len(edges) - 1, name
        for row, (first, last) in zip(results, pairwise(edges), strict=True):
            value, status = expected(name, stored, first, last)
            about = (name, first, last, stored)
            assert (row.value, row.status) == (
                pytest.approx(value, abs=1e-6) if isinstance(value, float) else value,
                status,
            ), about
            assert row.time == first or (
                name in ("Start", "End") and row[:3] in [each[:3] for each in stored]
            ), about


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """A drive that has moved, tripped, fallen silent, come back, and outlived a run of the gateway."""
    with Site(tmp_path_factory.mktemp("trends")) as site:
        simulator = site.simulator()
        gateway = site.gateway(**one_drive(simulator, history="1d"), opcua=open_section(site.folder))
        client = site.opcua(gateway)

        def until_stored(value):
            until(lambda: [row.value for row in raw(client, POSITION)[-1:]] == [value], f"{value} is stored")

        def move(position):
            assert client.call("drive", "set_position", position) == "Good"
            client.until(POSITION, position)

        client.until(POSITION, 0)
        move(400)
        simulator.obey("1 alarm 3")
        client.until(FAULT, True)
        monitored = client.subscribe([POSITION])
        simulator.obey("1 dead")
        losses = [monitored.until(POSITION, status=LOST), client.until(POSITION, status=LOST)]
        simulator.obey("1 alive")
        client.until(POSITION, 400)
        assert client.call("drive", "reset_fault") == "Good"
        move(-200)
        assert gateway.stop() == 0
        gateway.start()
        client = site.opcua(gateway)
        client.until(POSITION, -200)
        move(100)
        until_stored(100)
        until(lambda: raw(client, FAULT)[-1].status == "Good")
        stored = raw(client, POSITION)
        # The last value holds only as far as the drive's latest reply.
        for node in (POSITION, FAULT):
            until(lambda node=node: client.until(node).SourceTimestamp > stored[-1].time + MS)
        yield SimpleNamespace(gateway=gateway, client=client, stored=stored, losses=losses)


def test_a_gap_begins_when_the_live_value_turned_bad(past):
    silence, restart = (row for row in past.stored if row.status != "Good")
    assert (silence[1:], restart[1:]) == ((None, LOST, RAW),) * 2
    assert [(each.SourceTimestamp, each.Value.Value) for each in past.losses] == [(silence.time, None)] * 2
    assert holding(past.stored, silence.time - TICK).value == 400


@pytest.mark.parametrize("simple", [True, False])
def test_a_value_at_a_given_time_is_the_one_that_held(past, simple):
    first, last = past.stored[0], past.stored[-1]
    wanted = [*past.stored, Row(first.time - TICK, None, NO_DATA)]
    for row, after in pairwise(past.stored):
        time = row.time + (after.time - row.time) / 2
        if row.status == "Good":
            wanted.append(Row(time, row.value, "Good", INTERPOLATED))
        elif simple:
            wanted.append(Row(time, None, NO_DATA))
        else:
            wanted.append(Row(time, holding(past.stored, row.time - TICK).value, UNCERTAIN, INTERPOLATED))
    reply = past.client.until(POSITION).SourceTimestamp
    future = datetime.now(UTC) + HOUR
    wanted.append(Row(reply - TICK, last.value, "Good", INTERPOLATED))
    wanted.append(Row(future, None, NO_DATA) if simple else Row(future, last.value, UNCERTAIN, INTERPOLATED))
    [result] = past.client.read_history(ua.ReadAtTimeDetails([row.time for row in wanted], simple), POSITION)
    assert rows(result) == wanted


@pytest.mark.parametrize("node", [POSITION, FAULT])
def test_aggregates_follow_from_the_raw_values_in_both_directions(past, node):
    stored = raw(past.client, node)
    assert len({row.value for row in stored}) >= 3
    early, late = stored[0].time, stored[-1].time
    for parts in (1, 3, 40):
        interval = (late - early) // parts + TICK
        for start, end in ((early, late), (late, early)):
            check(trends(past.client, node, start, end, interval), stored, start, end, interval)
    for row, after in pairwise(stored):
        interval = after.time - row.time
        for start, end in ((row.time, after.time), (after.time, row.time)):
            check(trends(past.client, node, start, end, interval), stored, start, end, interval)


def test_a_result_has_its_points_type_and_says_how_it_came_about(past):
    first, last = past.stored[0].time, past.stored[-1].time
    types = ua.VariantType
    for node, own in ((POSITION, types.Int32), (FAULT, types.Boolean)):
        wanted = {"Minimum": own, "Maximum2": own, "Interpolative": own}
        wanted |= {"Count": types.Int32, "Average": types.Double, "TimeAverage2": types.Double}
        results = past.client.read_history(
            processed(first + MS, last, timedelta(), *wanted), *[node] * len(wanted)
        )
        found = [each.HistoryData.DataValues[0].Value for each in results]
        assert [each.VariantType for each in found] == list(wanted.values())

    def bits(start, end, interval, *names):
        found = trends(past.client, POSITION, start, end, interval, names)
        return [[row.bits for row in found[name]] for name in names]

    second = past.stored[1].time
    half = (second - first) // 2
    assert bits(
        first, first + 2 * half, half, "Minimum", "Minimum2", "Interpolative", "TimeAverage2", "Count"
    ) == [
        [RAW, RAW],
        [RAW, INTERPOLATED],
        [RAW, INTERPOLATED],
        [CALCULATED, CALCULATED],
        [CALCULATED, CALCULATED],
    ]
    assert bits(first, second, half + MS, "TimeAverage2") == [[CALCULATED, CALCULATED | PARTIAL]]
    assert bits(first - half, first + half, timedelta(), "Count") == [[CALCULATED | PARTIAL]]
    assert [row.value for row in past.stored].count(-200) == 2
    assert bits(first, last, timedelta(), "Minimum") == [[CALCULATED | MULTIPLE]]
    before = trends(past.client, POSITION, first - 2 * HOUR, first, HOUR)
    assert {row[1:] for results in before.values() for row in results} == {(None, NO_DATA, RAW)}


@pytest.mark.parametrize("backwards", [False, True])
def test_several_nodes_come_in_pages_of_1000_intervals(past, backwards):
    nodes = {POSITION: "TimeAverage2", FAULT: "Maximum2"}
    stored = {node: raw(past.client, node) for node in nodes}
    early, late = max(each[0].time for each in stored.values()), past.stored[-1].time
    interval = (late - early) // 2100
    start, end = (early + 2100 * interval, early) if backwards else (early, early + 2100 * interval)
    details = processed(start, end, interval, *nodes.values())
    pages = [past.client.read_history(details, *nodes)]
    while pages[-1][0].ContinuationPoint:
        points = [each.ContinuationPoint for each in pages[-1]]
        wanted = [
            ua.HistoryReadValueId(node_id(node), ContinuationPoint=point)
            for node, point in zip(nodes, points, strict=True)
        ]
        pages.append(past.client.read_history(details, *wanted))
    for place, (node, name) in enumerate(nodes.items()):
        found = [rows(page[place]) for page in pages]
        assert [len(page) for page in found] == [1000, 1000, 100]
        joined = [row for page in found for row in page]
        check({name: joined}, stored[node], start, end, interval)
        assert not [row for row in joined if row.bits & PARTIAL == PARTIAL]


def test_the_last_stored_value_holds_while_a_newer_change_is_unwritten(past):
    client, node = past.client, "drive/status/enabled"
    last = raw(client, node)[-1]
    assert last[1:3] == (False, "Good")
    start, end = last.time + MS, last.time + 101 * MS
    until(lambda: client.until(node).SourceTimestamp > end + 500 * MS)
    with closing(sqlite3.connect(past.gateway.data_dir / "history.sqlite", timeout=PATIENCE)) as file:
        # The lock keeps the change out of the file.
        file.execute("BEGIN IMMEDIATE")
        assert client.call("drive", "enable") == "Good"
        client.until(node, True)
        found = trends(client, node, start, end, 50 * MS, ["TimeAverage2"])
        assert raw(client, node)[-1] == last
    assert found["TimeAverage2"] == [Row(time, 0, "Good", CALCULATED) for time in (start, start + 50 * MS)]


def test_what_cannot_be_served_is_the_result_of_its_node(past):
    start, end = past.stored[0].time, past.stored[-1].time

    def statuses(details, *nodes, **options):
        return [
            each.StatusCode.name
            for each in past.client.read_history(details, *nodes or [POSITION], **options)
        ]

    def count(*names, start=start, end=end, interval=HOUR, **fields):
        details = processed(start, end, interval, *names or ["Count"])
        for name, value in fields.items():
            setattr(details, name, value)
        return details

    position = node_id(POSITION)
    nodes = {
        "Good": POSITION,
        "BadNodeIdUnknown": "drive/status/nothing",
        "BadHistoryOperationUnsupported": "drive/parameters/position/in_position_zone",
        "BadIndexRangeNoData": ua.HistoryReadValueId(position, IndexRange="1"),
        "BadIndexRangeInvalid": ua.HistoryReadValueId(position, IndexRange="x"),
        "BadDataEncodingUnsupported": ua.HistoryReadValueId(
            position, DataEncoding=ua.QualifiedName("Default XML")
        ),
        "BadContinuationPointInvalid": ua.HistoryReadValueId(position, ContinuationPoint=b"unknown"),
    }
    for details in (count(*["Count"] * len(nodes)), ua.ReadAtTimeDetails([start])):
        assert statuses(details, *nodes.values()) == list(nodes)
    assert statuses(count("Count", "StandardDeviationSample"), POSITION, FAULT) == [
        "Good",
        "BadAggregateNotSupported",
    ]
    assert statuses(count(), POSITION, FAULT) == ["BadAggregateListMismatch"] * 2
    assert statuses(count(), timestamps=ua.TimestampsToReturn.Neither) == ["BadTimestampsToReturnInvalid"]
    contradiction = ua.AggregateConfiguration(False, True, 20, 20, False)
    for details, status in (
        (count(end=start), "BadInvalidArgument"),
        (count(start=NEVER), "BadInvalidArgument"),
        (count(interval=-MS), "BadInvalidArgument"),
        (count(ProcessingInterval=float("nan")), "BadInvalidArgument"),
        (count(AggregateConfiguration=contradiction), "BadAggregateInvalidInputs"),
        (ua.ExtensionObject(), "BadHistoryOperationInvalid"),
        (ua.ReadRawModifiedDetails(True, start, end, 0, False), "BadHistoryOperationUnsupported"),
        (ua.ReadAnnotationDataDetails([start]), "BadHistoryOperationUnsupported"),
        (ua.ReadRawModifiedDetails(False, start - 2 * HOUR, start - HOUR, 0, False), "GoodNoData"),
        (ua.ReadAtTimeDetails([]), "GoodNoData"),
    ):
        assert statuses(details) == [status], details
    assert statuses(ua.ReadEventDetails(0, start, end, ua.EventFilter()), "drive") == [
        "BadEventFilterInvalid"
    ]
