"""`drivegate demo`."""

import re
import signal
import socket
from pathlib import Path

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from harness.api import Api
from harness.process import until


def test_it_copes_with_taken_ports_shows_drives_at_work_and_stops_cleanly(site):
    taken = site.enter_context(socket.create_server(("127.0.0.1", 0)))
    port = str(taken.getsockname()[1])
    demo = site.demo("--http-port", port, "--opcua-port", port, "--mqtt-port", port)
    assert f":{port}" not in demo.greeting
    for device in ("feeder", "conveyor", "spindle", "guide"):

        def position(device=device):
            return demo.metric("drivegate_point_value", device=device, point="status/position")

        until(lambda: position() is not None)
        first = position()
        until(lambda first=first: position() != first, f"{device} moves")

    demo.obey("conveyor alarm 3")
    demo.until_metric(1, "drivegate_alarm_active", device="conveyor")
    folder = Path(re.search(r"configuration is (\S+)\. ", demo.greeting)[1]).parent
    assert folder.exists()
    assert demo.stop(signal.SIGINT) == 0
    assert not folder.exists()


def is_still(api, device):
    return not api.value(device, "status/moving")


def test_a_drive_that_was_stopped_or_commanded_is_left_alone(site):
    demo = site.demo()
    api, mqtt = Api(demo.url, "demo", "demo"), site.mqtt(demo.mqtt_port, base="drivegate/demo")
    mqtt.until_is("guide/online", True)
    for device in ("spindle", "guide", "feeder"):
        until(lambda device=device: not is_still(api, device), f"{device} works")
    assert api.call("spindle", "stop")["result"] == "ok"
    assert mqtt.call("guide", "disable")["result"] == "ok"
    until(lambda: api.call("feeder", "enable")["result"] == "ok")
    # Neither reading nor a command that is turned away takes a drive over.
    assert api.call("conveyor", "read_parameters")["result"] != "invalid"
    assert api.call("conveyor", "move_absolute")["result"] == "invalid"
    assert_left_alone(api, "spindle", "guide", "feeder")

    demo.obey("spindle work")
    until(lambda: not is_still(api, "spindle"))


def assert_left_alone(api, *devices):
    """The conveyor's strokes are the clock: 14 of them outlast the 20 s for which `spindle` used to pause."""
    until(lambda: all(is_still(api, device) for device in devices), "they come to rest")
    positions = {device: api.value(device, "status/position") for device in devices}
    for is_at_rest in [True, False] * 14:
        until(lambda is_at_rest=is_at_rest: is_still(api, "conveyor") == is_at_rest, "the conveyor works on")
        assert {device: api.value(device, "status/position") for device in devices} == positions


def test_a_move_that_takes_a_drive_over_runs_to_its_end(site):
    api = Api(site.demo().url, "demo", "demo")
    until(lambda: api.call("feeder", "move_absolute", position=10000)["result"] == "ok")
    # No stroke of its work ends at the second entry's position.
    until(lambda: api.call("spindle", "start_positioning", select=1)["result"] == "ok")
    until(lambda: api.value("feeder", "status/position") == 10000)
    until(lambda: api.value("spindle", "status/position") == api.value("spindle", "P509"))
    assert_left_alone(api, "spindle", "feeder")


def test_its_broker_joins_both_mqtt_versions_on_one_port(site):
    demo = site.demo()
    old, new = (site.mqtt(demo.mqtt_port, base="chat", version=each) for each in (paho.MQTTv311, paho.MQTTv5))
    properties = Properties(PacketTypes.PUBLISH)
    properties.CorrelationData = b"only MQTT 5 has this"
    new.publish("new", "5", properties=properties)
    old.publish("old", "3")
    until(lambda: (old.latest("new"), new.latest("old")) == (5, 3))


def test_a_late_subscriber_gets_every_retained_topic_under_its_own_name(site):
    demo = site.demo("--at-rest")
    early = site.mqtt(demo.mqtt_port, base="many")
    for number in range(150):
        early.publish(str(number), str(number), retain=True)

    seen = {}
    late = paho.Client(CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    late.on_message = lambda _client, _data, message: seen.update({message.topic: int(message.payload)})
    properties = Properties(PacketTypes.CONNECT)
    properties.TopicAliasMaximum = 10
    late.connect("127.0.0.1", demo.mqtt_port, properties=properties)
    late.subscribe("many/#", qos=1)
    late.loop_start()
    site.callback(late.loop_stop)
    until(lambda: len(seen) == 150)
    early.publish("150", "150")
    until(lambda: len(seen) > 150)
    assert seen == {f"many/{number}": number for number in range(151)}


def test_its_broker_carries_commands_and_telemetry(site):
    demo = site.demo()
    topics = ["online", "+/online", "+/reply", "+/telemetry"]
    client = site.mqtt(demo.mqtt_port, base="drivegate/demo", topics=topics)
    client.until_is("online", True)
    device = until(lambda: [topic for topic in list(client.messages) if topic.endswith("/telemetry")])[0]
    device = device.removesuffix("/telemetry")
    client.until_is(f"{device}/online", True)
    assert client.call(device, "no_such_command")["result"] == "invalid"
    until(lambda: len(client.all(f"{device}/telemetry")) > 1)
    assert "broker" not in "".join(line for line in demo.log.split("\n") if "WARN" in line)
