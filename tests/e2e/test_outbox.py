"""Telemetry and events, through outages and crashes, against Mosquitto."""

import signal
from datetime import UTC, datetime

import pytest

from harness.broker import listener
from harness.process import until
from harness.site import one_drive
from harness.telemetry import FAST, assert_complete, distinct, until_backlog, until_complete, until_fresh


def raised_in_journal(gateway):
    raised = gateway.rows("journal", "SELECT code FROM entries WHERE kind = 'alarm_raised'")
    return [entry["code"] for entry in raised]


def test_telemetry_has_the_good_status_values_and_events_tell_of_alarms(site):
    broker, simulator = site.broker(), site.simulator()
    client = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    gateway = site.gateway(**one_drive(simulator), mqtt={"url": broker.url})
    until_fresh(client)
    telemetry = client.latest("drive/telemetry")
    assert set(telemetry) == {"gateway", "device", "timestamp", "epoch", "seq", "online", "values"}
    assert (telemetry["gateway"], telemetry["device"], telemetry["online"]) == ("cell", "drive", True)
    assert telemetry["values"]["status/position"] == 0
    assert all(path.startswith("status/") for path in telemetry["values"])

    simulator.obey("1 alarm 3")
    event = until(lambda: [event for event in client.all("drive/event") if event["kind"] == "alarm_raised"])[
        0
    ]
    assert {"gateway", "device", "timestamp", "epoch", "seq", "text", "severity"} <= set(event)
    assert (event["code"], event["epoch"]) == (3, telemetry["epoch"])
    simulator.obey("1 dead")
    until(lambda: not client.latest("drive/telemetry")["online"])
    assert client.latest("drive/telemetry")["values"] == {}
    assert {message.qos for messages in client.messages.values() for message in messages} == {1}
    late = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    until_fresh(late)
    assert not any(message.retain for messages in late.messages.values() for message in messages)

    gateway.stop()
    gateway.config["data_dir"] = "new"
    gateway.start(online=False)
    until_fresh(client)
    assert client.latest("drive/telemetry")["epoch"] != telemetry["epoch"]


@pytest.mark.parametrize(
    ("scheme", "version"), [("mqtt", "5"), ("mqtt", "3.1.1"), ("mqtts", "5"), ("ws", "5")]
)
def test_numbered_telemetry_is_complete_across_a_broker_restart_a_cut_link_and_a_kill(site, scheme, version):
    extra, keys = listener(site.folder, scheme)
    broker = site.broker(f"{extra}\npersistence true\npersistence_location {site.folder}/")
    port = int(keys["url"].removesuffix("/mqtt").rsplit(":", 1)[1])
    relay = site.relay(port)
    client = site.mqtt(broker, topics=["+/telemetry"], session="historian")
    mqtt = {**keys, **FAST, "url": keys["url"].replace(str(port), str(relay.port)), "version": version}
    gateway = site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    until_fresh(client)

    broker.stop()
    until_backlog(gateway, 20)
    assert gateway.metric("drivegate_outbox_oldest_age_seconds") > 0.2
    restarted = datetime.now(UTC)
    broker.start()
    until_fresh(client)

    # What is in flight is lost with the link, and then with the gateway.
    for fail in (relay.cut, lambda: (gateway.kill(), relay.cut(), gateway.start())):
        relay.upstream.clear()
        until_backlog(gateway, 30)
        fail()
        relay.mend()
        until_fresh(client)

    messages = distinct(client)
    assert_complete(messages)
    times = [datetime.fromisoformat(message["timestamp"]) for message in messages]
    assert times == sorted(times) and sum(time < restarted for time in times) >= 20
    assert gateway.metric("drivegate_outbox_dropped_total") == 0


def test_a_clean_stop_leaves_no_gap(site):
    broker = site.broker()
    client = site.mqtt(broker, topics=["+/telemetry"])
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={"url": broker.url, **FAST})
    until_fresh(client)
    assert gateway.stop() == 0
    gateway.start()
    until_fresh(client)
    assert_complete(distinct(client))


def test_each_journal_entry_is_one_event_across_crashes(site):
    broker, simulator = site.broker(), site.simulator()
    relay, client = site.relay(broker.port), site.mqtt(broker, topics=["online", "+/event", "+/reply"])
    mqtt = {"url": relay.url, "role": "operator", "telemetry_interval": "0", "point_topics": False}
    gateway = site.gateway(**one_drive(simulator), mqtt=mqtt)
    client.until_is("online", True)
    relay.cut()
    client.until_is("online", False)
    for code in (1, 2, 3):
        simulator.obey(f"1 alarm {code}")
        until(lambda code=code: code in raised_in_journal(gateway))
        gateway.kill()
        # The second alarm is in the journal only, as after a crash between the two files' writes.
        gateway.config.pop("mqtt", None) if code == 1 else gateway.config.update(mqtt=mqtt)
        gateway.start()
    relay.mend()
    client.until_is("online", True)
    assert client.call("drive", "nothing")["result"] == "invalid"
    assert client.call("drive", "reset_fault")["result"] == "ok"
    until(lambda: {"alarm_cleared", "command"} <= {event["kind"] for event in client.all("drive/event")[-2:]})
    events = distinct(client, "drive/event")
    assert_complete(events)
    assert [event["code"] for event in events if event["kind"] == "alarm_raised"] == [1, 2, 3]
    assert len({event["id"] for event in events}) == len(events)
    assert [event["text"] for event in events if event["kind"] == "command"] == ["reset_fault()"]
    gateway.until_metric(0, "drivegate_outbox_messages")
    assert gateway.metric("drivegate_outbox_oldest_age_seconds") == 0


def test_a_full_outbox_keeps_its_events_and_says_what_it_dropped(site):
    broker, simulator = site.broker(), site.simulator()
    relay, client = site.relay(broker.port), site.mqtt(broker, topics=["+/telemetry", "+/event"])
    relay.cut()
    mqtt = {"url": relay.url, **FAST, "telemetry_interval": "10ms", "outbox_size": "256KiB"}
    gateway = site.gateway(**one_drive(simulator), mqtt={**mqtt, "events": ["alarm_raised"]})
    simulator.obey("1 alarm 3")
    until(lambda: gateway.metric("drivegate_outbox_dropped_total", kind="telemetry") > 100)
    relay.mend()
    gateway.until_logged("the outbox has room again")
    until_fresh(client)
    assert gateway.log.count("the outbox is full") == 1
    assert gateway.metric("drivegate_outbox_dropped_total", kind="event") == 0
    assert client.order[0] == "drive/event" and client.all("drive/event")[0]["seq"] == 1
    numbers = [message["seq"] for message in distinct(client)]
    assert numbers == sorted(numbers) and numbers[0] > 100
    assert numbers[-1] - len(numbers) <= gateway.metric("drivegate_outbox_dropped_total", kind="telemetry")


def test_live_topics_and_commands_go_on_while_a_backlog_drains(site):
    broker = site.broker()
    relay, client = site.relay(broker.port), site.mqtt(broker)
    relay.cut()
    mqtt = {"url": relay.url, "role": "operator", "telemetry_interval": "10ms", "include": ["status/*"]}
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={**mqtt, "command_age": "60s"})
    until_backlog(gateway, 200)
    relay.upstream_bytes_a_second = 50_000
    relay.mend()
    client.until_is("online", True)
    assert client.call("drive", "move_absolute", position=100)["result"] == "ok"
    client.point("drive/status/position", 100)
    assert gateway.metric("drivegate_outbox_messages") > 100
    assert_complete(distinct(client))


def test_what_the_broker_refuses_stays_until_it_is_taken(site):
    rules = site.folder / "acl"
    rules.write_text("topic read #\ntopic write drivegate/cell/+/event\n")
    extra, keys = listener(site.folder, "mqtt", f"acl_file {rules}")
    broker, simulator = site.broker(extra), site.simulator()
    client = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    gateway = site.gateway(**one_drive(simulator), mqtt={**keys, **FAST, "telemetry_interval": "200ms"})
    gateway.until_logged("refused a message on drivegate/cell/drive/telemetry: not authorized")
    simulator.obey("1 alarm 3")
    until(lambda: (client.latest("drive/event") or {}).get("kind") == "alarm_raised")
    assert client.all("drive/telemetry") == []
    rules.write_text("topic readwrite #\n")
    broker.child.send_signal(signal.SIGHUP)
    until_complete(client)
    gateway.until_logged("takes the outbox's messages again")


def test_a_damaged_or_unusable_outbox_stops_no_telemetry(site):
    broker = site.broker()
    client = site.mqtt(broker, topics=["+/telemetry"])
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={"url": broker.url, **FAST})
    until_fresh(client)
    gateway.stop()
    file = gateway.data_dir / "outbox.sqlite"
    file.write_bytes(b"not a database" * 1000)
    gateway.start()
    until_fresh(client)
    assert "the outbox is damaged" in gateway.log

    gateway.stop()
    file.unlink()
    file.mkdir()
    gateway.start()
    until_fresh(client)
    assert gateway.metric("drivegate_outbox_up") == 0
    file.rmdir()
    gateway.until_metric(1, "drivegate_outbox_up")
    until_fresh(client)
    messages = distinct(client)
    epochs = {message["epoch"] for message in messages}
    assert len(epochs) == 4
    for epoch in epochs:
        assert_complete([message for message in messages if message["epoch"] == epoch])
