"""HistoryRead over an encrypted connection with asyncua."""

import datetime

from asyncua import ua

from harness.gateway import users
from harness.opcua import node_id, secure_section, trusted
from harness.opcua_filter import event_filter, field, literal
from harness.process import until
from harness.site import one_drive

POSITION = "drive/status/position"
HOUR = datetime.timedelta(hours=1)


def history(client, node, details, point=None, release=False):
    wanted = ua.HistoryReadValueId(NodeId=node_id(node), ContinuationPoint=point)
    return client.read_history(details, wanted, release=release)[0]


def pages(client, node, details):
    result = history(client, node, details)
    while True:
        result.StatusCode.check()
        yield getattr(result.HistoryData, "DataValues", None) or getattr(result.HistoryData, "Events", [])
        if not result.ContinuationPoint:
            return
        result = history(client, node, details, result.ContinuationPoint)


def test_history_is_read_in_pages_after_a_restart(site):
    config = one_drive(site.simulator("st-servo-ntl", "--address", "1,2"), history="1d")
    config["devices"]["other"] = {"line": "bus", "profile": "st-servo-ntl", "address": 2}
    gateway = site.gateway(**config, users=users(), opcua=secure_section(site.folder))
    certificate = trusted(gateway)
    client, now = site.opcua(gateway, certificate, user="operator"), datetime.datetime.now(datetime.UTC)

    def raw(start=now - HOUR, end=now + HOUR, count=0, bounds=False):
        found = list(pages(client, POSITION, ua.ReadRawModifiedDetails(False, start, end, count, bounds)))
        assert count == 0 or all(len(page) <= count for page in found)
        return [
            (value.SourceTimestamp, value.Value.Value, value.StatusCode.name)
            for page in found
            for value in page
        ]

    targets = [100, 200, 300]
    for target in targets:
        assert client.call("drive", "set_position", target) == "Good"
        until(lambda target=target: target in [value for _, value, _ in raw()])
    assert gateway.stop() == 0
    gateway.start()
    client = site.opcua(gateway, certificate, user="viewer")
    until(lambda: len(raw()) == 6)

    values = raw()
    good, gap = [(value, "Good") for value in (0, *targets)], (None, "BadNoCommunication")
    assert [value[1:] for value in values] == [*good, gap, (300, "Good")]
    assert raw(count=1) == raw(count=4) == values
    assert (
        raw(now + HOUR, now - HOUR, count=2) == raw(ua.get_win_epoch(), now + HOUR, count=2) == values[::-1]
    )
    second, fourth, moment = values[1][0], values[3][0], datetime.timedelta(microseconds=1)
    assert raw(second, fourth) == values[1:3]
    assert raw(second, fourth, bounds=True) == raw(second + moment, fourth - moment, 1, True) == values[1:4]
    assert raw(fourth - moment, second + moment, 2, True) == values[3:0:-1]
    assert raw(bounds=True) == [
        (now - HOUR, None, "BadBoundNotFound"),
        *values,
        (now + HOUR, None, "BadBoundNotFound"),
    ]

    commands = event_filter((ua.FilterOperator.Like, field("Message"), literal("set_position%")))
    found = list(pages(client, "drive", ua.ReadEventDetails(2, now - HOUR, now + HOUR, commands)))
    assert [len(page) for page in found] == [2, 1]
    texts = [event.EventFields[2].Value.Text.split(":")[0] for page in found for event in page]
    assert texts == [f"set_position(position={target})" for target in targets]

    details = ua.ReadRawModifiedDetails(False, now - HOUR, now + HOUR, 1, False)
    point = history(client, POSITION, details).ContinuationPoint
    assert history(client, POSITION, details, point, release=True).StatusCode.is_good()
    assert history(client, POSITION, details, point).StatusCode.name == "BadContinuationPointInvalid"
    assert (
        history(client, "other/status/position", details).StatusCode.name == "BadHistoryOperationUnsupported"
    )
    assert [client.read(f"{device}/status/position", "Historizing") for device in ("drive", "other")] == [
        True,
        False,
    ]
