"""Each service's results for faulty requests and operations, and what a reload tells subscribers."""

import asyncio
import datetime
import enum

import pytest
from asyncua import ua

from harness.opcua import DI, node_id, open_section
from harness.opcua_crawl import browse, plain
from harness.opcua_filter import event_filter, field, literal
from harness.process import PATIENCE, until
from harness.site import Site, one_drive

IDS, ATTRIBUTES, BOTH = ua.ObjectIds, ua.AttributeIds, ua.TimestampsToReturn.Both
SERVER, NAMESPACES = ua.NodeId(IDS.Server), ua.NodeId(IDS.Server_NamespaceArray)
ZONE, POSITION = "drive/parameters/position/in_position_zone", "drive/status/position"
LAST_RESULT = "drive/commands/last_result"
SEMANTICS_CHANGED = 0x4000
# A number that no enumeration has, and an id that nothing has.
UNKNOWN = enum.IntEnum("Unknown", {"Value": 99}).Value
NO_ID = 0xFFFF_FFF0

# One worker takes the whole file, so that its gateway is started once.
pytestmark = pytest.mark.xdist_group("opcua_results")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("results")) as site:
        drive = one_drive(site.simulator(), limits={"position": [-1000, 1000]})
        gateway = site.gateway(**drive, opcua=open_section(site.folder))
        yield lambda: site.opcua(gateway)


@pytest.fixture
def client(plant):
    client = plant()
    yield client
    client.close()


def fault(client, service, parameters):
    """The name of the status with which the whole request fails."""
    with pytest.raises(ua.UaStatusCodeError) as raised:
        client.ask(service, parameters)
    return ua.StatusCode(raised.value.code).name


def names(results):
    return [getattr(result, "StatusCode", result).name for result in results or []]


def target(node, attribute=ATTRIBUTES.Value, index_range=None, encoding=None):
    node = node_id(node) if isinstance(node, str) else node
    return ua.ReadValueId(node, attribute, index_range, ua.QualifiedName(encoding))


def item(wanted, item_filter=None, handle=1, mode=ua.MonitoringMode.Reporting):
    parameters = ua.MonitoringParameters(handle, 10, item_filter or ua.ExtensionObject(), 100, True)
    return ua.MonitoredItemCreateRequest(wanted, mode, parameters)


def events(item_filter, handle=1):
    return item(target(SERVER, ATTRIBUTES.EventNotifier), item_filter, handle)


def deadband(kind, width):
    return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, width)


class Subscription:
    """One whose Publish requests the test sends itself. `seen` has the values or event fields by handle."""

    def __init__(self, client, period_ms=10):
        self.client, self.seen = client, {}
        parameters = ua.CreateSubscriptionParameters(period_ms, 100_000, 3, 0, True, 0)
        self.id = client.ask("CreateSubscription", parameters).Parameters.SubscriptionId

    def monitor(self, *items):
        parameters = ua.CreateMonitoredItemsParameters(self.id, BOTH, list(items))
        return self.client.ask("CreateMonitoredItems", parameters).Results

    def publish(self):
        message = self.client.ask("Publish", ua.PublishParameters()).Parameters.NotificationMessage
        for data in message.NotificationData or []:
            for each in getattr(data, "MonitoredItems", []):
                self.seen.setdefault(each.ClientHandle, []).append(each.Value)
            for each in getattr(data, "Events", []):
                self.seen.setdefault(each.ClientHandle, []).append([one.Value for one in each.EventFields])

    def until(self, handle, condition=bool):
        """Publishes until the reports of an item meet the condition, and returns them."""
        until(lambda: self.publish() or condition(self.seen.get(handle, [])), f"the reports of item {handle}")
        return self.seen[handle]


def test_a_request_with_no_operations_or_an_unknown_choice_fails_as_a_whole(client):
    own, wanted = Subscription(client).id, [target(POSITION)]
    for service, parameters in {
        "Read": ua.ReadParameters(),
        "Write": ua.WriteParameters(),
        "Call": ua.CallParameters(),
        "Browse": ua.BrowseParameters(),
        "BrowseNext": ua.BrowseNextParameters(),
        "TranslateBrowsePathsToNodeIds": ua.TranslateBrowsePathsToNodeIdsParameters(),
        "RegisterNodes": ua.RegisterNodesParameters(),
        "UnregisterNodes": ua.UnregisterNodesParameters(),
        "SetPublishingMode": ua.SetPublishingModeParameters(),
        "TransferSubscriptions": ua.TransferSubscriptionsParameters(),
        "DeleteSubscriptions": ua.DeleteSubscriptionsParameters(),
        "CreateMonitoredItems": ua.CreateMonitoredItemsParameters(own),
        "ModifyMonitoredItems": ua.ModifyMonitoredItemsParameters(own),
        "SetMonitoringMode": ua.SetMonitoringModeParameters(own),
        "SetTriggering": ua.SetTriggeringParameters(own),
        "DeleteMonitoredItems": ua.DeleteMonitoredItemsParameters(own),
    }.items():
        assert fault(client, service, parameters) == "BadNothingToDo", service

    items, view = [item(target(POSITION))], ua.ViewDescription(SERVER)
    for service, parameters, status in [
        ("Read", ua.ReadParameters(-1, BOTH, wanted), "BadMaxAgeInvalid"),
        ("Read", ua.ReadParameters(0, UNKNOWN, wanted), "BadTimestampsToReturnInvalid"),
        ("Browse", ua.BrowseParameters(view, 0, [ua.BrowseDescription(SERVER)]), "BadViewIdUnknown"),
        (
            "CreateMonitoredItems",
            ua.CreateMonitoredItemsParameters(own, UNKNOWN, items),
            "BadTimestampsToReturnInvalid",
        ),
        (
            "CreateMonitoredItems",
            ua.CreateMonitoredItemsParameters(NO_ID, BOTH, items),
            "BadSubscriptionIdInvalid",
        ),
        ("SetMonitoringMode", ua.SetMonitoringModeParameters(own, UNKNOWN, [1]), "BadMonitoringModeInvalid"),
        ("SetTriggering", ua.SetTriggeringParameters(own, NO_ID, [1]), "BadMonitoredItemIdInvalid"),
        ("ModifySubscription", ua.ModifySubscriptionParameters(NO_ID), "BadSubscriptionIdInvalid"),
        ("DeleteNodes", ua.DeleteNodesParameters([ua.DeleteNodesItem(SERVER)]), "BadServiceUnsupported"),
    ]:
        assert fault(client, service, parameters) == status, service


def test_each_operation_of_a_read_a_write_or_a_browse_has_its_own_result(client):
    product = ua.NodeId(IDS.Server_ServerStatus_BuildInfo_ProductName)
    client.until(POSITION)
    reads = [
        (target(product, index_range="5:99"), "Good", "gate"),
        (target(NAMESPACES, index_range="2:3"), "Good", ["urn:drivegate:devices", "urn:drivegate:model"]),
        (target(NAMESPACES, index_range="2,4:8"), "Good", ["drive"]),
        (target(product, index_range="9"), "BadIndexRangeNoData", None),
        (target(POSITION, index_range="0"), "BadIndexRangeNoData", None),
        *(
            (target(NAMESPACES, index_range=text), "BadIndexRangeInvalid", None)
            for text in ("2:2", "-1", "a")
        ),
        (target(POSITION, 99), "BadAttributeIdInvalid", None),
        (target("drive"), "BadAttributeIdInvalid", None),
        (target(f"{ZONE}/EURange", encoding="Default XML"), "BadDataEncodingUnsupported", None),
        (target(f"{ZONE}/EURange", encoding="Morse"), "BadDataEncodingInvalid", None),
    ]
    results = client.ask("Read", ua.ReadParameters(2**31, BOTH, [row[0] for row in reads])).Results
    assert [(each.StatusCode.name, each.Value.Value) for each in results] == [row[1:] for row in reads]

    writes = [
        (node_id(ZONE), ATTRIBUTES.Value, "1:0", "BadIndexRangeInvalid"),
        (node_id(ZONE), ATTRIBUTES.Value, "0", "BadWriteNotSupported"),
        (node_id(ZONE), ATTRIBUTES.DisplayName, None, "BadNotWritable"),
        (node_id(ZONE), 99, None, "BadAttributeIdInvalid"),
        (node_id("drive"), ATTRIBUTES.Value, None, "BadAttributeIdInvalid"),
        (product, ATTRIBUTES.Value, None, "BadNotWritable"),
        (node_id(ZONE), ATTRIBUTES.Value, None, "Good"),
    ]
    values = [ua.WriteValue(*row[:3], ua.DataValue(5)) for row in writes]
    assert names(client.ask("Write", ua.WriteParameters(values)).Results) == [row[3] for row in writes]

    browses = {
        "BadBrowseDirectionInvalid": ua.BrowseDescription(SERVER, UNKNOWN),
        "BadReferenceTypeIdInvalid": ua.BrowseDescription(SERVER, ReferenceTypeId=SERVER),
        "BadNodeIdUnknown": ua.BrowseDescription(node_id("nothing")),
        "Good": ua.BrowseDescription(SERVER),
    }
    results = client.ask("Browse", ua.BrowseParameters(NodesToBrowse=list(browses.values()))).Results
    assert names(results) == list(browses)


def test_each_monitored_item_has_its_own_result(client):
    absolute, percent = ua.DeadbandType.Absolute, ua.DeadbandType.Percent
    rows = [
        (item(target(POSITION), deadband(percent, 1)), "Good"),
        (item(target(NAMESPACES, index_range="99")), "Good"),
        (item(target(POSITION), mode=UNKNOWN), "BadMonitoringModeInvalid"),
        (item(target("nothing")), "BadNodeIdUnknown"),
        (item(target(POSITION, 99)), "BadAttributeIdInvalid"),
        (item(target(NAMESPACES, index_range="1:")), "BadIndexRangeInvalid"),
        (item(target("drive/status", ATTRIBUTES.EventNotifier), event_filter()), "BadNotReadable"),
        (item(target(POSITION), event_filter()), "BadFilterNotAllowed"),
        (item(target(POSITION, ATTRIBUTES.DisplayName), deadband(absolute, 1)), "BadFilterNotAllowed"),
        (item(target(POSITION), ua.AggregateFilter()), "BadMonitoredItemFilterUnsupported"),
        (item(target(POSITION), deadband(absolute, -1)), "BadDeadbandFilterInvalid"),
        (item(target(POSITION), deadband(percent, 101)), "BadDeadbandFilterInvalid"),
        (item(target(POSITION), deadband(UNKNOWN, 1)), "BadDeadbandFilterInvalid"),
        (item(target("drive/status/current"), deadband(percent, 1)), "BadDeadbandFilterInvalid"),
        (events(deadband(absolute, 1)), "BadFilterNotAllowed"),
        (events(None), "BadMonitoredItemFilterInvalid"),
        (events(event_filter((ua.FilterOperator.Like, field("Message")))), "BadEventFilterInvalid"),
    ]
    subscription = Subscription(client)
    results = subscription.monitor(*(row[0] for row in rows))
    assert names(results) == [row[1] for row in rows]
    assert names(results[-1].FilterResult.WhereClauseResult.ElementResults) == [
        "BadFilterOperandCountMismatch"
    ]

    ids = [NO_ID, results[0].MonitoredItemId]
    deleted = client.ask("DeleteMonitoredItems", ua.DeleteMonitoredItemsParameters(subscription.id, ids))
    assert names(deleted.Results) == ["BadMonitoredItemIdInvalid", "Good"]
    acknowledgements = [ua.SubscriptionAcknowledgement(each, 77) for each in (NO_ID, subscription.id)]
    published = client.ask("Publish", ua.PublishParameters(acknowledgements)).Parameters
    assert names(published.Results) == ["BadSubscriptionIdInvalid", "BadSequenceNumberUnknown"]


def test_a_failed_call_says_which_input_or_object_is_at_fault(plant, client):
    def call(owner, method, *inputs):
        result = client.call_method(owner, method, *inputs)
        assert not result.OutputArguments
        return result.StatusCode.name, names(result.InputArgumentResults)

    drive, move = node_id("drive"), node_id("drive/call/move_absolute")
    assert call(drive, move, 1001) == ("BadOutOfRange", ["BadOutOfRange"])
    assert call(drive, move, "far") == call(drive, move, [1, 2]) == ("BadTypeMismatch", ["BadTypeMismatch"])
    assert call(drive, move) == ("BadArgumentsMissing", [])
    assert call(drive, move, 1, 2) == ("BadTooManyArguments", [])

    resend, listing = ua.NodeId(IDS.Server_ResendData), ua.NodeId(IDS.Server_GetMonitoredItems)
    conditions, refresh = ua.NodeId(IDS.ConditionType), ua.NodeId(IDS.ConditionType_ConditionRefresh2)
    own, anothers = Subscription(client), Subscription(plant())
    [created] = own.monitor(item(target(POSITION), handle=7))
    for owner, method in [(SERVER, move), (node_id("drive/status"), move), (drive, resend), (drive, drive)]:
        assert call(owner, method, own.id) == ("BadMethodInvalid", []), (owner, method)
    assert call(node_id("nothing"), move, 0) == ("BadNodeIdUnknown", [])
    for method in (resend, listing):
        assert call(SERVER, method, anothers.id) == ("BadUserAccessDenied", [])
        assert call(SERVER, method, NO_ID) == ("BadSubscriptionIdInvalid", [])
        assert call(SERVER, method, "first") == ("BadInvalidArgument", ["BadTypeMismatch"])
    assert call(conditions, refresh, own.id, "first") == ("BadInvalidArgument", ["Good", "BadTypeMismatch"])
    assert call(conditions, refresh, own.id, created.MonitoredItemId) == ("BadMonitoredItemIdInvalid", [])
    outputs = client.call_method(SERVER, listing, own.id).OutputArguments
    assert [output.Value for output in outputs] == [[created.MonitoredItemId], [7]]


def test_a_publish_can_be_cancelled_and_a_session_must_be_activated(client):
    Subscription(client, period_ms=600_000)
    protocol, request = client.client.uaclient.protocol, ua.PublishRequest()

    async def start():
        return [protocol._send_request(request, PATIENCE)]

    [reply] = client.run(start())
    for handle, count in [(NO_ID, 0), (request.RequestHeader.RequestHandle, 1)]:
        assert client.ask("Cancel", ua.CancelParameters(handle)).Parameters.CancelCount == count
    with pytest.raises(ua.uaerrors.BadRequestCancelledByClient):
        protocol.check_answer(client.run(asyncio.wait_for(reply, PATIENCE)), "")

    client.run(client.client.create_session())
    assert fault(client, "Read", ua.ReadParameters(0, BOTH, [target(POSITION)])) == "BadSessionNotActivated"


def test_no_variable_of_the_server_object_is_null_and_good(client):
    parts = {ua.NodeId(kind) for kind in (IDS.HasComponent, IDS.HasProperty, IDS.Organizes)}
    level, variables = [SERVER], []
    while level:
        below = [each for found in browse(client, level) for each in found]
        below = [each for each in below if each.IsForward and each.ReferenceTypeId in parts]
        variables += [plain(each.NodeId) for each in below if each.NodeClass == ua.NodeClass.Variable]
        level = [plain(each.NodeId) for each in below if each.NodeClass != ua.NodeClass.Method]
    values = dict(zip(variables, client.read_all(variables), strict=True))
    assert [
        node for node, each in values.items() if each.StatusCode.is_good() and each.Value.Value is None
    ] == []
    sessions = ua.NodeId(IDS.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount)
    assert values[sessions].StatusCode.name == "BadNotReadable"
    assert client.read(sessions, "AccessLevel") == 0
    assert values[ua.NodeId(IDS.Server_ServerDiagnostics_EnabledFlag)].Value.Value is False


def test_the_timestamp_trigger_repeats_an_equal_result_but_no_constant(client):
    assert client.write(ZONE, 1001) == "BadOutOfRange"
    subscription, stamps = (
        Subscription(client),
        ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp),
    )
    steady = [f"{ZONE}/EURange", "drive/DeviceHealth", "drive/commands/stop", NAMESPACES]
    subscription.monitor(
        item(target(LAST_RESULT), stamps, 1),
        item(target(LAST_RESULT), None, 2),
        item(target(POSITION), stamps, 3),
        *(item(target(node), stamps, handle) for handle, node in enumerate(steady, 4)),
    )
    subscription.until(1)
    for count in (2, 3):
        assert client.write(ZONE, 1001) == "BadOutOfRange"
        results = subscription.until(1, lambda seen, count=count: len(seen) >= count)
    subscription.until(3, lambda seen: len(seen) >= 3)
    assert len(results) == 3 and len({each.Value.Value for each in results}) == 1
    assert [len(subscription.seen[handle]) for handle in (2, 4, 5, 6, 7)] == [1] * 5


def test_like_takes_a_list_of_letters(client):
    subscription, patterns = Subscription(client), ["[a-d]r[hij]v_", "[^a-c]%", "[^d]rive", "dr[a-h]ve"]
    filters = [
        event_filter((ua.FilterOperator.Like, field("SourceName"), literal(each))) for each in patterns
    ]
    results = subscription.monitor(*(events(each, handle) for handle, each in enumerate(filters)))
    assert set(names(results)) == {"Good"}
    assert client.call("drive", "stop") == "Good"
    assert subscription.until(0)[0][1] == "drive"
    assert subscription.seen.keys() == {0, 1}


def test_a_read_with_max_age_0_does_not_wait_for_a_slow_drive(site):
    simulator = site.simulator()
    simulator.line["timeout"] = "10s"
    client = site.opcua(site.gateway(**one_drive(simulator), opcua=open_section(site.folder)))
    client.until(POSITION)
    simulator.obey("fault late:9000 100")
    asked = len(simulator.requests())
    until(lambda: len(simulator.requests()) > asked, "a request whose reply is late")
    now = datetime.datetime.now(datetime.UTC)
    [value] = client.read_all([POSITION], max_age=0)
    assert value.StatusCode.is_good() and value.SourceTimestamp < now


def test_a_reload_reports_a_new_range_and_a_new_drive_and_nothing_else(site):
    simulator = site.simulator("st-servo-ntl", "--address", "1,2")
    config = one_drive(simulator, limits={"position": [-1000, 1000]})
    gateway = site.gateway(**config, opcua=open_section(site.folder))
    client, devices = site.opcua(gateway), gateway.config["devices"]
    client.until(POSITION, 0)
    subscription, kind = Subscription(client), ua.NodeId(IDS.GeneralModelChangeEventType)
    model_changes = event_filter((ua.FilterOperator.OfType, literal(kind)))
    model_changes.SelectClauses = [field("Changes")]
    subscription.monitor(
        item(target(POSITION), deadband(ua.DeadbandType.Percent, 5), 1),
        item(target(POSITION), None, 2),
        item(target("drive/status/speed"), None, 3),
        events(model_changes, 4),
    )
    subscription.until(1)

    def go(*positions):
        """Puts the drive at each position, and returns the good reports of the item with the deadband."""
        for position in positions:
            until(lambda position=position: client.call("drive", "set_position", position) == "Good")
            subscription.until(2, lambda seen, position=position: seen[-1].Value.Value == position)
        good = [each for each in subscription.seen[1] if each.StatusCode.is_good()]
        return [(each.Value.Value, each.StatusCode.value) for each in good]

    def changes():
        lists = [fields[0] for fields in subscription.seen.get(4, []) if fields[0]]
        return [[(change.Affected, change.Verb) for change in each] for each in lists]

    assert client.read(f"{POSITION}/EURange") == ua.Range(-1000, 1000)
    assert go(100, 101) == [(0, 0), (101, 0)]

    devices["drive"]["limits"] = {"position": [-5000, 5000]}
    gateway.reload()
    subscription.until(1, lambda seen: seen[-1].StatusCode.value == SEMANTICS_CHANGED)
    assert client.read(f"{POSITION}/EURange") == ua.Range(-5000, 5000)
    reports = go(601, 602)
    assert reports[2:] == [(101, SEMANTICS_CHANGED), (602, 0)]

    devices["other"] = {"line": "bus", "profile": "st-servo-ntl", "address": 2}
    gateway.reload()
    subscription.until(4, lambda _: changes())
    del devices["other"]
    gateway.reload()
    subscription.until(4, lambda _: len(changes()) >= 2)
    other, device_set, verbs = node_id("other"), ua.NodeId(5001, DI), ua.ModelChangeStructureVerbMask
    assert changes() == [
        [(other, verbs.NodeAdded), (device_set, verbs.ReferenceAdded)],
        [(other, verbs.NodeDeleted), (device_set, verbs.ReferenceDeleted)],
    ]
    assert go(603) == reports
    assert not any(each.StatusCode.value & SEMANTICS_CHANGED for each in subscription.seen[3])
