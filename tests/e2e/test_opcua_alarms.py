"""Alarms and Conditions over an encrypted connection with asyncua."""

import pytest
from asyncua import ua

from harness.gateway import users
from harness.opcua import MODEL, node_id, secure_section, trusted
from harness.opcua_filter import event_filter, field, literal
from harness.process import until
from harness.site import one_drive

IDS = ua.ObjectIds
ALARM = node_id("drive/conditions/alarm")
ALARM_TYPE, ENTRY_TYPE = ua.NodeId("DriveAlarmType", MODEL), ua.NodeId("JournalEventType", MODEL)


@pytest.fixture
def plant(site):
    simulator = site.simulator("st-servo-ntl", "--address", "1,2")
    config = one_drive(simulator, history="1d")
    config["devices"]["other"] = {"line": "bus", "profile": "st-servo-ntl", "address": 2}
    gateway = site.gateway(**config, users=users(), opcua=secure_section(site.folder))
    certificate = trusted(gateway)
    return simulator, gateway, lambda role: site.opcua(gateway, certificate, user=role)


def listen(client, source=IDS.Server, kind=ALARM_TYPE, **options):
    """The fields and the where clause are those that asyncua finds by browsing the type."""
    seen = client.subscribe()
    source = node_id(source) if isinstance(source, str) else ua.NodeId(source)
    client.run(seen.subscription.subscribe_events(source, kind, **options))
    return seen


def refresh(client, seen):
    """The conditions that a ConditionRefresh brings."""
    seen.events.clear()
    subscription = ua.Variant(seen.subscription.subscription_id, ua.VariantType.UInt32)
    method = ua.NodeId(IDS.ConditionType_ConditionRefresh)
    client.call_method(ua.NodeId(IDS.ConditionType), method, subscription).StatusCode.check()
    until(lambda: seen.events and seen.events[-1].EventType == ua.NodeId(IDS.RefreshEndEventType))
    assert seen.events[0].EventType == ua.NodeId(IDS.RefreshStartEventType)
    conditions = seen.events[1:-1]
    seen.events.clear()
    return conditions


def acknowledge(client, event_id, condition=ALARM):
    method = ua.NodeId(IDS.AcknowledgeableConditionType_Acknowledge)
    return client.call_method(condition, method, event_id, ua.LocalizedText("seen")).StatusCode.name


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


def test_an_alarm_is_raised_acknowledged_and_cleared_across_a_restart(plant):
    simulator, gateway, log_in = plant
    client = log_in("operator")
    at_server, at_drive, at_other = listen(client), listen(client, "drive"), listen(client, "other")
    variables = client.subscribe(["drive/conditions/alarm/ActiveState/Id", "drive/DeviceHealth"])
    assert refresh(client, at_server) == []
    simulator.obey("1 alarm 3")
    [raised] = until(lambda: at_server.events)
    assert (raised.NodeId, raised.EventType, raised.SourceNode) == (ALARM, ALARM_TYPE, node_id("drive"))
    assert (raised.SourceName, raised.ConditionName, raised.Severity, raised.Code) == (
        "drive",
        "Alarm",
        800,
        3,
    )
    assert raised.Message.Text == client.read("drive/alarms/text")
    assert state(raised) == (True, False, True)
    assert until(lambda: at_drive.events)[0].EventId == raised.EventId
    assert refresh(client, at_other) == []
    variables.until("drive/conditions/alarm/ActiveState/Id", True)
    variables.until("drive/DeviceHealth", 1)

    gateway.kill()
    gateway.start()
    client = log_in("operator")
    seen = listen(client)
    [retained] = refresh(client, seen)
    assert (retained.EventId, retained.Time, state(retained)) == (raised.EventId, raised.Time, state(raised))
    assert acknowledge(log_in("viewer"), raised.EventId) == "BadUserAccessDenied"
    assert acknowledge(client, b"another") == "BadEventIdUnknown"
    assert acknowledge(client, raised.EventId) == "Good"
    assert acknowledge(client, raised.EventId) == "BadConditionBranchAlreadyAcked"
    [acknowledged] = until(lambda: seen.events)
    assert state(acknowledged) == (True, True, True)
    assert (acknowledged.Comment.Text, acknowledged.ClientUserId) == ("seen", "operator")
    assert client.read("drive/status/fault", max_age=0) is True

    assert client.call("drive", "reset_fault") == "Good"
    assert state(until(lambda: seen.events[1:])[0]) == (False, True, False)
    assert refresh(client, seen) == []


def test_silence_is_a_condition_that_stays_until_it_is_acknowledged(plant):
    simulator, _, log_in = plant
    client = log_in("operator")
    seen = listen(client, "other")
    simulator.obey("2 dead")
    [lost] = until(lambda: seen.events)
    assert (lost.ConditionName, state(lost)) == ("Communication", (True, False, True))
    simulator.obey("2 alive")
    until(lambda: seen.events[1:])
    [returned] = refresh(client, seen)
    assert state(returned) == (False, False, True)
    own = node_id("other/conditions/communication/Acknowledge")
    client.call_method(returned.NodeId, own, returned.EventId, ua.LocalizedText("")).StatusCode.check()
    assert state(until(lambda: seen.events)[0]) == (False, True, False)


def test_a_where_clause_picks_events_and_an_unknown_field_keeps_its_place(plant):
    simulator, _, log_in = plant
    client = log_in("operator")
    wanted = event_filter(
        (ua.FilterOperator.And, ua.ElementOperand(1), ua.ElementOperand(2)),
        (ua.FilterOperator.Equals, field("SourceNode"), literal(node_id("other"))),
        (ua.FilterOperator.GreaterThan, field("Severity"), literal(500)),
    )
    picked, entries = listen(client, evfilter=wanted), listen(client, kind=ENTRY_TYPE)
    assert client.call("other", "stop") == "BadUserAccessDenied"
    [command] = until(lambda: entries.events)
    assert (command.Kind, command.User, command.SourceName) == ("command", "operator", "other")
    assert command.Message.Text.startswith("stop(): denied")
    simulator.obey("1 alarm 3")
    client.until("drive/status/fault", True)
    simulator.obey("2 alarm 3")
    [event] = until(lambda: picked.events)
    assert (event.NoSuchField, event.SourceName) == (None, "other")
    with pytest.raises(ua.uaerrors.BadEventFilterInvalid):
        listen(client, evfilter=event_filter((ua.FilterOperator.Not, ua.ElementOperand(0))))


def test_every_alarm_that_a_client_saw_is_in_the_history_once_after_kill_9(plant):
    simulator, gateway, log_in = plant
    seen = listen(log_in("viewer"))

    def storm():
        for code in (1, 2, 3):
            simulator.obey(f"1 alarm {code}")
            count = len(seen.events)
            until(lambda count=count: len(seen.events) > count)
        return len(seen.events) >= 12

    until(storm)
    simulator.obey("1 alarm 4")
    gateway.kill()
    gateway.start()
    client = log_in("viewer")
    kept = [
        event.EventId for event in client.run(client.node("drive").read_event_history(evtypes=ALARM_TYPE))
    ]
    assert kept[: len(seen.events)] == [event.EventId for event in seen.events]
    assert len(set(kept)) == len(kept)
