"""Brokers that throttle, refuse and hang up, played by a relay in front of Mosquitto."""

import json
import random
from types import SimpleNamespace

import pytest

from harness.authority import Authority, certify
from harness.broker import tls_listener
from harness.packet_relay import DROP, HANG_UP, NO_QOS_1, NO_RETAIN, PASS, Fate, Kind, accepting, refusing
from harness.process import until
from harness.site import one_drive
from harness.telemetry import FAST, assert_complete, distinct, until_backlog, until_complete, until_fresh

ZONE = "parameters/position/in_position_zone"
COMMANDS = {"role": "engineer", "command_age": "1s"}
# Longer than that `command_age`.
LATE = Fate(delay=1.1)


def start(site, rule=None, **mqtt):
    broker, simulator = site.broker(), site.simulator()
    relay, client = site.packet_relay(broker.port, rule), site.mqtt(broker)
    gateway = site.gateway(**one_drive(simulator), mqtt={"url": relay.url, **FAST, **mqtt})
    return SimpleNamespace(broker=broker, simulator=simulator, relay=relay, client=client, gateway=gateway)


def connects(cell):
    return cell.gateway.metric("drivegate_mqtt_connects_total")


def until_commands_run(client):
    until(lambda: client.set("drive", ZONE, 3)["result"] == "ok", "a command runs")


def is_command(packet):
    return not packet.is_upstream and "/set/" in packet.topic


def test_telemetry_resumes_after_publishes_that_got_no_answer(site):
    cell = start(site, telemetry_interval="10ms")
    until_fresh(cell.client)
    dropped = []

    def throttle(packet):
        if packet.topic.endswith("/telemetry"):
            dropped.append(packet.body[packet.body.index(b'{"gateway"') :])
            return DROP
        return PASS

    cell.relay.rule = throttle
    # By then, the lost messages have taken every place that the broker allows in flight.
    until(lambda: len(dropped) > len(set(dropped)), "a repeat is dropped as well")
    cell.relay.pass_all()
    until_complete(cell.client)
    assert connects(cell) == 1


def test_a_subscription_that_got_no_answer_is_asked_for_again(site):
    fates = iter([DROP])

    def drop_once(packet):
        return next(fates, PASS) if packet.kind is Kind.SUBSCRIBE and b"/set/" in packet.body else PASS

    cell = start(site, drop_once, **COMMANDS)
    cell.client.until_is("online", True)
    until_commands_run(cell.client)
    until_complete(cell.client)
    assert sum(b"/set/" in packet.body for packet in cell.relay.sent(Kind.SUBSCRIBE)) >= 2
    assert connects(cell) == 1


def test_publishing_and_commands_need_no_answer_to_pings_and_a_late_command_still_expires(site):
    def ignore_pings(packet):
        return DROP if packet.kind is Kind.PINGREQ else PASS

    # Point topics are at QoS 0, so no PUBACK stands in for the pings.
    cell = start(site, ignore_pings, **COMMANDS, point_topics=True, telemetry_interval="0", events=[])
    until(lambda: len(cell.client.messages) > 780, "every point's topic")
    assert cell.relay.sent(Kind.PINGREQ)
    until(lambda: cell.relay.packets[-1].came > cell.relay.sent(Kind.PINGREQ)[0].came + LATE.delay)
    until_commands_run(cell.client)

    cell.relay.rule = lambda packet: LATE if is_command(packet) else PASS
    written = cell.simulator.modbus_writes()
    assert cell.client.set("drive", ZONE, 4)["result"] == "expired"
    assert cell.simulator.modbus_writes() == written
    cell.relay.pass_all()
    until_commands_run(cell.client)
    assert connects(cell) == 1


def test_20_messages_a_second_get_through_after_the_round_trip_has_grown(site):
    cell = start(site, telemetry_interval="50ms")
    cell.relay.round_trip = 0.04
    until_fresh(cell.client)
    cell.relay.round_trip = 0.3
    cell.relay.upstream.clear()
    until_backlog(cell.gateway, 40)
    cell.relay.mend()
    # A backlog shrinks only while more gets through than is added.
    until(lambda: cell.gateway.metric("drivegate_outbox_messages") < 20, "the backlog shrinks")
    assert_complete(distinct(cell.client))
    assert connects(cell) == 1


@pytest.mark.parametrize("old_topic", ["is taken", "is refused", "is hung up on"])
def test_a_message_from_before_the_prefix_was_mended_blocks_nothing_and_is_not_lost(site, old_topic):
    cell = start(site, lambda _: HANG_UP, prefix="wrong", events=[])
    until_backlog(cell.gateway, 5)
    cell.gateway.stop()
    before = site.mqtt(cell.broker, base="wrong/cell")

    def policy(packet):
        if old_topic == "is taken" or not packet.topic.startswith("wrong/") or not packet.qos:
            return PASS
        return refusing(packet, 0x87, "not yours") if old_topic == "is refused" else HANG_UP

    cell.relay.rule = policy
    del cell.gateway.config["mqtt"]["prefix"]
    cell.gateway.start()
    until_fresh(cell.client)
    first = next(packet for packet in cell.relay.sent(Kind.PUBLISH) if packet.topic.endswith("/telemetry"))
    assert first.topic == "wrong/cell/drive/telemetry"
    stored = json.loads(first.body[first.body.index(b'{"gateway"') :])

    receiver = before if old_topic == "is taken" else cell.client
    (arrived,) = until(
        lambda: [each for each in distinct(receiver) if each["timestamp"] == stored["timestamp"]]
    )
    assert {**arrived, "epoch": stored["epoch"]} == stored
    assert (arrived["epoch"] == stored["epoch"]) == (old_topic == "is taken")

    def is_whole():
        numbers = sorted(each["seq"] for each in distinct(receiver) if each["epoch"] == arrived["epoch"])
        return len(numbers) >= 5 and numbers == list(range(1, len(numbers) + 1))

    until(is_whole, "every old message")


def test_a_broker_that_allows_no_subscription_serves_the_role_none_and_the_log_names_it(site):
    cell = start(site, lambda packet: HANG_UP if packet.kind is Kind.SUBSCRIBE else PASS, role="none")
    cell.client.until_is("online", True)
    until_complete(cell.client)
    assert cell.relay.sent(Kind.SUBSCRIBE) == [] and connects(cell) == 1
    site.gateway(name="viewer", mqtt={"url": cell.relay.url}).until_logged('set role = "none"')


def test_a_new_alarm_goes_before_the_telemetry_of_an_outage(site):
    cell = start(site, lambda _: HANG_UP, telemetry_interval="10ms", events=["alarm_raised"])
    until_backlog(cell.gateway, 50)
    cell.simulator.obey("1 alarm 3")
    until(lambda: cell.gateway.rows("outbox", "SELECT 1 FROM messages WHERE is_event"), "the event is stored")
    cell.relay.pass_all()
    until_complete(cell.client)
    assert cell.client.order.index("drive/event") < cell.client.order.index("drive/telemetry")


def test_a_connack_without_retain_and_qos_1_is_obeyed(site):
    def modest(packet):
        return accepting(NO_RETAIN + NO_QOS_1) if packet.kind is Kind.CONNACK else PASS

    cell = start(site, modest, point_topics=True, include=["status/position"], role="engineer")
    cell.client.until_is("online", True)
    cell.client.point("drive/status/position")
    until_commands_run(cell.client)
    until_complete(cell.client)
    assert {(packet.qos, packet.retain) for packet in cell.relay.sent(Kind.PUBLISH)} == {(0, False)}

    # With no PUBACK, a message must still stay until the broker has read it, and no longer.
    cell.relay.upstream.clear()
    until_backlog(cell.gateway, 30)
    cell.relay.cut()
    cell.relay.mend()
    until_complete(cell.client)
    until(lambda: cell.gateway.metric("drivegate_outbox_messages") < 30, "the outbox empties")


def test_a_mosquitto_without_retain_and_qos_1_gets_a_will_that_it_takes(site):
    broker = site.broker("retain_available false\nmax_qos 0")
    client = site.mqtt(broker)
    gateway = site.gateway(mqtt={"url": broker.url})
    client.until_is("online", True)
    assert 'version="5"' in gateway.log
    gateway.kill()
    client.until_is("online", False)


def test_the_brokers_own_reasons_reach_the_log(site):
    cell = start(site, lambda packet: refusing(packet, 0x8A, "unpaid bill"))
    cell.gateway.until_logged('this client is banned (code 0x8A), saying "unpaid bill"')
    cell.relay.rule = lambda packet: refusing(packet, 0x97, "daily quota") if packet.qos else PASS
    cell.gateway.until_logged('set max_publish_rate (code 0x97), saying "daily quota"')
    cell.relay.rule = lambda packet: (
        refusing(packet, 0x8B, "back at noon") if packet.is_upstream and not packet.qos else PASS
    )
    cell.client.publish("drive/call/home")
    cell.gateway.until_logged(
        'lost the broker: the broker is shutting down (code 0x8B), saying "back at noon"'
    )


def test_a_version_1_or_self_signed_certificate_connects_or_the_log_says_what_to_change(site):
    authority = Authority(site.folder)
    own_certificate, own_key = certify(site.folder, "own").values()
    old_lines, old = tls_listener(*authority.issue_version_1("127.0.0.1"))
    own_lines, own = tls_listener(own_certificate, own_key)
    site.broker(old_lines + own_lines)
    for url, ca_file, words in [
        (old, authority.certificate, ["version 1", "subjectAltName", "CA:FALSE"]),
        (own, authority.certificate, ["set ca_file to that very certificate", "subjectAltName", "CA:FALSE"]),
        (own, own_certificate, ["broker connected"]),
    ]:
        gateway = site.gateway(mqtt={"url": url, "ca_file": ca_file})
        gateway.until_logged("broker=")
        assert all(each in gateway.log for each in words), gateway.log
        gateway.kill()


def test_packets_lost_late_and_refused_by_a_seed_leave_no_gap_no_stall_and_no_late_command(site):
    cell = start(site, **COMMANDS, events=[])
    cell.client.until_is("online", True)
    chances = {(way, kind): random.Random(f"1 {way} {kind}") for way in (True, False) for kind in Kind}
    late, spoilt = {110, 130}, set()

    def value_of(command):
        return int(command.body[-3:])

    def mischief(packet):
        if is_command(packet) and value_of(packet) in late:
            return LATE
        chance = chances[packet.is_upstream, packet.kind].random()
        if chance < 0.08 and not is_command(packet):
            spoilt.add(f"dropped {packet.kind.name}")
            return DROP
        if chance < 0.12 and packet.is_upstream and packet.qos:
            spoilt.add("refused")
            return refusing(packet, 0x97, "throttled")
        return Fate(delay=0.1) if chance > 0.95 else PASS

    def commands():
        return [packet for packet in list(cell.relay.packets) if is_command(packet) and packet.held]

    cell.relay.rule = mischief
    for count, value in enumerate(range(100, 140), 1):
        cell.client.publish(f"drive/set/{ZONE}", str(value))
        until(lambda count=count: len(commands()) == count, "the command has passed the relay")
    until(lambda: {"dropped PUBLISH", "dropped PUBACK", "refused"} <= spoilt)
    cell.relay.pass_all()
    held = {value_of(packet) for packet in commands() if packet.held > 1}
    until_complete(cell.client)
    written = {int.from_bytes(write[-4:-2]) for write in cell.simulator.modbus_writes()}
    assert late <= held and written and written <= set(range(100, 140)) - held
    assert connects(cell) == 1


def test_the_log_names_the_point_topic_that_the_broker_hangs_up_on(site):
    cell = start(
        site, lambda packet: HANG_UP if packet.topic.endswith("status/speed") else PASS, point_topics=True
    )
    cell.gateway.until_logged("it hangs up on drivegate/cell/drive/status/speed")


def test_a_description_expires_no_command_on_a_slow_link(site):
    broker = site.broker()
    relay, client = site.relay(broker.port), site.mqtt(broker)
    relay.upstream_bytes_a_second = 40_000
    mqtt = {"url": relay.url, "role": "operator", "point_topics": False, "descriptions": True}
    site.gateway(**one_drive(site.simulator()), mqtt=mqtt)
    last = until(lambda: client.latest("drive/description"))["parts"][-1]
    results = [client.call("drive", "enable")["result"]]
    while not client.latest(f"drive/{last}"):
        results.append(client.call("drive", "enable")["result"])
    assert set(results) == {"ok"}
