"""status, get, set, call, watch and trace; completions and the manual page."""

import json
import re
import subprocess

import pytest

from harness.authority import certify
from harness.cli import Cli
from harness.gateway import users
from harness.process import drivegate, free_port, until
from harness.site import Site, one_drive

ZONE = "parameters/position/in_position_zone"


@pytest.fixture(scope="module")
def cli(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("cli")) as site:
        yield Cli(site, site.gateway(**one_drive(site.simulator()), users=users()).url)


def test_status_is_a_table_or_json(cli):
    assert re.search(r"^drive +online +bus +1 +st-servo-ntl ", cli("status").stdout, re.MULTILINE)
    until(lambda: re.search(r"model +ST-Servo", cli("status", "drive").stdout))
    assert cli.json("status")["lines"][0]["state"] == "up"


def test_a_value_is_typed_as_its_point_takes_it(cli):
    for point, typed, value in [
        ("0x10a", "0x1F", 31),
        ("parameters/program/0/position", "-1500", -1500),
        ("parameters/comment", "007", "007"),
        ("parameters/position/current_reduction", "enabled", 1),
    ]:
        assert cli("set", "drive", point, typed).stdout.startswith("ok: ")
        assert cli.value("drive", point) == value
    assert re.search(f"^{ZONE} +31 pulse$", cli("get", "drive", "parameters/position").stdout, re.MULTILINE)


def test_a_call_takes_negative_numbers_by_position_or_by_name(cli):
    cli("call", "drive", "enable")
    for argument, position in [("-200", -200), ("position=-100", -100)]:
        assert cli.json("call", "drive", "move_absolute", argument)["result"] == "ok"
        until(lambda: not cli.value("drive", "status/moving"))
        assert cli.value("drive", "status/position") == position


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (("set", "drive", ZONE, "1001"), 2, "0 to 1000"),
        (("set", "drive", ZONE, "1,5"), 2, "takes a whole number"),
        (("get", "driv"), 2, 'did you mean "drive"'),
        (("get", "drive", "status/positon"), 2, "status/position"),
        (("call", "drive", "move_absolute"), 2, "needs position"),
        (("call", "drive", "move_velocity", "-1.0"), 6, "mode"),
        (("trace", "nothing"), 2, "bus"),
    ],
)
def test_a_failure_has_its_exit_code_and_its_cause(cli, arguments, code, words):
    done = cli(*arguments, "--json", code=code)
    assert words in done.stderr and words in json.loads(done.stdout)["message"]


def test_rights_and_a_missing_gateway_have_their_own_exit_codes(cli):
    url = cli.env["DRIVEGATE_URL"]
    assert "--user" in Cli(cli.site, url, None)("call", "drive", "stop", code=3).stderr
    assert "role engineer" in Cli(cli.site, url, "operator")("set", "drive", ZONE, "5", code=3).stderr
    assert "cannot reach" in cli("status", "--url", f"127.0.0.1:{free_port()}", code=8).stderr


def test_trace_shows_frames_in_hex_and_in_words_with_their_timing(cli):
    lines = cli("trace", "-n", "20").stdout.splitlines()
    assert len(lines) == 20 and all(
        re.search(r"\+[\d.]+ ms  drive [<>!] \S.*  \[", line) for line in lines[1:]
    )
    assert any("0x1000" in line and "[01 03 10 00 00 27 01 10]" in line for line in lines)
    frames = [json.loads(line) for line in cli("trace", "drive", "-n", "4", "--json").stdout.splitlines()]
    assert {"request", "reply"} <= {frame["kind"] for frame in frames}


def test_watch_follows_a_drive_that_falls_silent_and_ends_with_the_gateway(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator))
    cli = Cli(site, gateway.url, None)
    first = json.loads(cli("watch", "drive", "alarms/code", "-n", "1", "--json").stdout)
    assert (first["device"], first["path"], first["value"]) == ("drive", "alarms/code", 0)
    watch = cli.start("watch", "drive", "alarms/code")
    assert re.search(r"drive +alarms/code +0\b", watch.read_line())
    simulator.obey("1 alarm 3")
    assert re.search(r"alarms/code +3\b", watch.read_line())
    simulator.obey("1 dead")
    assert "[bad; last 3" in watch.read_line() and "drive is offline" in watch.log
    assert "no reply" in cli("status", code=4).stdout
    cli("get", "drive", code=4)
    assert "[bad; last 3" in cli("get", "drive", "alarms/code", "--cached", code=4).stdout
    gateway.stop()
    assert watch.child.wait(60) == 8


def test_https_trusts_only_the_given_certificate(site):
    files, stranger = certify(site.folder, "own"), certify(site.folder, "stranger")
    gateway = site.gateway(users=users(), http={"anonymous": "none", **files})
    cli = Cli(site, gateway.url.replace("http:", "https:"))
    assert cli.json("status", "--ca", files["certificate"])["name"] == "cell"
    assert "certificate" in cli("status", "--ca", stranger["certificate"], code=8).stderr


def test_completions_and_the_manual_know_every_command():
    script = drivegate("completions", "bash").stdout
    typed = "COMP_WORDS=(drivegate restore --dr); COMP_CWORD=2"
    probe = f"{typed}; _drivegate drivegate --dr restore; echo $COMPREPLY"
    assert subprocess.check_output(["bash"], input=f"{script}\n{probe}", text=True) == "--dry-run\n"
    commands = re.findall(r"^  ([a-z-]+)  ", drivegate("--help").stdout, re.MULTILINE)
    manual = drivegate("man").stdout
    assert "restore" in commands
    assert all(f'.SS "drivegate {command}' in manual for command in commands if command != "help")
