"""The states and the methods of conditions (OPC 10000-9), with asyncua."""

from datetime import datetime, timedelta

import pytest
from asyncua import ua

from harness.clock import Clock
from harness.gateway import users
from harness.opcua import MODEL, node_id, open_section
from harness.opcua_filter import field
from harness.process import until
from harness.records import journal
from harness.site import Site, one_drive

IDS = ua.ObjectIds
RAISED_AT, ACKED_AT = "ActiveState/TransitionTime", "AckedState/TransitionTime"
SHELVED, LEFT = "ShelvingState/CurrentState", "ShelvingState/UnshelveTime"
STATES = [
    *["EventId", "Time", "Retain", "Quality", "LastSeverity", "Comment", "ClientUserId"],
    *[
        "EnabledState/Id",
        "EnabledState/TransitionTime",
        "ActiveState/Id",
        RAISED_AT,
        "AckedState/Id",
        ACKED_AT,
    ],
    *["SuppressedOrShelved", SHELVED],
]
FIELDS = [*STATES, "EventType", "ConditionName", LEFT]
OF_THE_TYPE = {
    "Acknowledge": IDS.AcknowledgeableConditionType_Acknowledge,
    "AddComment": IDS.ConditionType_AddComment,
    "Enable": IDS.ConditionType_Enable,
    "Disable": IDS.ConditionType_Disable,
    "TimedShelve": IDS.ShelvedStateMachineType_TimedShelve,
    "OneShotShelve": IDS.ShelvedStateMachineType_OneShotShelve,
    "Unshelve": IDS.ShelvedStateMachineType_Unshelve,
}
HOUR_MS = 3_600_000.0
# Each test has a drive of its own. These share a line, in the order of their addresses.
DRIVES = ["timed", "shelved", "disabled", "called", "refused"]

pytestmark = pytest.mark.xdist_group("opcua_conditions")


def plain(value):
    if isinstance(value, ua.LocalizedText):
        return value.Text or ""
    return value.name if isinstance(value, ua.StatusCode) else value


def shows(event, *names):
    return tuple(event[name] for name in names)


def states(event):
    return {name: event[name] for name in STATES}


class Watched:
    """One condition as a client sees it. An event is a dictionary of FIELDS."""

    def __init__(self, gateway, client, device, kind="alarm"):
        self.gateway, self.client, self.device, self.kind = gateway, client, device, kind
        self.path, self.taken = f"{device}/conditions/{kind}", 0
        self.filter = ua.EventFilter([field(name) for name in FIELDS])
        self.seen = client.subscribe()
        client.run(self.seen.subscription.subscribe_events(node_id(device), evfilter=self.filter))

    def own(self, rows):
        events = [dict(zip(FIELDS, (plain(each.Value) for each in row), strict=True)) for row in rows]
        marks = (ua.NodeId(IDS.RefreshStartEventType), ua.NodeId(IDS.RefreshEndEventType))
        return [
            each
            for each in events
            if each["ConditionName"] == self.kind.title() or each["EventType"] in marks
        ]

    def next(self):
        [event, *_] = until(
            lambda: self.own(each.event_fields for each in self.seen.events)[self.taken :],
            f"an event of {self.path}",
        )
        self.taken += 1
        return event

    def refresh(self):
        """What a ConditionRefresh brings. Every earlier event must have been taken."""
        subscription = ua.Variant(self.seen.subscription.subscription_id, ua.VariantType.UInt32)
        method = ua.NodeId(IDS.ConditionType_ConditionRefresh)
        self.client.call_method(ua.NodeId(IDS.ConditionType), method, subscription).StatusCode.check()
        assert self.next()["EventType"] == ua.NodeId(IDS.RefreshStartEventType)
        events = []
        while (event := self.next())["EventType"] != ua.NodeId(IDS.RefreshEndEventType):
            events.append(event)
        return events

    def variables(self, names=STATES):
        values = self.client.read_all([f"{self.path}/{name}" for name in names])
        return {
            name: plain(value.Value.Value if value.StatusCode.is_good() else value.StatusCode)
            for name, value in zip(names, values, strict=True)
        }

    def agrees_with(self, event):
        """Whether its variables and a refresh say what this event said."""
        assert self.variables() == states(event)
        assert [states(each) for each in self.refresh()] == [states(event)] * event["Retain"]
        return True

    def result(self, name, *inputs, client=None):
        inputs = [ua.LocalizedText(each) if isinstance(each, str) else each for each in inputs]
        return (client or self.client).call_method(node_id(self.path), ua.NodeId(OF_THE_TYPE[name]), *inputs)

    def call(self, name, *inputs, client=None):
        return self.result(name, *inputs, client=client).StatusCode.name

    def do(self, name, *inputs):
        """Calls a method, and returns the event that tells of it."""
        assert self.call(name, *inputs) == "Good"
        return self.next()

    def entries(self):
        return [
            each for each in journal(self.gateway, device=self.device) if each.get("condition") == self.kind
        ]

    def journalled(self):
        return [(each["kind"], each.get("user") or "", each.get("detail") or "") for each in self.entries()]

    def history(self):
        details = ua.ReadEventDetails(0, ua.get_win_epoch(), ua.get_win_epoch(), self.filter)
        [result] = self.client.read_history(details, self.device)
        return self.own(event.EventFields for event in result.HistoryData.Events)


class Plant:
    def __init__(self, site):
        self.shared = site.simulator("st-servo-ntl", "--address", f"1-{len(DRIVES)}")
        self.lone = site.simulator()
        usual = {"line": "bus", "profile": "st-servo-ntl", "allow": ["motion"], "poll_parameters": "1h"}
        devices = {name: {**usual, "address": place + 1} for place, name in enumerate(DRIVES)}
        self.gateway = site.gateway(
            lines={"bus": self.shared.line, "lone": self.lone.line},
            devices={**devices, "silent": {**usual, "line": "lone", "address": 1}},
            users=users(),
            opcua=open_section(site.folder, "viewer"),
        )
        self.operator, self.viewer = site.opcua(self.gateway, user="operator"), site.opcua(self.gateway)

    def watch(self, device, kind="alarm"):
        return Watched(self.gateway, self.operator, device, kind)

    def trip(self, device):
        self.shared.obey(f"{DRIVES.index(device) + 1} alarm 3")

    def reset(self, device):
        assert self.operator.call(device, "reset_fault") == "Good"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("conditions")) as site:
        yield Plant(site)


def test_each_state_keeps_its_own_time_and_a_comment_lasts_until_the_next_alarm(plant):
    alarm = plant.watch("timed")
    plant.trip("timed")
    raised = alarm.next()
    began = raised["Time"]
    assert raised["EventType"] == ua.NodeId("DriveAlarmType", MODEL)
    assert shows(raised, RAISED_AT, ACKED_AT, "Quality", "LastSeverity") == (began, began, "Good", 0)
    assert alarm.agrees_with(raised)

    commented = alarm.do("AddComment", raised["EventId"], "ベルト jammed")
    assert commented["Time"] > began and commented["EventId"] != raised["EventId"]
    assert shows(commented, "Comment", "ClientUserId") == ("ベルト jammed", "operator")
    assert shows(commented, RAISED_AT, ACKED_AT, "AckedState/Id") == (began, began, False)
    assert alarm.agrees_with(commented)

    empty = alarm.do("AddComment", raised["EventId"], "")
    assert shows(empty, "Comment", "ClientUserId") == ("ベルト jammed", "operator")
    assert alarm.agrees_with(empty)

    acked = alarm.do("Acknowledge", raised["EventId"], "")
    assert shows(acked, RAISED_AT, ACKED_AT, "AckedState/Id") == (began, acked["Time"], True)
    assert acked["Time"] > commented["Time"] and acked["Comment"] == "ベルト jammed"
    assert alarm.agrees_with(acked)

    plant.reset("timed")
    cleared = alarm.next()
    assert shows(cleared, RAISED_AT, ACKED_AT, "Retain") == (cleared["Time"], acked["Time"], False)
    assert shows(cleared, "Comment", "ClientUserId", "LastSeverity") == ("ベルト jammed", "operator", 0)
    assert alarm.agrees_with(cleared)

    plant.trip("timed")
    again = alarm.next()
    assert shows(again, RAISED_AT, ACKED_AT, "Comment", "ClientUserId") == (
        again["Time"],
        again["Time"],
        "",
        "",
    )
    assert alarm.call("AddComment", raised["EventId"], "late") == "BadEventIdUnknown"
    events = [raised, commented, empty, acked, cleared, again]
    until(lambda: len(alarm.history()) == len(events))
    assert alarm.history() == events
    assert [datetime.fromisoformat(each["timestamp"]) for each in alarm.entries()] == [
        pytest.approx(event["Time"], abs=timedelta(milliseconds=1)) for event in events
    ]
    assert alarm.journalled()[1:4] == [
        ("commented", "operator", "ベルト jammed"),
        ("commented", "operator", ""),
        ("acknowledged", "operator", ""),
    ]


def test_an_alarm_has_a_bad_quality_while_its_drive_is_silent(plant):
    alarm, link = plant.watch("silent"), plant.watch("silent", "communication")
    warning = "silent/conditions/warning/Quality"
    monitored = plant.operator.subscribe([warning])
    plant.lone.obey("1 alarm 3")
    raised = alarm.next()
    plant.lone.obey("1 dead")
    stale, lost = alarm.next(), link.next()
    assert shows(stale, "Quality", "ActiveState/Id", RAISED_AT) == (
        "BadNoCommunication",
        True,
        raised["Time"],
    )
    assert (stale["Time"], lost["Quality"]) == (lost["Time"], "Good")
    assert alarm.agrees_with(stale)
    monitored.until(warning, ua.StatusCode("BadNoCommunication"))

    acked = alarm.do("Acknowledge", stale["EventId"], "seen")
    assert shows(acked, "Quality", "AckedState/Id") == ("BadNoCommunication", True)
    plant.lone.obey("1 alive")
    back = alarm.next()
    assert shows(back, "Quality", RAISED_AT, ACKED_AT, "Comment") == (
        "Good",
        raised["Time"],
        acked["Time"],
        "seen",
    )
    assert alarm.agrees_with(back)
    monitored.until(warning, ua.StatusCode("Good"))
    commented = alarm.do("AddComment", back["EventId"], "it is back")
    assert len({each["EventId"] for each in (raised, stale, lost, acked, back, commented)}) == 6
    until(lambda: commented in alarm.history())
    assert alarm.history() == [raised, acked, commented]


def test_a_shelving_ends_with_its_time_or_with_the_alarm_and_hides_nothing_from_the_records(plant):
    alarm = plant.watch("shelved")
    events = [alarm.do("OneShotShelve")]
    plant.trip("shelved")
    events.append(raised := alarm.next())
    assert shows(raised, "ActiveState/Id", "SuppressedOrShelved", SHELVED) == (True, True, "OneShotShelved")
    assert alarm.agrees_with(raised)
    plant.reset("shelved")
    events += [alarm.next(), alarm.next()]
    assert shows(events[-1], "ActiveState/Id", "SuppressedOrShelved", SHELVED) == (False, False, "Unshelved")

    events.append(alarm.do("TimedShelve", HOUR_MS))
    assert shows(events[-1], "SuppressedOrShelved", SHELVED, LEFT) == (True, "TimedShelved", HOUR_MS)
    plant.trip("shelved")
    events.append(alarm.next())
    plant.reset("shelved")
    events.append(cleared := alarm.next())
    assert shows(cleared, "ActiveState/Id", SHELVED) == (False, "TimedShelved")
    assert 0 < alarm.variables([LEFT])[LEFT] < HOUR_MS and 0 < cleared[LEFT] < HOUR_MS
    events.append(alarm.do("Unshelve"))

    events += [brief := alarm.do("TimedShelve", 400.0), over := alarm.next()]
    assert shows(over, "SuppressedOrShelved", SHELVED, LEFT) == (False, "Unshelved", 0)
    assert over["Time"] - brief["Time"] > timedelta(milliseconds=390)
    assert alarm.agrees_with(over)
    until(lambda: len(alarm.history()) == len(events))
    assert alarm.history() == events
    tripped = [("alarm_raised", "", ""), ("alarm_cleared", "", "")]
    assert alarm.journalled() == [
        ("shelved", "operator", "until it next clears"),
        *tripped,
        ("unshelved", "", "it has cleared"),
        ("shelved", "operator", "for 3600 s"),
        *tripped,
        ("unshelved", "operator", ""),
        ("shelved", "operator", "for 0.4 s"),
        ("unshelved", "", "its time is over"),
    ]


def test_a_disabled_alarm_is_recorded_and_shown_only_once_it_is_enabled(plant):
    alarm = plant.watch("disabled")
    active, enabled, time = (f"{alarm.path}/{name}" for name in ("ActiveState/Id", "EnabledState/Id", "Time"))
    monitored = plant.operator.subscribe([active, enabled, time])
    off = alarm.do("Disable")
    assert shows(off, "EnabledState/Id", "EnabledState/TransitionTime", "Retain") == (
        False,
        off["Time"],
        False,
    )
    monitored.until(active, status="BadConditionDisabled")
    monitored.until(enabled, False)
    monitored.until(time, off["Time"])
    plant.trip("disabled")
    [_, raised] = until(lambda: (found := alarm.history())[1:] and found)
    assert shows(raised, "ActiveState/Id", "EnabledState/Id") == (True, False)
    # No event tells of this change.
    monitored.until(time, raised["Time"])
    assert alarm.refresh() == []
    readable = {name for name, value in alarm.variables().items() if value != "BadConditionDisabled"}
    assert readable == {"EventId", "Time", "Retain", "EnabledState/Id", "EnabledState/TransitionTime"}
    seen = (raised["EventId"], "seen")
    calls = [
        ("Acknowledge", *seen),
        ("AddComment", *seen),
        ("TimedShelve", HOUR_MS),
        ("OneShotShelve",),
        ("Unshelve",),
    ]
    assert {alarm.call(*call) for call in calls} == {"BadConditionDisabled"}
    assert alarm.call("Disable") == "BadConditionAlreadyDisabled"

    on = alarm.do("Enable")
    assert shows(on, "EnabledState/Id", "EnabledState/TransitionTime", "Retain") == (True, on["Time"], True)
    assert shows(on, "ActiveState/Id", RAISED_AT, "AckedState/Id") == (True, raised["Time"], False)
    assert alarm.agrees_with(on)
    monitored.until(active, True)
    monitored.until(enabled, True)
    expected = [
        ("condition_disabled", "operator", ""),
        ("alarm_raised", "", ""),
        ("condition_enabled", "operator", ""),
    ]
    until(lambda: len(alarm.journalled()) == len(expected))
    assert alarm.journalled() == expected


def test_a_method_is_called_by_its_own_id_or_its_types_on_the_condition_or_its_shelving(plant):
    alarm, call = plant.watch("called"), plant.operator.call_method
    plant.trip("called")
    event, shelving = alarm.next(), f"{alarm.path}/ShelvingState"

    def do(owner, method, *inputs):
        assert call(node_id(owner), method, *inputs).StatusCode.name == "Good", (owner, method)
        return alarm.next()

    for method_of in (
        lambda name: node_id(f"{shelving}/{name}"),
        lambda name: ua.NodeId(OF_THE_TYPE[name]),
        lambda name: ua.NodeId(getattr(IDS, f"AlarmConditionType_ShelvingState_{name}")),
    ):
        for owner in (alarm.path, shelving):
            assert do(owner, method_of("TimedShelve"), HOUR_MS)[SHELVED] == "TimedShelved"
            assert do(owner, method_of("OneShotShelve"))[SHELVED] == "OneShotShelved"
            assert do(owner, method_of("Unshelve"))[SHELVED] == "Unshelved"
    own = {name: node_id(f"{alarm.path}/{name}") for name in ("AddComment", "Disable", "Enable")}
    assert do(alarm.path, own["AddComment"], event["EventId"], ua.LocalizedText("own"))["Comment"] == "own"
    for method in (own["Disable"], ua.NodeId(OF_THE_TYPE["Disable"])):
        assert call(node_id(shelving), method).StatusCode.name == "BadMethodInvalid"
    assert do(alarm.path, own["Disable"])["EnabledState/Id"] is False
    assert do(alarm.path, own["Enable"])["EnabledState/Id"] is True
    for stranger in ("called/conditions/warning", "timed/conditions/alarm", "called"):
        assert call(node_id(stranger), own["Disable"]).StatusCode.name == "BadMethodInvalid"


def test_a_refused_call_says_why_and_changes_nothing(plant):
    alarm = plant.watch("refused")
    plant.trip("refused")
    raised = alarm.next()
    seen = raised["EventId"]

    def refusal(*call):
        result = alarm.result(*call)
        return result.StatusCode.name, *(each.name for each in result.InputArgumentResults)

    inputs = {"Acknowledge": [seen, "x"], "AddComment": [seen, "x"], "TimedShelve": [HOUR_MS]}
    for name in OF_THE_TYPE:
        assert alarm.call(name, *inputs.get(name, []), client=plant.viewer) == "BadUserAccessDenied", name
    until(
        lambda: (
            [each["result"] for each in journal(plant.gateway, device="refused", kinds="command")]
            == ["denied"] * len(OF_THE_TYPE)
        )
    )
    for client, may in ((plant.viewer, False), (plant.operator, True)):
        methods = [f"{alarm.path}/Disable", f"{alarm.path}/ShelvingState/TimedShelve"]
        assert [client.read(method, "UserExecutable") for method in methods] == [may, may]

    for name in ("Acknowledge", "AddComment"):
        for unknown in (b"", b"other", (int.from_bytes(seen) + 1).to_bytes(8)):
            assert refusal(name, unknown, "x") == ("BadEventIdUnknown", "BadEventIdUnknown", "Good")
        assert refusal(name, seen, "x" * 501) == ("BadInvalidArgument", "Good", "BadInvalidArgument")
        assert refusal(name, seen, 1) == ("BadInvalidArgument", "Good", "BadTypeMismatch")
        assert refusal(name, seen) == ("BadArgumentsMissing",)
    longest = plant.operator.read(f"{alarm.path}/MaxTimeShelved")
    assert longest == 30 * 24 * HOUR_MS
    for time in (0.0, -1.0, longest + 1, float("inf"), float("nan")):
        assert refusal("TimedShelve", time) == ("BadShelvingTimeOutOfRange",) * 2
    assert refusal("TimedShelve", "long") == ("BadInvalidArgument", "BadTypeMismatch")
    assert refusal("Disable", 1) == ("BadTooManyArguments",)
    assert refusal("Enable") == ("BadConditionAlreadyEnabled",)
    assert refusal("Unshelve") == ("BadConditionNotShelved",)
    assert alarm.agrees_with(raised)

    for call, again in (
        (("Acknowledge", seen, "あ" * 500), "BadConditionBranchAlreadyAcked"),
        (("OneShotShelve",), "BadConditionAlreadyShelved"),
        (("TimedShelve", longest), "BadConditionAlreadyShelved"),
    ):
        event = alarm.do(*call)
        assert refusal(*call) == (again,)
    assert event["Comment"] == "あ" * 500 and alarm.agrees_with(event)


def test_what_an_operator_did_outlasts_kill_9_a_restart_and_a_change_of_the_clock(site):
    simulator, clock = site.simulator(), Clock(site.folder)
    gateway = site.gateway(**one_drive(simulator), opcua=open_section(site.folder, "operator"), env=clock.env)

    def watch():
        client = site.opcua(gateway)
        return [Watched(gateway, client, "drive", kind) for kind in ("alarm", "warning", "communication")]

    alarm, warning, link = watch()
    simulator.obey("1 alarm 3")
    alarm.do("AddComment", alarm.next()["EventId"], "jammed")
    timed, off, once = alarm.do("TimedShelve", HOUR_MS), warning.do("Disable"), link.do("OneShotShelve")
    until(lambda: gateway.rows("journal", "SELECT * FROM entries WHERE condition = 'communication'"))
    gateway.kill()
    clock.set(timedelta(days=-2))
    gateway.start()
    alarm, warning, link = watch()
    assert timed["Comment"] == "jammed" and alarm.agrees_with(timed)
    assert 0 < alarm.variables([LEFT])[LEFT] <= HOUR_MS
    assert shows(warning.variables(), "EventId", "EnabledState/Id") == (off["EventId"], False)
    assert link.variables() == states(once)
    acked = alarm.do("Acknowledge", timed["EventId"], "")
    assert acked["Time"] < timed["Time"]
    assert shows(acked, RAISED_AT, SHELVED) == (timed[RAISED_AT], "TimedShelved")

    assert gateway.stop() == 0
    clock.set(timedelta(hours=2))
    gateway.start()
    alarm, warning, link = watch()
    until(lambda: alarm.journalled()[-1] == ("unshelved", "", "its time is over"))
    now = alarm.variables()
    assert shows(now, SHELVED, "Comment", ACKED_AT) == ("Unshelved", "jammed", acked["Time"])
    assert link.variables() == states(once)
    assert warning.do("Enable")["EnabledState/Id"] is True
