"""backup, diff and restore."""

import re
import signal
import tomllib

import pytest

from harness.api import Api
from harness.backup import edit
from harness.cli import Cli
from harness.gateway import users
from harness.process import ROOT, drivegate
from harness.servo import SPEED_CONTROL
from harness.site import one_drive
from harness.wired_servo import wired_servo

ZONE, GEAR = "parameters/position/in_position_zone", "parameters/position/gear_numerator"
BROADCAST = "parameters/line/broadcast"
SPEED, TORQUE = "parameters/speed/set_point", "parameters/torque/set_point"
START, DIRECTION = "parameters/inputs/start", "parameters/inputs/direction"


def commission(site, profile="st-servo-ntl", *flags, **device):
    simulator = site.simulator(profile, *flags)
    gateway = site.gateway(**one_drive(simulator, **device), users=users())
    cli, file = Cli(site, gateway.url), site.folder / "drive.toml"
    cli("backup", "drive", "-o", file)
    return simulator, gateway, cli, file


def differing(cli, *sides, code=1):
    return {
        each["ref"]: (each["left"], each["right"])
        for each in cli.json("diff", *sides, code=code)["parameters"]
    }


@pytest.mark.parametrize(
    ("profile", "device", "changes", "refs"),
    [
        ("st-servo-ntl", {}, {"0x010A": 77, "0x9001": -70000}, {"0x010A", "0x9001"}),
        ("st-servo-ntl", {}, {"0x0204": 300, "0x0300": 125}, {"0x0204", "0x0300"}),
        ("st-servo-ntl", {}, {"0x0602": 6, "0x0605": 3}, {"0x0602", "0x0605"}),
        ("vpv", {"unchecked_writes": True}, {"P171": -70000, "P670.3-4": 17}, {"P171", "P670"}),
        ("sna-ag05", {}, {"0x18": 3, "0x24": -500}, {"0x18", "0x24"}),
        ("c-571s", {}, {"X.B0": 7, "Y.INDEX02.TARGET": 1234}, {"X.B0", "Y.INDEX02.TARGET"}),
    ],
)
def test_backup_change_diff_and_restore_round_trip(site, profile, device, changes, refs):
    simulator, _, cli, file = commission(site, profile, **device)
    before = tomllib.loads(file.read_text())
    assert (before["backup_format"], before["profile"]) == (1, profile)
    assert ("model" in before) == (profile != "c-571s")
    # Behind the gateway's back, so that only a fresh read shows it.
    for ref, value in changes.items():
        simulator.obey(f"1 set {ref} {value}")
    assert differing(cli, "drive", file).keys() == refs

    restored = cli.json("restore", "drive", file, "--yes")
    assert len(restored["written"]) == len(refs) and restored["remaining"] == []
    after = site.folder / "after.toml"
    after.write_text(cli("backup", "drive").stdout)
    assert tomllib.loads(after.read_text())["parameters"] == before["parameters"]
    assert "No parameter differs" in drivegate("diff", file, after).stdout


def test_a_restore_asks_spares_line_settings_and_saves_only_when_told(site):
    simulator, gateway, cli, file = commission(site)
    edit(file, {ZONE: 9, GEAR: 2, BROADCAST: 1})
    plan = Api(gateway.url).request("POST", "/devices/drive/plan", {"backup": file.read_text()})[1]
    assert [step["obstacle"]["result"] for step in plan["steps"]] == ["denied"] * 3

    assert re.search(f"{ZONE} +0x010A +4 +9 +pulse", cli("restore", "drive", file, "--dry-run").stdout)
    cli("restore", "drive", file, code=1)
    assert cli.value("drive", ZONE) == 4

    told = cli("restore", "drive", file, stdin="y\nn\n").stdout
    assert f"left alone without --line-settings: {BROADCAST}" in told and "Not saved" in told
    assert f"after a power cycle: {GEAR}" in told
    assert differing(cli, "drive", file).keys() == {"0x0A03"}

    saved = cli.json("restore", "drive", file, "--yes", "--line-settings", "--save")
    assert (saved["written"], saved["saved"]) == ([BROADCAST], True)
    simulator.obey("1 power-cycle")
    gateway.until_logged("offline")
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    cli("diff", "drive", file)


def test_a_restore_that_cannot_finish_writes_nothing(site):
    simulator, gateway, cli, file = commission(site, allow=["parameters"])
    edit(file, {ZONE: 9})
    good = file.read_text()
    for old, new, code, words in [
        (f'"{GEAR}" = 1 ', f'"{GEAR}" = 0 ', 2, "out of range"),
        (GEAR, "parameters/gear", 2, "has no point"),
        ('"parameters/inputs/start" = 3', '"parameters/inputs/start" = 7', 3, 'needs "raw"'),
        ('\nmodel = "ST-Servo', '\nmodel = "Other', 6, "different models"),
        ('profile = "st-servo-ntl"', 'profile = "vpv"', 6, "different models"),
        ("[end]", "", 2, "cut short"),
    ]:
        assert old in good
        file.write_text(good.replace(old, new))
        assert words in cli("restore", "drive", file, "--yes", code=code).stderr
    file.write_text(good)
    simulator.obey("1 spin")
    assert "moving" in cli("restore", "drive", file, "--yes", code=6).stderr
    assert cli.value("drive", ZONE) == 4

    simulator.obey("1 dead")
    gateway.until_metric(0, "drivegate_device_up", device="drive")
    cli("backup", "drive", "-o", file, code=4)
    assert file.read_text() == good, "old values never pass for a backup"


def test_a_restore_that_is_cut_short_says_what_it_wrote_and_can_be_run_again(site):
    simulator, gateway, cli, file = commission(site, "st-servo-ntl", "--turnaround", "15ms")
    edit(file, {f"parameters/program/{step}/position": -1 - step for step in range(64)})

    def cut_short(cut):
        restore = cli.start("restore", "drive", file, "--yes")
        while not (first := restore.read_line()).startswith("wrote"):
            pass
        cut(restore.child)
        told = f"{first}\n{restore.child.stdout.read()}"
        assert f"Cut short: {told.count('wrote ')} written" in told
        return restore.child.wait(60), told.count("wrote ")

    code, written = cut_short(lambda child: child.send_signal(signal.SIGINT))
    assert code == 1 and len(differing(cli, "drive", file)) == 64 - written
    assert cut_short(lambda _: simulator.obey("1 dead"))[0] in (4, 7)
    gateway.until_metric(0, "drivegate_device_up", device="drive")
    simulator.obey("1 alive")
    gateway.until_metric(1, "drivegate_device_up", device="drive")
    assert "Done" in cli("restore", "drive", file, "--yes").stdout


def test_set_points_are_left_out_while_they_could_start_the_motor(site):
    simulator, _, cli, file = commission(site)
    for ref, value in SPEED_CONTROL.items():
        simulator.obey(f"1 set {ref} {value}")
    cli("backup", "drive", "-o", file)
    # The drive reads back the new START at once, but obeys IN3 until its power is cycled.
    edit(file, {SPEED: 300, TORQUE: 12.5, ZONE: 9, START: 7})
    simulator.obey("1 input 3 on")
    cli("call", "drive", "quick_stop")

    told = cli("restore", "drive", file, "--yes").stdout
    assert f"Left out: {SPEED} = 300: the drive has a run signal" in told and "Line settings" not in told
    again = cli.json("restore", "drive", file, "--yes")
    assert [step["change"]["path"] for step in again["left_out"]] == [SPEED, TORQUE]
    assert differing(cli, "drive", file).keys() == {"0x0204", "0x0300"}

    simulator.obey("1 input 3 off")
    restored = cli.json("restore", "drive", file, "--yes")
    assert (restored["written"], restored["left_out"]) == ([SPEED, TORQUE], [])
    assert cli.value("drive", "status/moving") is False


def test_set_points_that_are_not_allowed_or_not_in_the_file_hold_up_nothing(site):
    _, _, cli, file = commission(site, allow=["parameters"])
    edit(file, {SPEED: 300, ZONE: 9})
    restored = cli.json("restore", "drive", file, "--yes")
    assert restored["written"] == [ZONE] and '"motion"' in restored["left_out"][0]["obstacle"]["message"]

    edit(file, {ZONE: 8})
    file.write_text(re.sub(f'^"({SPEED}|{TORQUE})".*\n', "", file.read_text(), flags=re.MULTILINE))
    restored = cli.json("restore", "drive", file, "--yes")
    assert (restored["written"], restored["left_out"]) == ([ZONE], [])
    cli("diff", "drive", file)


def test_assignments_are_swapped_on_a_drive_that_gives_no_input_to_two_functions(site):
    drive, gateway = wired_servo(site)
    cli, file = Cli(site, gateway.url), site.folder / "drive.toml"
    cli("backup", "drive", "-o", file)
    edit(file, {START: 6, DIRECTION: 3})
    assert cli.json("restore", "drive", file, "--yes")["written"] == [START, DIRECTION]
    assert (drive.written(0x0602), drive.written(0x0605)) == ([6], [0, 3])


def test_a_packed_parameter_is_restored_by_the_fields_that_have_limits(site):
    simulator, _, cli, file = commission(site, "vpv", limits={"P071.1-2": [0, 9]})
    simulator.obey("1 set P071.1-2 7")
    (whole,) = cli.json("diff", "drive", file, code=1)["parameters"]
    assert whole["ref"] == "P071"
    assert cli.json("restore", "drive", file, "--yes")["written"] == [whole["fields"][0]["path"]]
    simulator.obey("1 set P171 5")
    assert "unchecked_writes" in cli("restore", "drive", file, "--yes", code=3).stderr


def test_values_that_depend_on_others_are_restored_in_further_rounds(site):
    simulator, _, cli, file = commission(site, "c-571s")
    index = "parameters/x/index_03"
    edit(file, {f"{index}/mode": 0, f"{index}/target": 500, f"{index}/high_speed": 8000})
    cli("call", "drive", "set_index", "0", "3", "1", "-500")
    restored = cli.json("restore", "drive", file, "--yes")
    planned = [step["change"]["path"] for step in restored["plan"]]
    assert f"{index}/s_curve_speed_1" in set(restored["written"]) - set(planned), "the top speed reset it"
    assert restored["written"][-1] == f"{index}/mode"

    simulator.obey("1 move")
    assert "moving" in cli("restore", "drive", file, "--yes", code=6).stderr


def test_the_lock_is_written_last_and_the_pin_is_never_backed_up(site):
    _, _, cli, file = commission(site, "sna-ag05")
    assert "keys/pin" not in file.read_text()
    wanted = {"scaling/direction": 1, "limits/current": 50, "bus/node": 2, "keys/lock_method": 1}
    edit(file, {f"parameters/{path}": value for path, value in wanted.items()})
    written = cli.json("restore", "drive", file, "--yes", "--line-settings")["written"]
    assert written == [f"parameters/{path}" for path in wanted]


def test_two_files_are_compared_without_a_gateway(tmp_path):
    sample, other = ROOT / "tests/fixtures/backup-format-1.toml", tmp_path / "other.toml"
    other.write_bytes(sample.read_text().replace("4030201", "4130201").replace("\n", "\r\n").encode("utf-16"))
    compared = drivegate("diff", sample, other)
    assert compared.returncode == 1 and re.search(r"di3 +P670.5-6 +3 +13\n", compared.stdout)
    assert drivegate("diff", sample, sample).returncode == 0
    assert drivegate("diff", tmp_path / "absent.toml", sample).returncode == 2

    other.write_text(sample.read_text().replace("A0012345", "A" * 70_000))
    assert "No parameter differs" in drivegate("diff", sample, other).stdout, "any width can be printed"
