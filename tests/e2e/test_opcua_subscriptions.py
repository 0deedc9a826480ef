"""Subscriptions in detail: filters, queues, modes, and what outlasts a connection."""

import pytest
from asyncua import ua

from harness.gateway import users
from harness.opcua import node_id, open_section
from harness.process import until
from harness.site import Site, one_drive

ZONE = "drive/parameters/position/in_position_zone"
SPEED = "drive/control/move_speed"

# One worker takes the whole file, so that its gateway is started once.
pytestmark = pytest.mark.xdist_group("opcua_subscriptions")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("subscriptions")) as site:
        gateway = site.gateway(**one_drive(site.simulator()), users=users(), opcua=open_section(site.folder))
        yield site, gateway


class Manual:
    """A subscription whose Publish requests the test sends itself."""

    def __init__(self, client, lifetime=100_000):
        self.client = client
        parameters = ua.CreateSubscriptionParameters(10, lifetime, 3, 0, True, 0)
        self.id = client.ask("CreateSubscription", parameters).Parameters.SubscriptionId

    def monitor(self, path, handle=1, mode=ua.MonitoringMode.Reporting, **options):
        target = ua.ReadValueId(node_id(path), ua.AttributeIds.Value)
        item = ua.MonitoredItemCreateRequest(target, mode, ua.MonitoringParameters(handle, 10, **options))
        parameters = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [item])
        return self.client.ask("CreateMonitoredItems", parameters).Results[0]

    def publish(self):
        return self.client.ask("Publish", ua.PublishParameters()).Parameters.NotificationMessage

    def news(self):
        """The values of the next message that has any."""
        return until(lambda: self.publish().NotificationData)[0].MonitoredItems

    def values_until(self, last):
        values = []
        while last not in values:
            values += [item.Value.Value.Value for item in self.news()]
        return values

    def let_it_sample(self):
        """A second subscription of the session ticks with the first, and shows when that has happened."""
        clock = Manual(self.client)
        until(
            lambda: self.client.ask("Publish", ua.PublishParameters()).Parameters.SubscriptionId == clock.id
        )
        self.client.ask("DeleteSubscriptions", ua.DeleteSubscriptionsParameters([clock.id]))


@pytest.fixture
def client(plant):
    site, gateway = plant
    client = site.opcua(gateway, user="engineer")
    assert client.write(ZONE, 0) == client.write(SPEED, 10) == "Good"
    yield client
    client.close()


@pytest.mark.parametrize(("kind", "width"), [(ua.DeadbandType.Absolute, 50), (ua.DeadbandType.Percent, 5)])
def test_a_deadband_holds_back_small_changes(client, kind, width):
    subscription = Manual(client)
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, kind, width)
    subscription.monitor(ZONE, Filter=deadband, QueueSize=10).StatusCode.check()
    assert subscription.values_until(0) == [0]
    for value in (30, 50, 51):
        assert client.write(ZONE, value) == "Good"
        assert value == 51 or not subscription.publish().NotificationData
    assert subscription.values_until(51) == [51]
    assert (
        subscription.monitor("drive/status/fault", Filter=deadband).StatusCode.name == "BadFilterNotAllowed"
    )


def test_a_full_queue_loses_its_oldest_and_says_so(client):
    subscription = Manual(client)
    subscription.monitor(ZONE, QueueSize=2, DiscardOldest=True)
    client.ask("SetPublishingMode", ua.SetPublishingModeParameters(False, [subscription.id]))
    for value in (1, 2, 3):
        assert client.write(ZONE, value) == "Good"
        subscription.let_it_sample()
    client.ask("SetPublishingMode", ua.SetPublishingModeParameters(True, [subscription.id]))
    overflow = 0x480
    assert [(item.Value.Value.Value, item.Value.StatusCode.value) for item in subscription.news()] == [
        (2, overflow),
        (3, 0),
    ]


def test_a_sampling_item_is_reported_when_it_is_triggered(client):
    subscription = Manual(client)
    trigger = subscription.monitor(ZONE).MonitoredItemId
    quiet = subscription.monitor(SPEED, 2, ua.MonitoringMode.Sampling).MonitoredItemId
    assert subscription.values_until(0) == [0]
    client.ask("SetTriggering", ua.SetTriggeringParameters(subscription.id, trigger, [quiet], []))
    assert client.write(ZONE, 7) == "Good"
    assert [item.Value.Value.Value for item in subscription.news()] == [7, 10]

    for mode in (ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting):
        client.ask("SetMonitoringMode", ua.SetMonitoringModeParameters(subscription.id, mode, [quiet]))
    assert subscription.values_until(10) == [10]


def test_the_same_user_takes_a_subscription_over_with_its_unacknowledged_messages(plant, client):
    site, gateway = plant
    subscription = Manual(client)
    subscription.monitor(ZONE)
    subscription.news()
    transfer = ua.TransferSubscriptionsParameters([subscription.id], False)
    [refused] = site.opcua(gateway, user="operator").ask("TransferSubscriptions", transfer).Parameters.Results
    assert refused.StatusCode.name == "BadUserAccessDenied"

    heir = site.opcua(gateway, user="engineer")
    [moved] = heir.ask("TransferSubscriptions", transfer).Parameters.Results
    assert moved.AvailableSequenceNumbers == [1]
    assert subscription.publish().NotificationData[0].Status.name == "GoodSubscriptionTransferred"
    again = heir.ask("Republish", ua.RepublishParameters(subscription.id, 1)).NotificationMessage
    assert again.NotificationData[0].MonitoredItems[0].Value.Value.Value == 0
    subscription.client = heir
    assert heir.write(ZONE, 9) == "Good"
    assert subscription.values_until(9) == [9]

    heir.ask("Publish", ua.PublishParameters([ua.SubscriptionAcknowledgement(subscription.id, 1)]))
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        heir.ask("Republish", ua.RepublishParameters(subscription.id, 1))
    heir.close()


def test_a_subscription_that_nobody_serves_ends_with_its_items(plant, client):
    subscription = Manual(client, lifetime=1)
    subscription.monitor(ZONE).StatusCode.check()
    plant[1].until_metric(0, "drivegate_opcua_monitored_items")
    assert subscription.publish().NotificationData[0].Status.name == "BadTimeout"
    with pytest.raises(ua.uaerrors.BadNoSubscription):
        subscription.publish()
