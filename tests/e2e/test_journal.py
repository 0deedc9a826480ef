"""The journal, read from its file as docs/journal.md describes it, and the value history."""

import itertools
import resource
import time
from datetime import datetime, timedelta

import pytest

from harness.api import Api
from harness.gateway import users
from harness.process import until
from harness.records import history
from harness.site import one_drive

ZONE = "parameters/position/in_position_zone"
ALARMS = ("alarm_raised", "alarm_missed")


def entries(gateway, *kinds):
    every = gateway.rows("journal", "SELECT * FROM entries ORDER BY id")
    return [entry for entry in every if entry["kind"] in kinds or (not kinds and entry["device"])]


def codes(gateway, *kinds):
    return [entry["code"] for entry in entries(gateway, *kinds)]


def until_value(gateway, point, condition):
    until(lambda: condition(Api(gateway.url).latest("drive", point)["value"]), point)


def test_alarms_silence_commands_and_changes_are_journalled(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, poll_parameters="1s"), users=users())
    api = Api(gateway.url, "engineer")
    assert api.value("drive", ZONE) == 4
    simulator.obey("1 alarm 3")
    until(lambda: entries(gateway))
    assert api.value("drive", "alarms/history/0/code") == 3
    assert api.value("drive", "alarms/history/0/text") == entries(gateway)[0]["text"]
    assert api.call("drive", "reset_fault")["result"] == "ok"
    until(lambda: entries(gateway, "alarm_cleared"))
    assert Api(gateway.url, "viewer").set("drive", ZONE, 9)["result"] == "denied"
    simulator.obey("1 set 0x010A 20")
    until(lambda: entries(gateway, "parameter_changed"))
    simulator.obey("1 dead")
    until(lambda: entries(gateway, "offline"))
    simulator.obey("1 alive")
    until(lambda: entries(gateway, "online"))

    assert gateway.stop() == 0
    simulator.obey("1 set 0x010A 30")
    gateway.start()
    until(lambda: len(entries(gateway, "parameter_changed")) == 2)
    assert [entry["text"] for entry in entries(gateway, "parameter_changed")] == [
        f"{ZONE} changed from 4 to 20 pulse",
        f"{ZONE} changed from 20 to 30 pulse",
    ]
    assert [(e["text"], e["user"], e["source"], e["result"]) for e in entries(gateway, "command")] == [
        ("reset_fault()", "engineer", "http", "ok"),
        (f"{ZONE} = 9", "viewer", "http", "denied"),
    ]
    assert len(entries(gateway, "offline")) == 1, "a shutdown is no loss of communication"
    assert api.value("drive", "alarms/history/0/code") == 3


@pytest.mark.parametrize(("profile", "first"), [("vpv", 100), ("sna-ag05", 6)])
def test_a_drives_own_history_is_added_once(site, profile, first):
    simulator = site.simulator(profile)
    gateway = site.gateway(**one_drive(simulator))
    until_value(gateway, "alarms/history/1/code", lambda code: code == 0)
    simulator.obey(f"1 alarm {first}")
    until_value(gateway, "alarms/history/0/time", lambda time: not time.startswith("1970"))
    until(lambda: entries(gateway, "alarm_raised"))
    seen = Api(gateway.url).value("drive", "alarms/history/0/time")

    gateway.kill()
    for words in (f"alarm {first + 1}", f"alarm {first + 1}", f"alarm {first + 2}", "power-cycle"):
        simulator.obey(f"1 {words}")
    gateway.start()
    until(lambda: len(entries(gateway, "alarm_missed")) == 3)
    assert Api(gateway.url).value("drive", "alarms/history/3/time") == seen

    gateway.kill()
    simulator.obey(f"1 alarm {first + 3}")
    gateway.start()
    until_value(gateway, "alarms/history/4/time", lambda time: time == seen)
    assert gateway.stop() == 0
    assert codes(gateway, "alarm_raised") == [first, first + 3]
    assert codes(gateway, "alarm_missed") == [first + 1, first + 1, first + 2]


def test_kill_9_in_an_alarm_storm_loses_no_committed_entry_and_doubles_none(site):
    simulator = site.simulator("vpv")
    gateway = site.gateway(**one_drive(simulator, poll="20ms"))
    for end in range(120, 201, 20):
        # Fewer than the drive's history holds, some too brief for any poll.
        for code in range(end - 20, end):
            simulator.obey(f"1 alarm {code}")
            time.sleep(code % 4 * 0.025)
        committed = entries(gateway)
        gateway.kill()
        gateway.start()
        until(lambda end=end: len(set(codes(gateway, *ALARMS))) == end - 100)
        assert entries(gateway)[: len(committed)] == committed
    assert gateway.stop() == 0
    assert sorted(codes(gateway, *ALARMS)) == list(range(100, 200))
    live = entries(gateway, "alarm_raised", "alarm_cleared")
    assert all(one["kind"] != other["kind"] for one, other in itertools.pairwise(live))


def test_a_damaged_journal_is_set_aside_and_a_full_disk_stops_nothing(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), users=users())
    gateway.stop()
    noise = b"not a database " * 999
    (gateway.data_dir / "journal.sqlite").write_bytes(noise)
    gateway.start()
    assert [file.read_bytes() for file in gateway.data_dir.glob("journal.damaged-*.sqlite")] == [noise]
    assert "the journal is damaged" in gateway.log

    # The journal's files are longer than this already, and the gateway's log is not.
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (16_000, resource.RLIM_INFINITY))
    simulator.obey("1 alarm 3")
    gateway.until_metric(0, "drivegate_journal_up")
    until_value(gateway, "alarms/history/0/code", lambda code: code == 3)
    assert Api(gateway.url, "engineer").set("drive", ZONE, 9)["result"] == "ok"
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    gateway.until_metric(1, "drivegate_journal_up")
    until(lambda: entries(gateway, "command"))
    assert codes(gateway, "alarm_raised") == [3]
    assert gateway.log.count("the journal cannot be written") == 1


def test_a_second_gateway_on_one_data_dir_is_told_so(site):
    first = site.gateway()
    second = site.gateway(data_dir=first.data_dir)
    assert "another gateway is using it" in second.log
    assert (first.metric("drivegate_journal_up"), second.metric("drivegate_journal_up")) == (1, 0)


def test_history_has_a_value_a_second_at_most_and_the_last_one(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, history="1h"))
    simulator.obey("1 spin")
    until(lambda: len(history(gateway)) > 3)
    simulator.obey("1 dead")
    until(lambda: history(gateway)[-1]["quality"] == "bad")
    kept = history(gateway)
    last = Api(gateway.url).latest("drive", "status/position")
    assert kept[-1]["value"] == last["value"]
    times = [datetime.fromisoformat(value["timestamp"]) for value in kept]
    assert min(b - a for a, b in itertools.pairwise(times)) >= timedelta(milliseconds=999)
    assert all(row["path"].startswith("status/") for row in gateway.rows("history", "SELECT * FROM series"))
