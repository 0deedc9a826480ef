"""The parameter sets that the gateway keeps by itself, a replaced drive, and `backup --all`."""

import shutil
import tomllib

from harness.api import Api
from harness.cli import Cli
from harness.disk import Disk
from harness.process import ROOT, until
from harness.records import journal
from harness.simulator import INCH, ZONE
from harness.station import Station

SAMPLE = ROOT / "tests/fixtures/last-known-format-1/data"


def test_a_dead_drive_is_replaced_and_gets_the_old_ones_parameters(site):
    station = Station(site, "sna-ag05", "0x68 1111", "0x24 -500")
    simulator, gateway, cli = station.simulator, station.gateway, station.cli
    station.until_kept("identity", "info/serial_number", 1111)
    old = station.kept()

    simulator.obey("1 dead")
    gateway.until_metric(0, "drivegate_device_up", device="drive")
    assert tomllib.loads(cli("backup", "drive", "--last-known").stdout) == old
    station.set("0x68 2222", "0x24 7")
    simulator.obey("1 alive")
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    station.assert_held()
    station.until_replaced(True)
    [entry] = until(lambda: journal(gateway, kind="drive_replaced"))
    assert "2222" in str(entry) and "1111" in str(entry)
    assert Api(gateway.url, "operator").call("drive", "accept_drive")["result"] == "denied"

    cli("restore", "drive", "--last-known", "--dry-run")
    station.assert_held()
    assert (station.kept(), station.kept(1)) == (old, None)
    assert len(cli.json("restore", "drive", "--last-known", "--yes")["written"]) == 1
    station.until_replaced(False)
    station.until_kept("identity", "info/serial_number", 2222)
    assert station.kept()["parameters"] == old["parameters"] and cli.value("drive", "0x24") == -500
    assert station.move()["result"] == "ok"


def test_a_drive_at_factory_values_stays_replaced_over_a_restart_until_it_is_accepted(site):
    station = Station(site, "st-servo-ntl", "0x010A 77")
    gateway, api = station.gateway, station.api
    station.until_kept("parameters", ZONE, 77)
    station.set("0x010A 4")
    station.sweep()
    station.until_replaced(True)
    [entry] = until(lambda: journal(gateway, kind="drive_replaced"))
    assert "factory" in str(entry)

    # It is at its factory values no longer, so only the folder can tell the next run.
    assert api.set("drive", ZONE, 5)["result"] == "ok"
    station.sweep()
    gateway.kill()
    gateway.start()
    station.assert_held()
    station.sweep()
    station.until_replaced(True)
    calls = [api.call("drive", "jog", direction=1), api.call("drive", "home")]
    assert {reply["result"] for reply in [*calls, api.set("drive", "0x2002", 9)]} == {"refused"}
    assert api.call("drive", "stop")["result"] == "ok"
    assert station.kept()["parameters"][ZONE] == 77

    station.cli("call", "drive", "accept_drive")
    station.until_replaced(False)
    assert [station.kept(age)["parameters"][ZONE] for age in (0, 1)] == [5, 77]
    assert station.move()["result"] == "ok"


def test_five_sets_that_differ_are_kept_and_going_back_to_factory_values_on_purpose_is_no_swap(site):
    station = Station(site, "sna-ag05", "0x24 10")
    station.until_kept("parameters", INCH, 10)
    station.sweep()
    for distance in (11, 12, 13, 14, 720):
        assert station.api.set("drive", INCH, distance)["result"] == "ok"
        station.sweep()
        station.until_kept("parameters", INCH, distance)
        if distance == 11:
            assert station.kept(2) is None, "a sweep that finds nothing new adds no set"
    until(lambda: station.kept(5) is None)
    assert [station.kept(age)["parameters"][INCH] for age in range(5)] == [720, 14, 13, 12, 11]
    station.until_replaced(False)
    assert "5 parameter sets" in station.cli("restore", "drive", "--last-known=5", "--yes", code=6).stderr
    assert station.cli.json("restore", "drive", "--last-known=4", "--yes")["written"] == [INCH]
    assert station.cli.value("drive", INCH) == 11


def test_the_sample_folder_of_format_1_is_opened_and_without_the_key_nothing_is_held(site):
    # The drive is neither at factory values nor has another number: only the sample's mark tells.
    station = Station(site, "sna-ag05", "0x68 1111", "0x24 7", data=SAMPLE, hold_if_replaced=False)
    station.until_replaced(True)
    assert station.move()["result"] == "ok"
    files = [tomllib.loads((SAMPLE / f"last-known/drive/{n}.toml").read_text()) for n in (2, 1)]
    assert [station.kept(age) for age in range(3)] == [*files, None]
    (station.gateway.data_dir / "last-known/drive/2.toml").write_text("backup_format = 1\n")
    assert station.kept() == files[1], "a damaged set is passed over"


def test_a_swap_is_noticed_and_restored_while_the_disk_is_read_only(site):
    disk = Disk(site.folder / "card")
    site.own(disk)
    station = Station(site, "sna-ag05", "0x24 77", disk=disk)
    station.until_kept("parameters", INCH, 77)
    station.gateway.stop()
    disk.remount("ro")
    station.set("0x24 720")
    station.gateway.start()
    station.until_replaced(True)
    station.assert_held()
    station.gateway.until_logged("cannot keep its last known parameters")
    assert station.cli.json("restore", "drive", "--last-known", "--yes")["written"] == [INCH]
    station.until_replaced(False)
    assert station.move()["result"] == "ok"


def test_backup_all_saves_every_drive_and_a_dead_one_keeps_its_old_file(site):
    simulator, folder = site.simulator("sna-ag05", "--address", "1,2"), site.folder / "backups/today"
    devices = {
        name: {"line": "bus", "profile": simulator.profile, "address": address, "poll_parameters": "1h"}
        for address, name in enumerate(("left", "right"), 1)
    }
    groups = {"gantry": {"devices": list(devices)}}
    gateway = site.gateway(lines={"bus": simulator.line}, devices=devices, groups=groups)
    cli = Cli(site, gateway.url, None)

    def distances():
        return {file.name: tomllib.loads(file.read_text())["parameters"][INCH] for file in folder.iterdir()}

    simulator.obey("1 set 0x24 11")
    cli("backup", "--all", "-o", folder)
    assert distances() == {"left.toml": 11, "right.toml": 720}

    simulator.obey("1 dead")
    simulator.obey("2 set 0x24 22")
    gateway.until_metric(0, "drivegate_device_up", device="left")
    results = cli.json("backup", "--all", "-o", folder, code=4)["devices"]
    assert (results["left"]["result"], results["right"]["result"]) == ("offline", "ok")
    assert distances() == {"left.toml": 11, "right.toml": 22}

    shutil.rmtree(folder)
    cli("backup", "--all", "--last-known", "-o", folder)
    assert distances()["left.toml"] == 11


def test_a_written_value_is_kept_without_a_sweep_and_is_no_swap_though_it_is_the_factorys(site):
    station = Station(site, "st-servo-ntl", "0x010A 12")
    station.until_kept("parameters", ZONE, 12)
    assert station.api.set("drive", ZONE, 4)["result"] == "ok"
    until(lambda: station.kept()["parameters"][ZONE] == 4)
    assert station.api.value("drive", "alarms/replaced") is False


def test_one_write_before_the_first_sweep_does_not_hide_a_drive_at_factory_values(site):
    station = Station(site, "st-servo-ntl", "0x010A 77")
    station.until_kept("parameters", ZONE, 77)
    station.gateway.stop()
    station.set("0x010A 4")
    station.simulator.obey("fault late:60 40")
    station.gateway.start()
    # An HMI that sends its set points whenever the drive comes online.
    assert station.api.set("drive", "0x0901", 33)["result"] == "ok"
    station.sweep()
    until(lambda: [entry["code"] for entry in journal(station.gateway, kind="warning_raised")] == [-1])
    assert (station.api.value("drive", "alarms/replaced"), station.kept()["parameters"][ZONE]) == (True, 77)


def test_changes_of_speed_push_out_no_older_set_and_show_no_other_drive(site):
    station, speed = Station(site, "st-servo-ntl"), "parameters/speed/set_point"
    station.until_kept("parameters", speed, 0)
    for rpm in [1, 2, 3, 4, 5, 6, 0]:
        station.set(f"0x0204 {rpm}")
        station.sweep()
        station.until_kept("parameters", speed, rpm)
    assert station.kept(1)["parameters"][speed] == 0 and station.kept(2) is None
    station.until_replaced(False)
