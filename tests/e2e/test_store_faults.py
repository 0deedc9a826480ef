"""Records outlast a wrong clock, a failing disk, damage, a copied card and a crash; or their loss is told."""

import random
import re
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.clock import Clock
from harness.disk import Disk
from harness.gateway import Gateway, users
from harness.process import until
from harness.records import add_entries, history, journal
from harness.site import one_drive
from harness.telemetry import FAST, assert_complete, distinct, until_backlog, until_fresh

PAGE = 4096
ZONE = "parameters/position/in_position_zone"


def losses(gateway):
    return [entry["text"] for entry in journal(gateway, kinds="entries_lost")]


def alarm_codes(gateway):
    return [entry["code"] for entry in journal(gateway, kinds="alarm_raised")]


def trip(simulator, gateway, code):
    simulator.obey(f"1 alarm {code}")
    until(lambda: code in alarm_codes(gateway))


def move_to(gateway, position):
    api = Api(gateway.url, "engineer")
    for command, arguments in [
        ("reset_fault", {}),
        ("enable", {}),
        ("move_absolute", {"position": position}),
    ]:
        assert (reply := api.call("drive", command, **arguments))["result"] == "ok", reply
    until(lambda: position in [value["value"] for value in history(gateway)])


def test_a_wrong_or_stepped_clock_loses_nothing_and_keeps_the_order(site):
    simulator, broker, clock = site.simulator(), site.broker(), Clock(site.folder)
    client = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    relay = site.relay(broker.port)
    relay.upstream.clear()
    mqtt = {**FAST, "url": relay.url, "telemetry_interval": "200ms"}
    gateway = site.gateway(**one_drive(simulator, history="7d"), users=users(), mqtt=mqtt, env=clock.env)
    for number, (days, restarts) in enumerate(
        [(0, False), (400, True), (-400, True), (400, False), (0, True)], 1
    ):
        clock.set(timedelta(days))
        if restarts:
            gateway.stop()
            gateway.start()

        def is_set(days=days):
            shown = datetime.fromisoformat(Api(gateway.url).get("/status")["timestamp"])
            return abs(shown - datetime.now(UTC) - timedelta(days)) < timedelta(1)

        until(is_set)
        move_to(gateway, number)
        trip(simulator, gateway, number)

    relay.cut()
    relay.mend()
    assert alarm_codes(gateway) == [1, 2, 3, 4, 5]
    assert {1, 2, 3, 4, 5} <= {value["value"] for value in history(gateway)}
    until(
        lambda: (
            [event["code"] for event in distinct(client, "drive/event") if event["kind"] == "alarm_raised"]
            == [1, 2, 3, 4, 5]
        )
    )
    gateway.until_metric(0, "drivegate_outbox_messages")
    assert_complete(distinct(client))
    assert gateway.metric("drivegate_store_lost_total") == 0


def on_a_disk(site, simulator, **config):
    disk = Disk(site.folder / "card")
    site.own(disk)
    gateway = Gateway(
        site.folder / "gateway",
        {**one_drive(simulator, history="1d"), "users": users(), "data_dir": disk.folder, **config},
    )
    gateway.launcher = disk.launcher
    site.own(gateway)
    gateway.start()
    return disk, gateway


def failing(gateway):
    return {store["store"] for store in Api(gateway.url).get("/status")["failing_stores"]}


def test_a_start_on_a_read_only_disk_is_shown_and_the_stores_return_with_the_disk(site):
    simulator, broker = site.simulator(), site.broker()
    client = site.mqtt(broker, topics=["+/telemetry"])
    disk, gateway = on_a_disk(site, simulator, mqtt={**FAST, "url": broker.url})
    move_to(gateway, 77)
    trip(simulator, gateway, 1)
    move_to(gateway, 78)
    gateway.stop()
    disk.remount("ro")
    gateway.start()
    until(lambda: {"journal", "history", "outbox"} <= failing(gateway))
    assert re.search(r"FAILING STORE.*\n(.*\n)*journal +\S", Cli(site, gateway.url)("status").stdout)
    trip(simulator, gateway, 2)
    until_fresh(client)

    disk.remount("rw")
    until(lambda: not failing(gateway))
    assert "FAILING" not in Cli(site, gateway.url)("status").stdout
    gateway.kill()
    gateway.start()
    assert alarm_codes(gateway) == [1, 2]
    until(lambda: 77 in [value["value"] for value in history(gateway)])
    assert distinct(client), "no number was used for two messages"


def test_a_stop_on_a_full_disk_keeps_its_entries_for_the_next_start_and_counts_the_values(site):
    simulator = site.simulator()
    disk, gateway = on_a_disk(site, simulator)
    move_to(gateway, 77)
    disk.fill()
    simulator.obey("1 spin")
    api = Api(gateway.url, "engineer")
    writes = 0
    while not {"journal", "history"} <= failing(gateway):
        writes += 1
        assert api.set("drive", ZONE, writes)["result"] == "ok" and writes < 100
    trip(simulator, gateway, 2)
    assert gateway.stop() == 0

    disk.free()
    gateway.start()
    until(lambda: alarm_codes(gateway) == [2])
    assert len(journal(gateway, kinds="command", parameter=ZONE)) == writes
    assert any(
        re.match(r"\d+ values of the history could not be written before", text) for text in losses(gateway)
    )
    assert "orderly" in journal(gateway, kinds="gateway_started")[-1]["detail"]


@pytest.mark.parametrize("fault", ["page", "cut"])
def test_damage_costs_the_journal_only_the_rows_that_it_hit_and_is_told(site, fault):
    gateway = site.gateway()
    gateway.stop()
    add_entries(gateway, 5000)
    file = gateway.data_dir / "journal.sqlite"
    content = bytearray(file.read_bytes())
    hit = content.index(b" = 2500") // PAGE * PAGE
    if fault == "page":
        content[hit : hit + PAGE] = random.Random(1).randbytes(PAGE)
    else:
        del content[hit:]
    file.write_bytes(content)
    gateway.start()

    written = [int(entry["text"].split(" = ")[1]) for entry in journal(gateway, kinds="command")]
    gone = sorted(set(range(1, 5001)) - set(written))
    assert written == sorted(written) and gone == list(range(gone[0], gone[-1] + 1))
    assert 2400 < gone[0] <= 2500 and gone[-1] < (2600 if fault == "page" else 5001)
    [note] = until(lambda: losses(gateway))
    assert "journal" in note and "rows of `entries`" in note
    assert gateway.metric("drivegate_store_lost_total", store="journal", cause="damage") >= 1
    assert gateway.metric("drivegate_store_damaged_files", store="journal") == 1
    for aside in gateway.data_dir.glob("*.damaged-*"):
        aside.unlink()
    assert gateway.metric("drivegate_store_damaged_files") == 0


def test_files_that_are_cut_or_overwritten_at_random_never_stop_the_recording(site):
    simulator, broker, chance = site.simulator(), site.broker(), random.Random(15)
    client = site.mqtt(broker, topics=["+/telemetry"])
    broker.stop()
    gateway = site.gateway(
        **one_drive(simulator, history="1d"), users=users(), mqtt={**FAST, "url": broker.url}
    )
    move_to(gateway, 77)
    trip(simulator, gateway, 1)
    until_backlog(gateway, 100)
    gateway.stop()
    broker.start()
    sound = {file: file.read_bytes() for file in gateway.data_dir.glob("*.sqlite")}
    assert {file.stem for file in sound} == {"journal", "history", "outbox", "captures"}
    for code in range(2, 7):
        for file, content in sound.items():
            at = chance.randrange(len(content))
            noise = chance.randbytes(chance.choice([1, 100, PAGE]))
            file.write_bytes(
                content[:at] + (noise + content[at + len(noise) :] if chance.random() < 0.7 else b"")
            )
        gateway.start()
        move_to(gateway, code)
        trip(simulator, gateway, code)
        until_fresh(client)
        until(lambda: not failing(gateway))
        assert gateway.stop() == 0


def test_what_pruning_deletes_is_counted_and_journalled(site):
    gateway = site.gateway(journal={"max_size": "256KiB"})
    gateway.stop()
    add_entries(gateway, 8000)
    gateway.start()
    until(lambda: losses(gateway))
    left = len(journal(gateway, kinds="command"))
    assert 0 < left < 8000
    assert gateway.metric("drivegate_store_lost_total", store="journal", cause="size") == 8000 - left
    assert losses(gateway) == [
        f"{8000 - left} entries of the journal were deleted to keep it within its size"
    ]


def test_an_empty_file_under_pki_costs_only_what_it_held(site):
    gateway = site.gateway(
        **one_drive(site.simulator()), opcua={"allow_insecure": True, "anonymous": "viewer"}
    )
    own = gateway.data_dir / "pki/own"
    until(lambda: (own / "certificate.der").exists())
    for number, name in enumerate(["certificate.der", "key.pem"], 1):
        gateway.stop()
        (own / name).write_bytes(b"")
        for folder in ("trusted", "held", "rejected"):
            (own.parent / folder / "empty.der").touch()
        gateway.start()
        assert site.opcua(gateway).read("drive/status/position") == 0
        assert (own / name).stat().st_size > 0
        until(lambda number=number: sum("OPC UA certificate" in text for text in losses(gateway)) == number)
        assert gateway.metric("drivegate_store_damaged_files", store="certificate") == 2 * number


@pytest.mark.parametrize("place", ["data", "clone"])
def test_a_restored_or_cloned_data_dir_begins_a_new_epoch(site, place):
    broker = site.broker()
    client = site.mqtt(broker, topics=["+/telemetry"])
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={**FAST, "url": broker.url})
    until_fresh(client)
    gateway.stop()
    copy = shutil.copytree(gateway.data_dir, site.folder / "copy")
    gateway.start()
    until_fresh(client)
    gateway.stop()
    assert_complete(distinct(client))

    # Written over in place, the files even keep their inodes.
    shutil.copytree(copy, gateway.data_dir.with_name(place), dirs_exist_ok=True)
    gateway.config["data_dir"] = place
    gateway.start()
    until_fresh(client)
    assert len({message["epoch"] for message in distinct(client)}) == 2


def test_kills_at_random_moments_are_journalled_leave_a_gap_and_break_no_count(site):
    simulator, broker, chance = site.simulator(), site.broker(), random.Random(9)
    client = site.mqtt(broker, topics=["+/telemetry"])
    gateway = site.gateway(
        **one_drive(simulator, history="1d"), users=users(), mqtt={**FAST, "url": broker.url}
    )
    move_to(gateway, 77)
    for _ in range(6):
        time.sleep(chance.random() * 0.4)
        until(lambda: journal(gateway))
        gateway.kill()
        gateway.start()
    until_fresh(client)
    assert_complete(distinct(client))
    starts = journal(gateway, kinds="gateway_started,gateway_stopped")
    assert [entry["code"] for entry in starts] == [0] + [1] * (len(starts) - 1) and len(starts) > 1
    assert "crash" in starts[-1]["detail"]
    until(lambda: "bad" in [value["quality"] for value in history(gateway)[1:]], "a gap")


def test_what_changed_or_waited_while_the_disk_was_read_only_is_caught_up(site):
    simulator, broker, clock = site.simulator(), site.broker(), Clock(site.folder)
    client, relay = site.mqtt(broker, topics=["+/telemetry"]), site.relay(broker.port)
    relay.upstream.clear()
    disk, gateway = on_a_disk(site, simulator, mqtt={**FAST, "url": relay.url})
    assert Api(gateway.url).value("drive", ZONE) == 4
    until_backlog(gateway, 10)
    gateway.stop()
    relay.cut()
    relay.mend()
    disk.remount("ro")
    simulator.obey("1 set 0x010A 20")
    gateway.config["devices"]["drive"]["allow"] = []
    clock.set(timedelta(-400))
    gateway.env = clock.env
    gateway.start()
    trip(simulator, gateway, 1)
    gateway.stop()
    gateway.env = None
    gateway.start()
    assert Api(gateway.url).value("drive", ZONE) == 20
    until_fresh(client)
    before = {message["epoch"] for message in distinct(client)}

    disk.remount("rw")
    [change] = until(lambda: journal(gateway, kinds="parameter_changed"))
    assert change["text"] == f"{ZONE} changed from 4 to 20 pulse"
    assert "devices.drive.allow" in until(lambda: journal(gateway, kinds="config_changed"))[0]["text"]
    until(lambda: len(journal(gateway, kinds="gateway_started")) == 3)
    assert "first run" in journal(gateway, kinds="gateway_started")[0]["detail"]

    def has_backlog_come():
        others = [message for message in distinct(client) if message["epoch"] not in before]
        return any(message["timestamp"] < change["timestamp"] and message["seq"] == 10 for message in others)

    until(has_backlog_come)


def test_a_full_runtime_folder_costs_an_epoch_and_no_message(site):
    simulator, broker, memory = site.simulator(), site.broker(), Disk(site.folder / "run")
    site.own(memory)
    client = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    config = {**one_drive(simulator), "mqtt": {**FAST, "url": broker.url}}
    gateway = Gateway(site.folder / "gateway", config, {"RUNTIME_DIRECTORY": str(memory.folder)})
    gateway.launcher = memory.launcher
    site.own(gateway)
    gateway.start()
    until_fresh(client)
    until(lambda: memory.fill() or "cannot use the runtime folder" in gateway.log)
    simulator.obey("1 alarm 3")
    until(lambda: client.all("drive/event"))
    until_fresh(client)
    assert gateway.metric("drivegate_outbox_dropped_total") == 0
    assert len({message["epoch"] for message in distinct(client)}) == 2


def test_an_event_whose_write_is_cut_short_by_a_kill_has_one_number(site):
    simulator, broker = site.simulator(), site.broker()
    client = site.mqtt(broker, topics=["+/telemetry", "+/event"])
    gateway = site.gateway(**one_drive(simulator), mqtt={**FAST, "url": broker.url})
    until_fresh(client)
    with closing(sqlite3.connect(gateway.data_dir / "outbox.sqlite", timeout=60)) as file:
        file.execute("BEGIN IMMEDIATE")
        trip(simulator, gateway, 3)
        until(lambda: "outbox" in failing(gateway))
        gateway.kill()
    gateway.start()
    trip(simulator, gateway, 4)
    until(lambda: (last := client.latest("drive/event")) and last["code"] == 4)
    assert [event["code"] for event in distinct(client, "drive/event")] == [3, 3, 4]
