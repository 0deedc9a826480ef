"""`set`, `call` and `reply`, and MQTT's part of the safety rules, against Mosquitto."""

import json
import signal
import time
from types import SimpleNamespace

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from harness.process import until
from harness.site import Site, one_drive

ZONE = "parameters/position/in_position_zone"
VERSIONS = ["5", "3.1.1"]
# Longer than the `command_age` of 2 s. Age is what is tested, so this time must really pass.
STALL = 2.5


def start(site, broker=None, **mqtt):
    broker, simulator = broker or site.broker(), site.simulator()
    client = site.mqtt(broker, topics=["online", "+/online", "+/reply/#", "drive/status/#", f"drive/{ZONE}"])
    gateway = site.gateway(**one_drive(simulator), mqtt={"url": broker.url, "role": "engineer", **mqtt})
    client.until_is("online", True)
    client.point(f"drive/{ZONE}")

    return SimpleNamespace(broker=broker, simulator=simulator, client=client, gateway=gateway)


@pytest.fixture(scope="module", params=VERSIONS)
def cell(request, tmp_path_factory):
    """One gateway for many tests. Its long `command_age` keeps a loaded machine from expiring commands."""
    with Site(tmp_path_factory.mktemp("cell")) as site:
        yield start(site, version=request.param, command_age="60s")


def properties(**values):
    result = Properties(PacketTypes.PUBLISH)
    for name, value in values.items():
        setattr(result, name, value)
    return result


def test_a_set_takes_a_bare_value_or_an_object_and_a_path_or_a_ref(cell):
    client = cell.client
    reply = client.send("drive", f"set/{ZONE}", "0")
    assert (list(reply), reply["id"], reply["result"]) == (["id", "result", "message"], None, "ok")
    client.point(f"drive/{ZONE}", 0)
    assert client.set("drive", "0x010A", 12.0, id=0)["result"] == "ok"
    client.point(f"drive/{ZONE}", 12)
    assert client.send("drive", "set/parameters/position/keep_deviation", "false")["result"] == "ok"
    assert client.send("drive", "set/parameters/position/reduced_current", "5.1")["result"] == "ok"
    assert cell.simulator.modbus_writes()[-1][2:4] == b"\x01\x10" and cell.simulator.modbus_writes()[-1][
        -4:-2
    ] == (51).to_bytes(2)


def test_a_call_moves_the_drive_and_a_repeated_id_does_not(cell):
    client = cell.client
    assert client.send("drive", "call/enable")["result"] == "ok"
    target = client.point("drive/status/position")["value"] - 500
    first = client.call("drive", "move_relative", distance=-500, id="once")
    assert first["result"] == "ok"
    client.point("drive/status/position", target)
    written = cell.simulator.modbus_writes()
    assert client.call("drive", "move_relative", distance=-500, id="once") == first
    assert cell.simulator.modbus_writes() == written


def test_on_a_free_link_a_written_value_arrives_before_the_reply(site):
    client = start(site, command_age="60s", include=[ZONE], descriptions=False).client
    seen = len(client.order)
    for value in range(100, 120):
        assert client.set("drive", ZONE, value)["result"] == "ok"
    topics = [topic for topic in client.order[seen:] if topic in (f"drive/{ZONE}", "drive/reply")]
    assert topics == [f"drive/{ZONE}", "drive/reply"] * 20


def test_a_bad_command_is_invalid_and_sends_no_byte(cell):
    written = cell.simulator.modbus_writes()
    for device, topic, payload, cause in [
        ("drive", f"set/{ZONE}", "", "takes a JSON value"),
        ("drive", f"set/{ZONE}", "{", "not JSON"),
        ("drive", f"set/{ZONE}", b"\xff\xfe", "not JSON"),
        ("drive", f"set/{ZONE}", "1001", "1000"),
        ("drive", f"set/{ZONE}", "1.5", ZONE),
        ("drive", f"set/{ZONE}", '{"value": 1, "value": 2}', "twice"),
        ("drive", f"set/{ZONE}", "1".ljust(65_537), "64 KiB"),
        ("drive", f"set/{ZONE}", "1".ljust(3_000_000), "64 KiB"),
        ("drive", "set/status/position", "1", "read-only"),
        ("drive", "set", "1", "no point"),
        ("drive", "call/hom", "", 'did you mean "home"'),
        ("drive", "call/home", "false", "empty payload"),
        ("drive", "call/move_absolute", "{}", "needs position"),
        ("drive", "call/move_absolute", '{"position": 1, "expires": "soon"}', "RFC 3339"),
        ("driv", "call/home", "", 'did you mean "drive"'),
    ]:
        reply = cell.client.send(device, topic, payload)
        assert reply["result"] == "invalid" and cause in reply["message"], (topic, payload[:40], reply)
    assert cell.simulator.modbus_writes() == written
    assert cell.gateway.metric("drivegate_mqtt_connects_total") == 1
    assert cell.client.send("drive", f"set/{ZONE}", "1".ljust(65_536))["result"] == "ok"


def test_an_expired_command_does_not_run_but_a_stop_always_does(cell):
    past, written = "2001-01-01T00:00:00Z", cell.simulator.modbus_writes()
    assert cell.client.call("drive", "home", expires=past)["result"] == "expired"
    assert cell.client.set("drive", ZONE, 3, expires=past)["result"] == "expired"
    assert cell.simulator.modbus_writes() == written
    for _ in range(2):
        written = cell.simulator.modbus_writes()
        assert cell.client.call("drive", "stop", expires=past, id="same")["result"] == "ok"
        assert len(cell.simulator.modbus_writes()) > len(written)
    assert cell.client.set("drive", ZONE, 3, expires="2999-01-01T09:00:00+09:00")["result"] == "ok"


@pytest.mark.parametrize("payload", ["true", "STOP", '{"why": "jam"}', '{"expires": "soon"}'])
def test_a_stop_counts_whatever_its_payload(cell, payload):
    written = cell.simulator.modbus_writes()
    assert cell.client.send("drive", "call/stop", payload)["result"] == "ok"
    assert len(cell.simulator.modbus_writes()) > len(written)


def test_the_default_role_writes_nothing(site):
    broker, simulator = site.broker(), site.simulator()
    client = site.mqtt(broker, topics=["online", "+/reply"])
    site.gateway(**one_drive(simulator), mqtt={"url": broker.url})
    client.until_is("online", True)
    assert client.set("drive", ZONE, 3)["result"] == client.call("drive", "home")["result"] == "denied"
    assert {request[1] for request in simulator.requests()} == {3}


@pytest.mark.parametrize("version", VERSIONS)
def test_no_command_is_retained_or_replayed_and_a_huge_one_causes_no_reconnect(site, version):
    broker = site.broker()
    relay, sender = site.relay(broker.port), site.mqtt(broker, topics=["online"])
    sender.publish("drive/call/move_absolute", '{"position": 5000}', retain=True)
    sender.publish(f"drive/set/{ZONE}", "7".ljust(5_000_000), retain=True)
    cell = start(site, broker, url=relay.url, version=version)
    cell.gateway.until_metric(2, "drivegate_mqtt_retained_commands_total")
    assert cell.gateway.metric("drivegate_mqtt_connects_total") == 1
    assert "ignored a retained command" in cell.gateway.log

    relay.cut()
    cell.client.until_is("online", False)
    sender.publish("drive/call/home")
    relay.mend()
    cell.client.until_is("online", True)
    if version == "5":
        sender.publish("drive/call/home", "{}", retain=True)
        sender.publish("drive/call/home", "", retain=True)
    cell.gateway.until_metric(6 if version == "5" else 4, "drivegate_mqtt_retained_commands_total")
    assert cell.client.call("drive", "nothing")["result"] == "invalid"
    assert len(cell.client.all("drive/reply")) == 1
    assert cell.simulator.modbus_writes() == []


@pytest.mark.parametrize("where", ["link", "gateway"])
def test_a_command_that_was_held_up_expires_but_a_stop_counts(site, where):
    broker = site.broker()
    relay = site.relay(broker.port)
    cell = start(site, broker, url=relay.url)
    if where == "link":
        relay.downstream.clear()
    else:
        cell.gateway.child.send_signal(signal.SIGSTOP)
    cell.client.publish("drive/call/stop", '{"id": "stop"}')
    for number in range(30):
        cell.client.publish("drive/call/move_absolute", json.dumps({"id": number, "position": 5000}))
    time.sleep(STALL)
    relay.mend()
    cell.gateway.child.send_signal(signal.SIGCONT)
    until(lambda: len(cell.client.all("drive/reply")) == 31)
    results = {reply["id"]: reply["result"] for reply in cell.client.all("drive/reply")}
    assert results == {"stop": "ok", **dict.fromkeys(range(30), "expired")}
    assert cell.client.latest("drive/status/position")["value"] == 0
    until(lambda: cell.client.set("drive", ZONE, 3)["result"] == "ok")
    assert cell.gateway.metric("drivegate_mqtt_connects_total") == 1


def test_a_stop_and_its_reply_overtake_a_flood_on_a_slow_link(site):
    broker, simulator = site.broker(), site.simulator()
    relay, client = site.relay(broker.port), site.mqtt(broker)
    relay.upstream_bytes_a_second = 50_000
    config = one_drive(simulator)
    unwired = {"line": "unwired", "profile": "st-servo-ntl"}
    config["lines"]["unwired"] = {**simulator.line, "port": site.folder / "missing"}
    config["devices"] |= {f"d{address}": {**unwired, "address": address} for address in range(1, 16)}
    mqtt = {"url": relay.url, "role": "operator", "telemetry_interval": "0"}
    gateway = site.gateway(**config, mqtt=mqtt, online=False)
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    client.until_is("online", True)
    assert client.call("drive", "stop")["result"] == "ok"
    # Of more than 12,000.
    assert client.order.index("drive/reply") - client.order.index("drive/call/stop") < 3000


def test_mqtt_5_response_topic_correlation_data_and_message_expiry(site):
    cell = start(site, command_age="60s")
    client, hmi = cell.client, site.mqtt(cell.broker, base="hmi")
    asked = properties(ResponseTopic="hmi/answers", CorrelationData=b"\0\xff", MessageExpiryInterval=60)
    client.publish(f"drive/set/{ZONE}", "4", properties=asked)
    assert until(lambda: hmi.latest("answers"))["result"] == "ok"
    assert hmi.messages["answers"][0].properties.CorrelationData == b"\0\xff"
    assert client.all("drive/reply") == []

    for topic in ("cell/online", "cell/drive/call/home", "cell/drive/status/position", "other/drive/set/x"):
        asked = properties(ResponseTopic=f"drivegate/{topic}", CorrelationData=b"mine")
        assert client.send("drive", "call/stop", properties=asked)["result"] == "ok"
        assert client.messages["drive/reply"][-1].properties.CorrelationData == b"mine"
    assert client.all("online") == [True]
    assert cell.gateway.metric("drivegate_commands_total") == 5

    # A write that waits behind a slow one for longer than its message expiry, but less than the queue's 2 s.
    cell.gateway.config["lines"]["bus"] = {**cell.simulator.line, "timeout": "5s"}
    cell.gateway.reload()
    until(lambda: client.set("drive", ZONE, 5)["result"] == "ok")

    def expires():
        asked = len(cell.simulator.requests())
        cell.simulator.obey("fault late:1600")
        until(lambda: len(cell.simulator.requests()) > asked, "the poll that is answered late")
        reply = client.send("drive", f"set/{ZONE}", "6", properties=properties(MessageExpiryInterval=1))
        return reply["result"] == "expired"

    until(expires)
