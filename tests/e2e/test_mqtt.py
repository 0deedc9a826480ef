"""The point topics and `online`, against Mosquitto."""

import shutil
from datetime import UTC, datetime

from harness.process import points, until
from harness.retained import retained, until_retained
from harness.site import one_drive

ZONE = "parameters/position/in_position_zone"


def test_every_point_has_a_retained_topic_that_follows_the_drive(site):
    broker, simulator = site.broker(), site.simulator()
    client = site.mqtt(broker)
    gateway = site.gateway(**one_drive(simulator), mqtt={"url": broker.url})
    client.point("drive/status/state")
    position = client.point("drive/status/position")
    assert list(position) == ["value", "quality", "timestamp", "unit"]
    assert datetime.fromisoformat(position["timestamp"]).tzinfo == UTC
    assert client.latest("drive/status/state")["text"]

    paths = {point["path"] for point in points("st-servo-ntl")}
    kept = until_retained(site, broker, lambda kept: len(kept) > 780)
    assert kept.pop("online") == kept.pop("drive/online") == b"true"
    assert {topic for topic in kept if "/description" not in topic} <= {f"drive/{path}" for path in paths}
    assert client.order.index("online") > client.order.index("drive/status/position")

    changes = len(client.all("drive/status/position"))
    simulator.obey("1 dead")
    client.until_is("drive/online", False)
    assert client.point("drive/status/position", quality="bad")["value"] == position["value"]
    assert len(client.all("drive/status/position")) == changes + 1, "only a change is published"
    simulator.obey("1 alive")
    client.until_is("drive/online", True)
    client.point("drive/status/position")

    assert gateway.stop() == 0
    client.until_is("online", False)
    client.until_is("drive/online", False)
    assert "Client drivegate-cell disconnected." in broker.log
    gateway.start()
    client.until_is("online", True)
    gateway.kill()
    until_retained(site, broker, lambda kept: kept.get("online") == b"false")


def test_an_absent_broker_delays_nothing_and_a_restarted_one_gets_everything_again(site):
    broker = site.broker()
    broker.stop()
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={"url": broker.url, "role": "engineer"})
    gateway.until_logged("Connection refused")
    assert gateway.get("/readyz")[0] == 200
    assert gateway.metric("drivegate_mqtt_connected") == 0
    for value in (7, 8):
        broker.start()
        client = site.mqtt(broker)
        client.until_is("online", True)
        client.point(f"drive/{ZONE}")
        assert client.set("drive", ZONE, value)["result"] == "ok"
        until(lambda client=client: len(client.messages) > 780)
        client.stop()
        broker.kill()
        gateway.until_metric(0, "drivegate_mqtt_connected")
    assert gateway.log.count("Connection refused") <= 3, "once for each outage"
    assert gateway.stop() == 0


def test_online_is_mended_after_a_late_will(site):
    broker = site.broker()
    client = site.mqtt(broker)
    site.gateway(mqtt={"url": broker.url})
    client.until_is("online", True)
    client.publish("online", "false", retain=True)
    until(lambda: client.all("online") == [True, False, True])


def test_the_topics_of_a_departed_device_are_cleared_and_no_other_gateways(site):
    broker, simulator = site.broker(), site.simulator("st-servo-ntl", "-a", "1-3")
    device = {"line": "bus", "profile": "st-servo-ntl"}
    devices = {name: {**device, "address": address} for address, name in enumerate("abc", 1)}
    gateway = site.gateway(lines={"bus": simulator.line}, devices=devices, mqtt={"url": broker.url})

    def names(kept):
        return {topic.split("/")[0] for topic in kept}

    until_retained(site, broker, lambda kept: len(kept) > 3 * 780)
    del devices["a"]
    gateway.reload()
    until_retained(site, broker, lambda kept: names(kept) == {"online", "b", "c"})
    assert gateway.metric("drivegate_mqtt_connects_total") == 1

    gateway.kill()
    del devices["b"]
    copy = site.gateway(name="copy", mqtt={"url": broker.url})
    copy.stop()
    shutil.copytree(gateway.data_dir, site.folder / "copied")
    copy.config["data_dir"] = site.folder / "copied"
    copy.start()
    until_retained(site, broker, lambda kept: kept["online"] == b"true", base="drivegate/copy")
    assert names(retained(site, broker)) == {"online", "b", "c"}

    gateway.config["mqtt"]["include"] = ["status/position"]
    gateway.start()
    left = {"online", "c/online", "c/description", "c/status/position"}
    until_retained(site, broker, lambda kept: set(kept) == left)


def test_patterns_pick_the_points_and_the_switch_leaves_only_telemetry(site):
    broker = site.broker()
    client = site.mqtt(broker)
    patterns = {"include": ["status/*position", "drive/status/speed"], "exclude": ["*/command_*"]}
    mqtt = {"url": broker.url, "telemetry_interval": "100ms", "retain": False, **patterns}
    gateway = site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    paths = {"status/position", "status/in_position", "status/speed"}
    until(lambda: set((client.latest("drive/telemetry") or {}).get("values", ())) == paths)
    assert {topic for topic in client.messages if topic.count("/") > 1} == {f"drive/{path}" for path in paths}
    assert retained(site, broker) == {}

    gateway.stop()
    client.until_is("online", False)
    client.messages.clear()
    mqtt["point_topics"] = False
    gateway.start()
    until(lambda: len(client.all("drive/telemetry")) > 2 and client.latest("online"))
    assert set(client.messages) <= {"online", "drive/online", "drive/telemetry", "drive/event"}


def test_a_deadband_and_a_minimum_interval_thin_a_move_but_its_end_goes_out(site):
    broker = site.broker()
    client = site.mqtt(broker)
    limits = {"deadband": {"status/position": 10**6}, "settle": "2s", "min_interval": "400ms"}
    mqtt = {"url": broker.url, "role": "operator", "include": ["status/*"], **limits}
    site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    client.point("drive/status/position", 0)
    client.point("drive/status/command_position", 0)
    assert client.call("drive", "move_absolute", position=2000)["result"] == "ok"
    client.point("drive/status/position", 2000)
    client.point("drive/status/command_position", 2000)

    def moved(path):
        return [payload for payload in client.all(f"drive/status/{path}") if payload["value"]]

    assert len(moved("position")) <= 2
    # A payload has the time of the drive's latest reply, which is a poll older than its publication.
    times = [datetime.fromisoformat(payload["timestamp"]) for payload in moved("command_position")]
    assert len(times) <= 3 + (times[-1] - times[0]).total_seconds() / 0.4


def test_the_cap_on_publishes_holds_and_replies_go_first(site):
    broker = site.broker()
    client = site.mqtt(broker)
    mqtt = {"url": broker.url, "role": "operator", "max_publish_rate": 50}
    began = datetime.now(UTC)
    site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    client.until_is("online", True)
    assert client.call("drive", "stop")["result"] == "ok"
    client.point("drive/status/position")
    until(lambda: client.latest("drive/telemetry"))
    count = len(client.order)
    assert count <= 50 * (datetime.now(UTC) - began).total_seconds() + 5
    assert client.order.index("drive/reply") < 780


def test_two_gateways_share_a_broker(site):
    broker = site.broker()
    mqtt = {"url": broker.url, "role": "engineer", "prefix": "plant/hall"}
    clients, gateways = {}, {}
    for name in ("cell", "cell-2"):
        clients[name] = site.mqtt(broker, base=f"plant/hall/{name}")
        gateways[name] = site.gateway(name=name, **one_drive(site.simulator()), mqtt=mqtt)
        clients[name].until_is("online", True)
    before = clients["cell-2"].point(f"drive/{ZONE}")["value"]
    assert clients["cell"].set("drive", ZONE, before + 1)["result"] == "ok"
    gateways["cell"].kill()
    clients["cell"].until_is("online", False)

    other = clients["cell-2"]
    assert other.call("drive", "stop")["result"] == "ok"
    assert other.all("online") == [True]
    assert len(other.all("drive/reply")) == gateways["cell-2"].metric("drivegate_commands_total") == 1
    assert other.latest(f"drive/{ZONE}")["value"] == before
    assert {payload["gateway"] for payload in until(lambda: other.all("drive/telemetry"))} == {"cell-2"}
    assert "WARN" not in gateways["cell-2"].log
