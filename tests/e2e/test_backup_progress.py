"""A backup or a restore on a slow, busy line shows how far it has got, and its time left."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.cli import Cli
from harness.console import button
from harness.gateway import users
from harness.process import until
from harness.site import one_drive
from harness.terminal import Terminal

READING = r"\rdrive: read \d+ of \d+ values, about \d+ s left"


@pytest.fixture
def simulator(site):
    return site.simulator("sna-ag05", "--address", "1-2", "--turnaround", "5ms")


@pytest.fixture
def gateway(site, simulator):
    """Its other drive is polled faster than the line can answer."""
    config = one_drive(simulator)
    config["devices"]["busy"] = {**config["devices"]["drive"], "address": 2, "poll": "10ms"}
    return site.gateway(**config, users=users())


def watch_backup(api):
    """Each progress that the drive shows while a backup is taken."""
    seen = []
    with ThreadPoolExecutor() as pool:
        backup = pool.submit(api.get, "/devices/drive/backup")
        until(lambda: seen.append(api.get("/devices/drive").get("progress")) or backup.done())
    assert "[end]" in backup.result()
    assert "progress" not in api.get("/devices/drive")
    seen = [each for each in seen if each]
    done = [each["done"] for each in seen]
    assert done == sorted(done) and len(set(done)) > 2, seen
    assert len({each["total"] for each in seen}) == 1, seen
    assert any(each["seconds_left"] and 0 < each["done"] < each["total"] for each in seen), seen
    return seen


def test_the_api_counts_the_rest_of_an_earlier_sweep_too(gateway):
    api = Api(gateway.url)
    behind_the_first_sweep, alone = watch_backup(api), watch_backup(api)
    points = api.get("/devices/drive/profile")["points"]
    assert alone[0]["total"] == sum(each["rate"] == "parameters" for each in points)
    assert behind_the_first_sweep[0]["total"] > alone[0]["total"]


def test_a_drive_that_is_read_under_control_shows_progress(site):
    simulator = site.simulator("c-571s", "--turnaround", "10ms")
    seen = watch_backup(Api(site.gateway(**one_drive(simulator), users=users()).url, "engineer"))
    assert seen[-1]["done"] > seen[-1]["total"] / 2


def test_progress_ends_when_the_drive_falls_silent(simulator, gateway):
    api = Api(gateway.url)
    with ThreadPoolExecutor() as pool:
        backup = pool.submit(api.request, "GET", "/devices/drive/backup")
        until(lambda: api.get("/devices/drive").get("progress", {}).get("done"))
        simulator.obey("1 dead")
        assert backup.result()[1]["result"] == "offline"
    assert "progress" not in api.get("/devices/drive")


def test_the_command_line_shows_progress_only_at_a_terminal(site, simulator, gateway):
    cli = Cli(site, gateway.url)
    text = Terminal(cli, "backup", "drive", "-o", "drive.toml").end()
    assert re.search(READING + r" *\r +\rok: ", text), "the line is wiped before the result"

    simulator.obey("1 set 0x18 3")
    simulator.obey("1 set 0x24 -500")
    before, writing = Terminal(cli, "restore", "drive", "drive.toml", "--yes").end().split("PARAMETER")
    assert re.search(READING, before) and re.search(READING, writing)
    assert re.findall(r"\rdrive: written (\d) of 2, about \d+ s left", writing) == ["0", "1"]
    assert cli("diff", "drive", "drive.toml").stderr == ""


def test_the_console_shows_the_progress_of_its_backup(page, gateway):
    until(lambda: Api(gateway.url).request("GET", "/devices/drive/last-known/0")[0] == 200, "the first sweep")
    page.goto(f"{gateway.url}/#/drives/drive")
    progress = page.get_by_text(re.compile(r"Reading the parameters: \d+ of \d+ values, about \d+ s left"))
    button(page, "Backup").click()
    expect(progress).to_be_visible()
    expect(page.locator(".toasts")).to_contain_text(re.compile(r"Backup drive-\w+\.toml"))
    expect(progress).to_be_hidden()
