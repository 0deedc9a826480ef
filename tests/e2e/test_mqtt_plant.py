"""Fitting into a plant: its brokers, its proxy and its namespace."""

import json

from paho.mqtt.client import MQTTv311

from harness.broker import listener
from harness.process import drivegate, free_port, until
from harness.retained import until_retained
from harness.site import one_drive
from harness.telemetry import FAST, assert_complete, distinct, until_backlog, until_fresh

ZONE = "parameters/position/in_position_zone"
SECRET = "hunter2-secret"
COMMANDS = {"role": "engineer", "command_age": "60s"}


def test_the_next_broker_of_a_list_takes_over_and_no_number_is_lost(site):
    brokers = [site.broker(), site.broker()]
    first, second = (site.mqtt(broker) for broker in brokers)
    relay = site.relay(brokers[0].port)
    urls = [f"mqtt://127.0.0.1:{free_port()}", relay.url, brokers[1].url]
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={"url": urls, **FAST, **COMMANDS})
    until_fresh(first)
    assert second.messages == {}
    relay.upstream.clear()
    until_backlog(gateway, 10)
    relay.cut()
    first.until_is("online", False)
    second.until_is("online", True)
    until_fresh(second)
    assert second.set("drive", ZONE, 3)["result"] == "ok"
    assert_complete(list({each["seq"]: each for each in distinct(first) + distinct(second)}.values()))


def test_a_proxy_carries_tls_and_its_refusals_are_named(site):
    extra, keys = listener(site.folder, "mqtts")
    client = site.mqtt(site.broker(extra))
    # Nothing listens there, so only the proxy leads to the broker.
    place = f"127.0.0.1:{free_port()}"
    proxy = site.proxy(place, int(keys["url"].rsplit(":", 1)[1]), f"cell:{SECRET}")
    for login, url, words in [
        ("", place, "wants another login (HTTP 407)"),
        (f"cell:{SECRET}@", f"127.0.0.1:{free_port()}", "answers HTTP 403; does it allow CONNECT to"),
        (f"cell:{SECRET}@", place, "broker connected"),
    ]:
        mqtt = {**keys, "url": f"mqtts://{url}", "proxy": f"http://{login}127.0.0.1:{proxy.port}"}
        gateway = site.gateway(mqtt=mqtt, env={"DRIVEGATE_LOG": "trace"})
        gateway.until_logged(words)
        assert SECRET not in gateway.log
    client.until_is("online", True)
    assert "no device" in client.call("nobody", "home")["message"]


def test_a_device_topic_follows_the_labels_and_only_its_own_takes_commands(site):
    broker, simulator = site.broker(), site.simulator()
    client, labels = site.mqtt(broker, base="acme"), {"area": "packing"}
    mqtt = {"url": broker.url, **COMMANDS, "include": ["status/position"], "telemetry_interval": "100ms"}
    mqtt |= {"prefix": "acme", "device_topic": "{prefix}/{labels.area}/{gateway}/{line}/{device}"}
    gateway = site.gateway(**one_drive(simulator, labels=labels), mqtt=mqtt)
    client.until_is("cell/online", True)

    for area, other in [("packing", "filling"), ("filling", "packing")]:
        labels["area"] = area
        gateway.reload()
        own = f"{area}/cell/bus/drive"
        topics = {"cell/online", *(f"{own}/{end}" for end in ("online", "description", "status/position"))}
        until_retained(site, broker, lambda kept, topics=topics: set(kept) == topics, base="acme")
        assert until(lambda own=own: client.latest(f"{own}/description"))["labels"] == labels
        assert until(lambda own=own: client.latest(f"{own}/telemetry"))["device"] == "drive"
        client.until_is(f"{own}/online", True)

        written = simulator.modbus_writes()
        reply = client.set(f"{other}/cell/bus/drive", ZONE, 3)
        assert (reply["result"], reply["message"]) == ("invalid", f"drive takes commands under acme/{own}/")
        assert simulator.modbus_writes() == written
        assert client.set(own, ZONE, 3)["result"] == "ok"
        assert until(lambda own=own: client.latest(f"{own}/event"))["device"] == "drive"
        info = {"line": "bus", "device": "drive", "profile": "st-servo-ntl"}
        assert gateway.metric("drivegate_device_info", **info, area=area) == 1
        assert gateway.metric("drivegate_device_info", area=other) is None
    assert gateway.metric("drivegate_mqtt_connects_total") == 1


def test_gateways_that_share_a_namespace_leave_each_others_commands_alone(site):
    broker, simulator = site.broker(), site.simulator()
    client = site.mqtt(broker, base="acme", topics=["+/online", "+/+/reply"])
    mqtt = {"url": broker.url, **COMMANDS, "point_topics": False, "prefix": "acme"}
    mqtt["device_topic"] = "acme/{labels.area}/{device}"
    site.gateway(**one_drive(simulator, labels={"area": "packing"}), mqtt=mqtt)
    client.until_is("cell/online", True)
    for device in ("filling/drive", "packing/fan"):
        client.publish(f"{device}/set/{ZONE}", "4")
    assert client.set("packing/drive", ZONE, 3)["result"] == "ok"
    assert set(client.messages) == {"cell/online", "packing/drive/reply"}
    assert len(simulator.modbus_writes()) == 1


def test_check_names_a_wrong_template_label_mode_list_or_proxy(tmp_path):
    file = tmp_path / "a.toml"
    plant = "[lines.bus]\nport = '/dev/null'\nprotocol = 'modbus-rtu'\n"
    plant += "[devices.fan]\nline = 'bus'\nprofile = 'st-servo-ntl'\naddress = 1\n"
    url = "url = 'mqtt://127.0.0.1'"
    by_area = f"{url}\ndevice_topic = '{{labels.area}}/{{device}}'"
    for labels, mqtt, key, mend in [
        ("", f"{url}\ndevice_topic = 'a/{{gateway}}'", "mqtt.device_topic", "{device} as a level of its own"),
        ("", f"{url}\ndevice_topic = '{{area}}/{{device}}'", "mqtt.device_topic", "labels.NAME"),
        ("", by_area, "mqtt.device_topic", 'fan needs the label "area"'),
        ("area = 'a/b'", by_area, "mqtt.device_topic", "without /, + or #"),
        ("line = 'a'", url, "devices.fan.labels", "choose another name"),
        ("'my area' = 'a'", url, "devices.fan.labels", "letters, digits and _"),
        ("", f"{url}\ntelemetry = 'change'", "mqtt.telemetry", "changes"),
        ("", "url = []", "mqtt.url", "from 1 to 8 brokers"),
        ("", f"{url}\nproxy = 'socks5://me:{SECRET}@127.0.0.1'", "mqtt.proxy", "write http://"),
    ]:
        file.write_text(f"{plant}labels = {{ {labels} }}\n[mqtt]\n{mqtt}\n")
        result = drivegate("check", "-c", file)
        said = result.stdout + result.stderr
        assert result.returncode != 0 and SECRET not in said
        assert any(key in line and mend in line for line in said.split("\n")), said


def test_a_description_is_retained_and_comes_and_goes_with_the_point_topics(site):
    broker = site.broker()
    mqtt = {"url": broker.url, "include": ["status/position", "status/state", ZONE]}
    gateway = site.gateway(**one_drive(site.simulator(), allow=["motion"]), mqtt=mqtt)
    kept = until_retained(site, broker, lambda kept: "drive/description" in kept)
    description = json.loads(kept["drive/description"])
    expected = {"format": 1, "device": "drive", "line": "bus", "profile": "st-servo-ntl", "allow": ["motion"]}
    assert {key: description[key] for key in expected} == expected
    assert description["parts"] == ["description/1"]
    kept = until_retained(site, broker, lambda kept: "drive/description/1" in kept)
    parameters = json.loads(kept["drive/description/1"])["points"]
    points = {point["path"]: point for point in description["points"] + parameters}
    assert set(points) == set(mqtt["include"])
    assert (points["status/position"]["type"], points["status/position"]["unit"]) == ("Int32", "pulse")
    assert points["status/state"]["names"] and points[ZONE]["max"] == 1000
    (move,) = (command for command in description["commands"] if command["name"] == "move_absolute")
    assert move["arguments"][0]["name"] == "position"

    usual, points = {"online", "drive/online"}, {f"drive/{path}" for path in points}
    for keys, topics in [
        ({"point_topics": False}, usual),
        ({"point_topics": False, "descriptions": True}, usual | {"drive/description", "drive/description/1"}),
        ({"descriptions": False}, usual | points),
    ]:
        gateway.stop()
        gateway.config["mqtt"] = {**mqtt, **keys}
        gateway.start()
        until_retained(site, broker, lambda kept, topics=topics: set(kept) == topics)


def test_aedes_carries_telemetry_retained_topics_a_command_and_the_will(site):
    broker = site.aedes()
    client = site.mqtt(broker.port, version=MQTTv311)
    mqtt = {"url": broker.url, **COMMANDS, "include": ["status/*", ZONE], "telemetry_interval": "50ms"}
    gateway = site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    client.until_is("online", True)
    assert client.set("drive", ZONE, 7)["result"] == "ok"
    client.point(f"drive/{ZONE}", 7)
    until_fresh(client)
    assert_complete(distinct(client))
    assert gateway.metric("drivegate_mqtt_connects_total") == 1 and "WARN" not in gateway.log

    gateway.kill()
    client.until_is("online", False)
    late = site.mqtt(broker.port, version=MQTTv311)
    late.until_is("online", False)
    late.point(f"drive/{ZONE}", 7)
    assert until(lambda: late.latest("drive/description"))["profile"] == "st-servo-ntl"
