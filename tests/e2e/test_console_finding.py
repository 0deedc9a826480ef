"""Finding things out in the console: the trend, captures, the journal, the trace and the overview."""

import json
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.console import button, download, reading_of, saved_rows, sign_in
from harness.gateway import users
from harness.model_drive import ILLEGAL_VALUE, ModelDrive, SerialLine, exception
from harness.process import until
from harness.simulator import ZONE
from harness.site import ALL, one_drive


def chosen(page):
    return page.evaluate("Object.fromEntries(new URLSearchParams(location.hash.split('?')[1]))")


def until_view(page, is_wanted):
    """The start and the length of the time in the address, in seconds."""

    def view():
        if "from" in (choices := chosen(page)):
            start, end = (datetime.fromisoformat(choices[key]).timestamp() for key in ("from", "to"))
            return is_wanted(start, end - start) and (start, end - start)

    return until(view)


def test_the_trend_is_steered_and_its_address_outlasts_signing_in(cell, page):
    page.goto(f"{cell.gateway.url}/#/drives/drive")
    expect(reading_of(page, "Speed")).to_have_text("0 rpm")
    button(page, "Pause").click()
    first, _ = until_view(page, lambda _, seconds: seconds == pytest.approx(30, abs=0.01))
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.25, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 20)
    page.mouse.up()
    start, _ = until_view(page, lambda _, seconds: seconds == pytest.approx(15, abs=0.2))
    assert start == pytest.approx(first + 7.5, abs=0.2)
    page.mouse.move(0, 0)
    page.locator(".lanes").focus()
    page.keyboard.press("Shift+ArrowLeft")
    until_view(page, lambda now, _: now == pytest.approx(start - 15 / 4, abs=0.2))
    page.keyboard.press("+")
    page.keyboard.press("ArrowLeft")
    until_view(page, lambda _, seconds: seconds < 8 and "at" in chosen(page))
    page.get_by_label("Add to the plot").select_option("Current")
    button(page, "Remove Speed").click()
    page.get_by_label("Search points").fill("speed")
    address, caption = page.url, page.get_by_text("Pinned at").inner_text().split(" · ")[0]

    button(page, "Sign in").click()
    sign_in(page, "operator")
    expect(button(page, "Enable")).to_be_enabled()
    colleague = page.context.new_page()
    colleague.goto(address)
    for window in (page, colleague):
        expect(window.locator(".reading > span")).to_have_text(["Position", "Current"])
        expect(window.get_by_text(caption)).to_be_visible()
        expect(window.get_by_label("Search points")).to_have_value("speed")
        # Points that only have the word come before these in the profile.
        expect(window.locator(".points code").first).to_have_text(re.compile("/speed$"))
    colleague.close()
    page.get_by_label("Search points").fill("torque limit")
    expect(page.locator(".points code").first).to_have_text(re.compile("/torque_limit$"))

    button(page, "Range…").click()
    page.get_by_label("From", exact=True).fill("2020-01-01T08:00")
    page.get_by_label("To", exact=True).fill("2020-01-03T08:00")
    button(page, "Show").click()
    until_view(page, lambda _, seconds: seconds == 2 * 86400)
    button(page, "Resume").click()
    until(lambda: not {"from", "at"} & chosen(page).keys())
    expect(reading_of(page, "Position")).to_have_text("0 pulse")


def test_a_long_range_is_thinned_and_keeps_its_peak(site, page):
    gateway = site.gateway(**one_drive(site.simulator(), history="1d"), users=users())
    api, history = Api(gateway.url, "engineer"), "/devices/drive/history?point=status/position"

    def values(more=""):
        return [each["value"] for each in api.get(history + more)["values"]]

    for position in (5, 9000, 7, 8):
        until(lambda at=position: api.call("drive", "set_position", position=at)["result"] == "ok")
        until(lambda at=position: at in values())
    assert {9000, 8} <= set(values("&step_ms=4000000000")) < set(values())
    assert api.request("GET", f"{history}&step_ms=0")[0] == 400
    page.goto(f"{gateway.url}/#/drives/drive?span=86400")
    expect(page.get_by_text("Thinned to the peaks")).to_be_visible()
    assert {"5", "9000", "7"} <= {row["status/position (pulse)"] for row in saved_rows(page)}


def test_a_trip_opens_as_a_plot_and_record_takes_another(cell, page):
    cell.open("journal")
    cell.run()
    cell.simulator.obey("1 alarm 3")
    page.get_by_role("row").filter(has_text="Alarm raised").get_by_text("Open the capture").click()
    expect(page.get_by_role("heading", name="Alarm raised: Overspeed")).to_be_visible()
    expect(reading_of(page, "Position")).to_have_text(re.compile(r"\d+ pulse"))
    expect(page.get_by_text("Pinned at 0.000 s")).to_contain_text("▲ Overspeed")
    expect(page.get_by_role("region", name="before it")).to_contain_text("move_relative(distance=50000000)")
    assert any("status/position" in key for key in saved_rows(page)[0])

    for place in (r"id=\d+$", "id=unkept$"):
        before = page.url
        button(page, "Record…").click()
        page.get_by_label("Seconds").fill("1")
        button(page, "Record").click()
        expect(page).not_to_have_url(before)
        expect(page).to_have_url(re.compile(place))
        expect(page.locator("canvas")).to_have_count(2)
        assert len(saved_rows(page)) > 1
        if "unkept" not in place:
            button(page, "Sign out").click()


def test_the_journal_is_searched_paged_and_keeps_the_readers_place(cell, page):
    until(lambda: cell.api.sample("drive", ZONE)["quality"] == "good")
    assert cell.api.set("drive", ZONE, 25)["result"] == "ok"
    # More than the table holds, so that paging has to drop rows.
    for number in range(1100):
        with cell.api.open("POST", f"/api/v1/devices/drive/call/n{number}x"):
            pass
    page.goto(f"{cell.gateway.url}/#/journal")
    rows = page.locator("tbody tr")
    expect(rows.first).to_contain_text("n1099x")

    read = rows.filter(has_text="n1000x").locator("td").nth(3)
    read.scroll_into_view_if_needed()
    read.select_text()
    top = read.bounding_box()["y"]
    cell.api.call("drive", "another")
    expect(rows.first).to_contain_text("another")
    assert read.bounding_box()["y"] == pytest.approx(top, abs=1) and "n1000x" in page.evaluate(
        "`${getSelection()}`"
    )

    for number in (750, 550, 350, 150, 0):
        button(page, "Show older").click()
        expect(page.get_by_text(f"n{number}x").first).to_be_attached()
    expect(rows.last).to_contain_text("Gateway started")
    assert rows.count() <= 1000
    button(page, "Back to the newest").click()
    expect(rows.first).to_contain_text("another")

    page.get_by_label("Parameter").fill("0x010A")
    page.get_by_label("By", exact=True).fill("engineer")
    button(page, "Search").click()
    button(page, "Changes").click()
    page.reload()
    expect(rows).to_have_text([re.compile(f"{ZONE} changed from 4 to 25 pulse.*engineer")])
    assert [row["kind"] for row in saved_rows(page)] == ["parameter_changed"]
    for label, text in [("To", "2020-01-01T00:00"), ("Text", "no such words")]:
        page.get_by_label(label, exact=True).fill(text)
        button(page, "Search").click()
        expect(page.get_by_text("No entries")).to_be_visible()
        page.get_by_label(label, exact=True).fill("")
        button(page, "Search").click()
        expect(rows).to_have_count(1)


def test_the_trace_keeps_its_frames_and_explains_a_silence(cell, page):
    page.goto(f"{cell.gateway.url}/#/trace/bus?drive=drive")
    rows = page.locator("tbody tr")
    expect(rows.nth(5)).to_be_attached()
    button(page, "Pause").click()
    shown = rows.all_inner_texts()
    saved = saved_rows(page, "Save")
    assert rows.all_inner_texts() == shown and saved[-1]["text"] and saved[0]["device"] == "drive"
    button(page, "Last connect").click()
    expect(rows.first).to_contain_text("sent")
    expect(button(page, "Resume")).to_be_visible()
    button(page, "Verify").click()
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"Holds: \d+"))
    file = download(button(page, "Save the report")).path()
    assert json.loads(file.read_text())["verify_format"] == 1
    button(page, "Close").click()
    for words, title in [("1 dead", "drive does not answer"), ("unplug", "The line bus is closed")]:
        cell.simulator.obey(words)
        expect(page.locator(".diagnosis")).to_contain_text(re.compile(f"{title}.*Likely cause: .+Mend: .+"))


def test_only_failures_has_the_refusals_of_every_protocol(site, page):
    words = dict.fromkeys(range(0x9A00), 0) | dict(enumerate([0x5354, 0x2D53, 0x6572, 0x766F], 0x10E0))
    servo = ModelDrive(words)
    servo.quirk = lambda request: exception(request, ILLEGAL_VALUE) if request.words else None
    simulators = {profile: site.simulator(profile) for profile in ("vpv", "sna-ag05", "c-571s")}
    lines = {profile: simulator.line for profile, simulator in simulators.items()}
    lines["st-servo-ntl"] = site.enter_context(SerialLine(site.folder / "bus.tty", servo)).line()
    devices = {name: {"line": name, "profile": name, "address": 1, "allow": ALL} for name in lines}
    gateway = site.gateway(lines=lines, devices=devices, users=users())
    api = Api(gateway.url, "engineer")

    def write_while_moving():
        api.call("sna-ag05", "enable")
        api.call("sna-ag05", "move_absolute", position=90_000)
        api.set("sna-ag05", "0x24", 7)

    provocations = {
        "st-servo-ntl": ("refused", lambda: api.set("st-servo-ntl", ZONE, 5)),
        "vpv": ("NAK 06", lambda: simulators["vpv"].obey("1 power-cycle")),
        "sna-ag05": ("refused", write_while_moving),
        "c-571s": ("result", lambda: api.set("c-571s", "parameters/x/index_03/high_speed", 1_000_000)),
    }
    for line, (text, provoke) in provocations.items():
        with page.expect_response(f"**/lines/{line}/trace"):
            page.goto(f"{gateway.url}/#/trace/{line}?only=failures")
        provoke()
        expect(page.get_by_role("row").filter(has_text="✕ reply").first).to_contain_text(text)
        expect(page.get_by_text("← reply")).to_have_count(0)


def test_the_overview_is_filtered_and_has_trouble_first(site, page):
    simulators = {"one": site.simulator("st-servo-ntl", "--address", "1-2"), "two": site.simulator()}
    places = {"a": ("two", 1, "packing"), "b": ("one", 1, "packing"), "c": ("one", 2, "filling")}
    devices = {
        name: {"line": line, "profile": "st-servo-ntl", "address": address, "labels": {"area": area}}
        for name, (line, address, area) in places.items()
    }
    gateway = site.gateway(lines={name: each.line for name, each in simulators.items()}, devices=devices)
    page.goto(gateway.url)
    names = page.locator("tbody td:first-child a")
    expect(names).to_have_text(["b", "c", "a"])
    simulators["two"].obey("1 alarm 3")
    simulators["one"].obey("2 dead")
    expect(names).to_have_text(["a", "c", "b"])
    for label, choice, found in [
        ("State", "Offline", ["c"]),
        ("Line", "two", ["a"]),
        ("Label", "area=packing", ["a", "b"]),
    ]:
        page.get_by_label(label, exact=True).select_option(choice)
        expect(names).to_have_text(found)
        page.get_by_label(label, exact=True).select_option("")
    page.get_by_label("Filter drives").fill("oversp")
    page.reload()
    expect(names).to_have_text(["a"])
    page.get_by_label("Filter drives").fill("nothing")
    expect(page.get_by_text("No drive matches")).to_be_visible()
