"""Nothing locks a C-571S's PLC out before a person has agreed, and no script is asked."""

import tomllib

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.backup import edit
from harness.cli import Cli
from harness.console import button, download, point, sign_in
from harness.gateway import users
from harness.process import ROOT
from harness.site import one_drive
from harness.terminal import Terminal

WARNING, QUESTION = "The PLC is locked out", "Take control of drive?"
ORIGIN = "parameters/x/setup/origin_type"


def takeovers(simulator):
    return b"".join(simulator.requests()).count(b"@019170\r\n")


@pytest.fixture
def simulator(site):
    return site.simulator("c-571s")


@pytest.fixture
def gateway(site, simulator):
    (site.folder / "recipes").mkdir()
    groups = {"cell": {"devices": ["drive"], "recipes": site.folder / "recipes"}}
    return site.gateway(**one_drive(simulator), groups=groups, users=users())


@pytest.mark.parametrize(
    "command",
    [
        "backup drive -o new.toml",
        "backup --all -o all",
        "diff drive drive.toml",
        "restore drive drive.toml --dry-run",
        "set drive X.B0 3",
        "call drive read_parameters",
        "call drive set_index 0 3 1 -500",
        "call cell save_recipe a",
    ],
)
def test_the_command_line_asks_only_at_a_terminal(site, simulator, gateway, command):
    cli, words = Cli(site, gateway.url), command.split()
    question = "Take control of cell?" if "cell" in words else QUESTION
    cli("backup", "drive", "-o", "drive.toml")
    assert takeovers(simulator) == 1

    declined = Terminal(cli, *words)
    declined.answer(question, "")
    assert WARNING in declined.end(1) and "declined" in declined.text
    assert takeovers(simulator) == 1

    agreed = Terminal(cli, *words)
    agreed.answer(question, "y")
    agreed.end()
    assert takeovers(simulator) == 2

    assert WARNING not in Terminal(cli, *words, "--yes").end()
    assert WARNING not in cli(*words).stderr
    assert takeovers(simulator) == 4


def test_a_restore_asks_once_for_control_and_then_for_its_plan(site, gateway):
    cli, file = Cli(site, gateway.url), site.folder / "drive.toml"
    cli("backup", "drive", "-o", file)
    edit(file, {ORIGIN: 7})
    restore = Terminal(cli, "restore", "drive", file)
    restore.answer(QUESTION, "y")
    restore.answer("Write these to drive?", "y")
    assert "Done: 1 written" in restore.end()


def test_what_takes_no_control_is_not_asked_about(site, simulator, gateway):
    cli = Cli(site, gateway.url)
    assert "denied" in Terminal(Cli(site, gateway.url, "operator"), "backup", "drive").end(3)
    Terminal(cli, "get", "drive", "status/control").end()
    assert takeovers(simulator) == 0

    servo = site.gateway(**one_drive(site.simulator()), users=users())
    assert "takes_control" not in str(Api(servo.url).get("/devices/drive/profile"))
    Terminal(Cli(site, servo.url), "backup", "drive", "-o", "servo.toml").end()


def test_a_users_copy_of_the_profile_has_the_warning_too(site, simulator):
    own = site.folder / "own.toml"
    text = (ROOT / "adapters/c571s/profiles/c-571s.toml").read_text()
    own.write_text(text.replace('\nname = "c-571s"', '\nname = "own"'))
    gateway = site.gateway(**one_drive(simulator, profile=str(own)))
    profile = Api(gateway.url).get("/devices/drive/profile")
    for each in profile["points"] + profile["commands"]:
        assert (WARNING in each.get("takes_control", "")) == (each["access"] == "parameters"), each


def test_the_console_asks_before_a_backup_a_command_and_a_write(page, simulator, gateway):
    page.goto(f"{gateway.url}/#/drives/drive")
    dialog = page.get_by_role("dialog")
    button(page, "Backup").click()
    expect(button(dialog, "Take control")).to_be_disabled()
    button(dialog, "Cancel").click()
    button(page, "Sign in").click()
    sign_in(page, "engineer")
    expect(button(page, "Read parameters…")).to_be_enabled()

    page.get_by_label("Search points").fill(ORIGIN)
    openers = [button(page, name) for name in ("Backup", "Read parameters…", "Set index…")]
    for opener in [*openers, button(point(page, ORIGIN), "Edit")]:
        opener.click()
        expect(dialog).to_contain_text(WARNING)
        button(dialog, "Cancel").click()
    assert takeovers(simulator) == 0

    button(page, "Backup").click()
    file = download(button(dialog, "Take control")).path()
    assert ORIGIN in tomllib.loads(file.read_text())["parameters"]
    assert takeovers(simulator) == 1
