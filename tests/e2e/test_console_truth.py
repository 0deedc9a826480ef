"""The console never shows as good, current or all clear what is not."""

import re

from playwright.sync_api import expect

from harness.console import button, lamp, point, reading_of, saved_rows, set_hidden
from harness.process import ROOT, until
from harness.site import one_drive

# The heights of the curve in the first lane, in pixels from its top, at a share of its width.
CURVE_AT = """(share) => {
    const [canvas, area] = ["canvas", ".u-over"].map((name) => document.querySelector(name));
    const x = area.offsetLeft + share * area.clientWidth;
    const copy = new OffscreenCanvas(1, canvas.height).getContext("2d");
    copy.drawImage(canvas, -Math.round(x), 0);
    const { data } = copy.getImageData(0, 0, 1, canvas.height);
    return [...Array(canvas.height).keys()].filter((y) => data[4 * y + 2] > data[4 * y] + 100);
}"""


def test_an_outage_is_a_gap_and_the_cursor_reads_the_curve(cell, page):
    gateway, api = cell.gateway, cell.api
    gateway.config["devices"]["drive"]["history"] = "1h"
    gateway.reload()

    def kept(position):
        """Sets the position, and gives the time that the history has for it."""
        cell.until(lambda: api.call("drive", "set_position", position=position)["result"] == "ok")
        history = "/devices/drive/history?point=status/position"
        is_it = {"value": position, "quality": "good"}.items()
        return until(lambda: [each for each in api.get(history)["values"] if is_it <= each.items()])[0][
            "timestamp"
        ]

    page.goto(f"{gateway.url}/#/drives/drive")
    reading = reading_of(page, "Position")
    low = kept(100)
    kept(900)
    expect(reading).to_have_text("900 pulse")
    gateway.kill()
    expect(page.get_by_text("No data since")).to_be_visible()
    outage = page.evaluate("new Date().toISOString()")
    gateway.start()
    end = kept(500)
    expect(reading).to_have_text("500 pulse")

    # First as this window has heard it, and then from the history alone.
    for is_fresh in (False, True):
        heights = []
        for time, text in [(low, "100 pulse"), (outage, "no data")]:
            share, at = page.evaluate(
                """([from, to, at]) => {
                    const [start, end, time] = [from, to, at].map(Date.parse);
                    const later = time + (time === start ? 300 : -20);
                    return [(later - start) / (end - start), new Date(later).toISOString()];
                }""",
                [low, end, time],
            )
            page.goto(f"{gateway.url}/#/drives/drive?from={low}&to={end}&at={at}")
            if is_fresh:
                page.reload()
            expect(page.get_by_text("Live", exact=True)).to_be_visible()
            expect(reading).to_have_text(text)
            until(lambda: any(page.evaluate(CURVE_AT, place / 20) for place in range(20)), "a curve")
            expect(reading).to_have_text(text)
            heights.append(page.evaluate(CURVE_AT, share))
        assert min(heights[0]) > 80 and not heights[1], "100 is at the foot, and the outage has no curve"
        rows = saved_rows(page)
        assert [row for row in rows if row["time"] <= outage][-1]["status/position (pulse)"] == ""
        assert any("set_position(position=900) by engineer" in row["events"] for row in rows)


def test_a_reload_that_the_page_missed_changes_its_units_and_commands(cell, page):
    device = cell.gateway.config["devices"]["drive"]
    device["axis"] = {"unit": "mm", "counts_per_unit": 10}
    cell.gateway.reload()
    cell.open()

    def unseen(**keys):
        set_hidden(page, True)
        expect(page.get_by_text("Not live")).to_be_visible()
        device.update(keys)
        cell.gateway.reload()
        set_hidden(page, False)

    expect(point(page, "status/axis_position")).to_contain_text("0 mm")
    unseen(axis={"unit": "deg", "counts_per_unit": 10})
    expect(point(page, "status/axis_position")).to_contain_text("0 deg")
    expect(button(page, "Enable")).to_be_enabled()
    unseen(allow=["parameters"])
    expect(button(page, "Enable")).to_have_attribute("title", re.compile("allow"))


def test_an_alarm_stays_while_its_drive_is_silent(cell, page):
    cell.open("drives/drive?group=Alarms")
    expect(point(page, "alarms/history/3/time")).to_contain_text("–")
    cell.simulator.obey("1 alarm 3")
    expect(lamp(page, "Fault: on")).to_have_class("lamp bad")
    expect(lamp(page, "Positive limit: off")).to_have_class("lamp warn")
    expect(lamp(page, "In1: off")).to_have_class("lamp info")
    expect(page.get_by_text("Alarm 3 · active")).to_be_visible()
    cell.simulator.obey("1 dead")
    expect(page.get_by_text("Alarm 3 · last known")).to_be_visible()
    expect(page.get_by_text("Warning not known")).to_be_visible()
    page.get_by_role("navigation").get_by_text("Drives").click()
    expect(page.get_by_text("Last known alarm: Overspeed")).to_be_visible()
    cell.simulator.obey("1 alive")
    page.go_back()
    expect(page.get_by_text("drive: Communication restored")).to_be_visible()
    button(page, "Reset fault").click()
    expect(page.get_by_text("drive: Reset fault")).to_be_visible()
    expect(page.get_by_text("Alarm 3 · cleared")).to_be_visible()
    assert "1970" not in page.inner_text("main")


def test_a_jog_that_comes_too_soon_says_so(cell, page):
    page.clock.install()
    cell.open()
    expect(button(page, "Jog + ▶")).to_be_enabled()
    # The pause after the first press never ends.
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 1)
    button(page, "Jog + ▶").dblclick()
    expect(page.get_by_text("drive: Jog not sent").first).to_be_visible()


def test_unknown_defaults_are_no_all_clear(site, page):
    gateway = site.gateway(**one_drive(site.simulator("c-571s")))
    page.goto(f"{gateway.url}/#/drives/drive?group=Not default")
    expect(page.get_by_text("this drive's defaults are not known")).to_be_visible()


def test_uplot_is_the_package_unchanged():
    package, files = (
        ROOT / "tests/node_modules/uplot",
        {"LICENSE", "dist/uPlot.iife.min.js", "dist/uPlot.min.css"},
    )
    ours = {
        file.name: file.read_bytes()
        for file in (ROOT / "server/http/uplot").iterdir()
        if file.suffix != ".md"
    }
    assert ours == {(package / name).name: (package / name).read_bytes() for name in files}
