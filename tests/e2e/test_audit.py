"""The journal answers who changed what, and the counters for maintenance outlast a restart."""

import csv
import io
import json

from harness.api import Api
from harness.cli import Cli
from harness.gateway import PASSWORD, password_hash, users
from harness.process import until
from harness.records import add_entries, journal
from harness.site import one_drive

ZONE = "parameters/position/in_position_zone"


def test_a_change_names_its_user_and_interface_or_says_that_it_was_not_ours(site):
    simulator, broker = site.simulator(), site.broker()
    client = site.mqtt(broker)
    gateway = site.gateway(
        **one_drive(simulator), users=users(), mqtt={"url": broker.url, "role": "engineer"}
    )
    api = Api(gateway.url, "engineer")
    assert api.value("drive", ZONE) == 4
    assert api.set("drive", ZONE, 9)["result"] == "ok"
    until(lambda: client.latest("online"))
    assert client.set("drive", ZONE, 10)["result"] == "ok"
    assert Api(gateway.url, "viewer").set("drive", ZONE, 11)["result"] == "denied"
    for keypad in (11, 10):
        simulator.obey(f"1 set 0x010A {keypad}")
        assert api.value("drive", ZONE) == keypad

    until(lambda: len(journal(gateway, kinds="parameter_changed")) == 4)
    changes = journal(gateway, kinds="parameter_changed", parameter="0x010A")
    assert [change.get("source") for change in changes] == ["http", "mqtt", None, None]
    assert changes[0]["user"] == "engineer"
    assert all("not written through this gateway" in change["detail"] for change in changes[2:])


def test_starts_stops_and_changes_of_the_configuration_are_entries_with_no_secret(site):
    gateway = site.gateway(**one_drive(site.simulator()), users=users())
    gateway.config["devices"]["drive"]["allow"] = ["parameters"]
    gateway.reload()
    gateway.reload()
    gateway.stop()
    gateway.config["users"]["viewer"]["role"] = "engineer"
    gateway.config["users"]["new"] = {"role": "viewer", "password_hash": password_hash()}
    gateway.start()
    until(lambda: len(journal(gateway)) == 5)
    entries = journal(gateway)
    kinds = ["gateway_started", "config_changed", "gateway_stopped", "gateway_started", "config_changed"]
    assert [entry["kind"] for entry in entries] == kinds
    assert Api(gateway.url).get("/status")["version"] in entries[0]["text"]
    assert "devices.drive.allow" in entries[1]["text"] and "motion" in entries[1]["text"]
    assert "orderly" in entries[3]["detail"]
    assert "users.viewer.role" in entries[4]["text"] and "users.new" in entries[4]["text"]
    stored = json.dumps([entries, gateway.rows("journal", "SELECT * FROM facts")])
    assert password_hash()[-20:] not in stored and PASSWORD not in stored


def test_a_held_jog_is_one_entry_and_usage_outlasts_a_restart(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), users=users())
    api = Api(gateway.url, "operator")
    calls = []

    def has_run_a_second():
        calls.append(api.call("drive", "jog", direction=1)["result"])
        return calls.count("ok") >= 20 and api.get("/devices/drive")["usage"]["running_seconds"] >= 1

    until(has_run_a_second)
    assert api.call("drive", "stop")["result"] == "ok"
    for code in (3, 4, 3):
        simulator.obey(f"1 alarm {code}")
        gateway.until_metric(1, "drivegate_alarm_info", level="alarm", code=str(code))
    usage = api.get("/devices/drive")["usage"]
    jogs = [entry for entry in journal(gateway, text="jog(") if entry["result"] == "ok"]
    # On a loaded machine, a late call may begin a second jog.
    assert 1 <= len(jogs) < calls.count("ok") / 3

    gateway.stop()
    gateway.start()
    assert api.get("/devices/drive")["usage"] == usage and usage["trips"] == 3 and usage["starts"] >= 1
    assert [gateway.metric("drivegate_alarms_total", code=code) for code in "34"] == [2, 1]
    assert gateway.metric("drivegate_running_seconds_total", device="drive") >= 0.5


def test_each_filter_finds_what_a_scan_of_all_entries_finds(site):
    gateway = site.gateway()
    gateway.stop()
    add_entries(gateway, 6000)
    gateway.start()
    until(
        lambda: gateway.rows("journal", "SELECT * FROM blocks"), "the summaries that spare a search most rows"
    )
    every, cli = journal(gateway, kinds="command"), Cli(site, gateway.url, None)
    start, end = every[1000]["timestamp"], every[1200]["timestamp"]
    for flags, is_wanted in [
        (["--device", "d7"], lambda entry: entry["device"] == "d7"),
        (["--by", "user1"], lambda entry: entry["user"] == "user1"),
        (
            ["--by", "user1", "--device", "d7"],
            lambda entry: (entry["user"], entry["device"]) == ("user1", "d7"),
        ),
        (
            ["--parameter", "parameters/group/p4"],
            lambda entry: entry["text"].startswith("parameters/group/p4 "),
        ),
        (["--text", "P49 = 1"], lambda entry: "p49 = 1" in entry["text"]),
        (["--text", "99"], lambda entry: "99" in entry["text"]),
        (["--from", start, "--to", end], lambda entry: start <= entry["timestamp"] < end),
        ([], lambda _: True),
    ]:
        found = cli("journal", "--kind", "command", "--all", "--json", *flags).stdout.splitlines()
        assert found and [json.loads(line) for line in found] == list(filter(is_wanted, every)), flags
    assert journal(gateway, text="%") == journal(gateway, text="p_9") == journal(gateway, user="nobody") == []

    newest = cli("journal", "--kind", "command")
    assert len(newest.stdout.splitlines()) == 101 and every[-1]["text"] in newest.stdout.splitlines()[-1]
    assert "--all" in newest.stderr
    assert "gateway_started" in cli("journal", "--kind", "nonsense", code=2).stderr
    exported = Api(gateway.url).get("/journal?format=csv&oldest_first=true&kinds=command")
    assert exported.splitlines() == cli("journal", "--kind", "command", "--csv").stdout.splitlines()
    assert len(exported.splitlines()) == 6001


def test_text_stays_text_in_an_export(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), users=users())
    api = Api(gateway.url, "operator")
    comments = ['=HYPERLINK("x"),"y"', "007", "過負荷\n@SUM(1)"]
    for code, comment in enumerate(comments, 1):
        simulator.obey(f"1 alarm {code}")
        until(lambda code=code: len(journal(gateway, kinds="alarm_raised")) == code)
        assert api.request("POST", "/devices/drive/acknowledge/alarm", {"comment": comment})[0] == 200
    until(lambda: len(journal(gateway, kinds="acknowledged")) == 3)
    text = api.get("/journal?format=csv&oldest_first=true&kinds=acknowledged")
    rows = csv.DictReader(io.StringIO(text.removeprefix("\ufeff")))
    assert [row["detail"] for row in rows] == ['\'=HYPERLINK("x"),"y"', "'007", "過負荷 @SUM(1)"]


def test_a_warning_has_its_metric_with_its_text(site):
    simulator = site.simulator("vpv")
    gateway = site.gateway(**one_drive(simulator))
    assert gateway.metric("drivegate_warning_active", device="drive") == 0
    simulator.obey("1 warning 900")
    [entry] = until(lambda: journal(gateway, kinds="warning_raised"))
    assert gateway.metric("drivegate_warning_active", device="drive") == 1
    assert gateway.metric("drivegate_alarm_info", level="warning", code="900", text=entry["text"]) == 1
    assert gateway.metric("drivegate_trips_total") == 0
