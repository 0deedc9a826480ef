"""The machine in the console: groups, moves, recipes, restoring, and the handling of alarms."""

import re

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.console import button, is_in_reach, open_as, reading_of, visit
from harness.process import until
from harness.simulator import INCH, ZONE
from harness.station import Station
from harness.tapped import TappedCell
from harness.wired_servo import wired_servo

RECIPE = 'recipe_format = 1\n[devices.drive]\nset = {{ "0x010A" = {} }}\nmove_to = 1.5\n'


@pytest.fixture
def machine(cell, site):
    """The drive has an axis, and is the group `axes`, whose one recipe is `wide`."""
    cell.recipe = site.folder / "recipes/wide.toml"
    cell.recipe.parent.mkdir()
    cell.recipe.write_text(RECIPE.format(12))
    cell.gateway.config["devices"]["drive"]["axis"] = {"unit": "mm", "counts_per_unit": -400, "zero": 100}
    cell.gateway.config["groups"] = {"axes": {"devices": ["drive"], "recipes": cell.recipe.parent}}
    cell.gateway.reload()
    return cell


def test_a_move_is_followed_in_the_axis_unit_and_stop_all_is_on_every_page(machine, page):
    machine.open(screen="phone")
    move, stop = page.get_by_role("group", name="Latest move"), button(page, "Stop all of axes")
    page.get_by_placeholder("position, mm").fill("2.5")
    button(page, "Move to").click()
    expect(move).to_contain_text(re.compile(r"Move 1Done.*Target 2\.5 mm · ended at 2\.\d+ mm"))
    page.get_by_placeholder("position, mm").fill("9000")
    button(page, "Move to").click()
    expect(move).to_contain_text(re.compile(r"Move 2Running.*Target 9000 mm · 8\d{3}(\.\d+)? mm to go"))
    assert 0 < move.get_by_role("progressbar").evaluate("(bar) => bar.value") < 1
    for place in ("", "journal", "trace", "captures/drive", "restore/drive", "drives/axes", "drives/drive"):
        page.evaluate(f"location.hash = '#/{place}'")
        assert is_in_reach(stop)
    stop.click()
    expect(move).to_contain_text(re.compile("Stopped.*ended at"))

    # It also stops a move that it has overtaken on the way.
    held = machine.hold("**/call/move_to")
    page.get_by_placeholder("position, mm").fill("9000")
    button(page, "Move to").click()
    machine.until(lambda: held)
    with page.expect_response("**/axes/call/stop"):
        stop.click()
    with page.expect_response("**/drive/call/stop"):
        held[0].continue_()
    machine.until_stopped()


def test_a_recipe_is_applied_only_as_it_was_shown(machine, page):
    api = machine.api
    assert api.get("/devices/axes/recipes") == {"recipes": ["wide"]}
    for path in ("drive/recipes", "axes/recipes/narrow", "axes/recipes/..%2Fwide"):
        assert api.request("GET", f"/devices/{path}")[0] == 400
    machine.open("drives/axes")
    expect(button(page, "Apply")).to_be_disabled()
    page.get_by_label("Recipe", exact=True).select_option("wide")
    rows = page.locator(".changes tbody tr")
    expect(rows).to_contain_text(["4 pulse12 pulse", "0.25 mm1.5 mmMoves"])
    assert api.get("/devices/axes/recipes/wide")["drives"][0]["changes"][0]["left"] == 4

    machine.recipe.write_text(RECIPE.format(13))
    button(page, "Apply").click()
    expect(page.get_by_text("no longer as it was shown")).to_be_visible()
    expect(rows.first).to_contain_text("13 pulse")
    assert api.value("drive", ZONE) == 4
    button(page, "Disable").click()
    expect(page.get_by_text("axes: Disable")).to_be_visible()
    button(page, "Apply").click()
    expect(page.get_by_role("region", name="Recipes")).to_contain_text(
        re.compile("wide has failed.*no power")
    )
    button(page, "Enable").click()
    until(lambda: api.value("drive", "status/enabled"))
    button(page, "Apply").click()
    expect(page.get_by_text("wide was applied. The machine matches it.")).to_be_visible()
    expect(page.get_by_text("Values to write: 0. Already right: 1.")).to_be_visible()
    assert api.value("drive", ZONE) == 13


def test_a_replaced_drive_is_compared_and_restored(site, page):
    station = Station(site, "sna-ag05", "0x68 1111", "0x24 -500")
    station.until_kept("parameters", INCH, -500)
    station.simulator.obey("1 dead")
    station.gateway.until_metric(0, "drivegate_device_up", device="drive")
    station.set("0x68 2222", "0x24 7")
    station.simulator.obey("1 alive")
    open_as(page, f"{station.gateway.url}/#/drives/drive", "engineer")
    expect(page.get_by_text("seems to have been replaced")).to_be_visible()
    page.get_by_role("link", name="Restore").click()
    expect(button(page, "Accept as it is…")).to_be_visible()
    button(page, "Compare").click()
    expect(page.locator(".changes tbody tr")).to_contain_text(
        [re.compile(f"{INCH}.*7.*-500"), "22221111Not written"]
    )

    station.set("0x24 8")
    for words in (
        "has changed since the plan was made. Written 0 of 1.",
        "Restored and read back. Written 1 of 1.",
    ):
        button(page, "Restore…").click()
        button(page, "Write").click()
        expect(page.get_by_role("main")).to_contain_text(words)
        button(page, "Compare").click()
    expect(page.get_by_text("are as the backup has them")).to_be_visible()
    assert station.api.value("drive", INCH) == -500
    station.until_replaced(False)


def test_a_file_is_restored_in_rounds_and_a_stop_or_a_running_motor_ends_that(site, page):
    drive, gateway = wired_servo(site)
    backup = Api(gateway.url).get("/devices/drive/backup")
    drive.words.update({0x0602: 6, 0x0605: 3})
    open_as(page, f"{gateway.url}/#/restore/drive", "engineer")

    def compare(text):
        file = {"name": "drive.toml", "mimeType": "application/toml", "buffer": text.encode()}
        page.get_by_label("File", exact=True).set_input_files(file)
        button(page, "Compare").click()

    def restore():
        button(page, "Restore…").click()
        button(page, "Write").click()

    state = page.get_by_role("main").get_by_role("status")
    compare(backup[:-20])
    expect(state).to_have_class("problem")
    expect(button(page, "Restore…")).to_be_disabled()

    compare(backup)
    moving = {"online": True, "values": {"status/moving": {"value": True, "quality": "good"}}}
    page.route(re.compile("/values"), lambda route: route.fulfill(json=moving), times=1)
    restore()
    expect(state).to_contain_text("The motor is moving")
    compare(backup)
    expect(button(page, "Restore…")).to_be_enabled()
    page.route("**/plan", lambda route: None, times=1)
    page.route("**/call/stop", lambda route: route.fulfill(json={"result": "ok", "message": ""}))
    with page.expect_request("**/plan"):
        restore()
    button(page, "Stop").click()
    expect(state).to_contain_text("A stop has ended it. Written 0 of 2.")

    compare(backup)
    restore()
    expect(state).to_contain_text(re.compile("Restored and read back. Written 2 of 2.*need a power cycle"))
    assert (drive.written(0x0602), drive.written(0x0605)) == ([3], [0, 6])


def test_an_alarm_is_commented_and_shelved(cell, page):
    cell.open()
    cell.simulator.obey("1 alarm 3")
    count, more = page.get_by_title("Not acknowledged"), button(page, "Details, comment and shelving")
    expect(count).to_have_text("1")
    more.click()
    page.get_by_label("New comment").fill("belt jammed")
    page.get_by_role("dialog").get_by_label("Shelving").select_option("Shelve for 1 hour")
    button(page, "Apply").click()
    expect(page.get_by_text(re.compile(r"Alarm 3 · active · shelved for \d+ min more"))).to_be_visible()
    expect(count).to_have_text("")
    device = cell.api.get("/devices/drive")
    assert device["conditions"][0]["comment"] == {"text": "belt jammed", "user": "operator"}
    assert [each["until_cleared"] for each in device["shelved"]] == [False]
    more.click()
    expect(page.get_by_role("dialog")).to_contain_text("operator: belt jammed")
    page.get_by_role("dialog").get_by_label("Shelving").select_option("Unshelve")
    button(page, "Apply").click()
    expect(count).to_have_text("1")

    for api, path, body, status in [
        (Api(cell.gateway.url, "viewer"), "shelve/alarm", {}, 403),
        (cell.api, "shelve/alarm", {"seconds": 0}, 400),
        (cell.api, "shelve/alarm", {"seconds": 2**64 - 1}, 400),
        (cell.api, "shelve/nothing", {}, 404),
        (cell.api, "unshelve/alarm", {}, 409),
        (cell.api, "comment/alarm", {"entry": 0, "comment": "of an older alarm"}, 409),
        (cell.api, "shelve/alarm", {}, 200),
    ]:
        assert api.request("POST", f"/devices/drive/{path}", body)[0] == status, path
    expect(page.get_by_text("shelved until it clears")).to_be_visible()


def test_an_inverter_shows_its_frequency_and_current(site, page):
    visit(page, site.demo("--at-rest"), "drives/fan")
    expect(page.locator(".reading > span")).to_have_text(["Output frequency", "Output current"])
    page.get_by_placeholder("frequency, Hz").fill("5")
    button(page, "Move frequency").click()
    expect(reading_of(page, "Output frequency")).to_have_text("5 Hz")
    page.get_by_role("navigation").get_by_text("Drives").click()
    row = page.get_by_role("row").filter(has=page.get_by_role("link", name="fan", exact=True))
    expect(row).to_contain_text(re.compile(r"Moving.*5 Hz[\d.]+ A"))


def test_a_listen_only_line_lists_what_it_hears_and_has_no_controls(site, page):
    tapped, other = TappedCell(site), site.simulator()
    master = tapped.mbpoll("-r", "0x1000", "-c", "6")
    tapped.listen()
    config, url = tapped.gateway.config, tapped.gateway.url
    config["lines"]["own"] = other.line
    config["devices"]["free"] = {"line": "own", "profile": other.profile, "address": 1, "allow": ["motion"]}
    config["groups"] = {"heard": {"devices": ["drive"]}, "mixed": {"devices": ["drive", "free"]}}
    tapped.gateway.reload()
    open_as(page, f"{url}/#/drives/drive?group=Parameters", "engineer")
    expect(page.get_by_label("Heard", exact=True)).to_contain_text("alarms/code")
    expect(page.get_by_label("Never heard")).to_contain_text("status/position")
    for name in ("Stop", "Enable", "Jog + ▶", "Edit", "Backup", "Record…", "Stop all of heard"):
        expect(button(page, name)).to_have_count(0)

    expect(button(page, "Stop all of mixed")).to_have_attribute(
        "title", re.compile("free. Cannot stop drive")
    )
    button(page, "Stop all of mixed").click()
    expect(page.get_by_text(re.compile("mixed may still be running"))).to_be_visible()
    until(lambda: other.modbus_writes())
    master.kill()
    expect(page.get_by_label("No longer heard")).to_contain_text("alarms/code")

    for group, controls in [("heard", 0), ("mixed", 1)]:
        page.get_by_role("group", name="Groups").get_by_role("link", name=group).click()
        expect(page).to_have_title(re.compile(f"^{group} "))
        expect(page.get_by_role("link", name="drive", exact=True)).to_be_visible()
        for name in ("Stop", "Enable"):
            expect(button(page, name)).to_have_count(controls)
    assert tapped.tap.sent == b""
