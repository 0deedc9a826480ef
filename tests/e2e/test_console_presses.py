"""A press in the console lands on the control that it was aimed at, and counts once."""

import itertools
import re
import signal
import time

import pytest
from playwright.sync_api import expect

from harness.console import button, centre, press, sign_in
from harness.gateway import PASSWORD
from harness.simulator import ZONE

# Gives a function that lists the controls that have been moved or covered since.
NOTE_PLACES = """() => {
    const place = (control) => {
        const { x, y, width, height } = control.getBoundingClientRect();
        const isOnTop = control.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        return JSON.stringify([x, y, width, height, isOnTop]);
    };
    const all = document.querySelectorAll("a, button, input, select, summary");
    const controls = [...all].filter((control) => control.checkVisibility());
    const places = new Map(controls.map((control) => [control, place(control)]));
    return () => controls
        .filter((control) => control.isConnected && place(control) !== places.get(control))
        .map((control) => `${control.textContent}: ${places.get(control)} to ${place(control)}`);
}"""


def note_places(page):
    moved = page.evaluate_handle(NOTE_PLACES)
    return lambda: moved.evaluate("(moved) => moved()")


@pytest.mark.parametrize("screen", ["desktop", "phone", "small phone"])
def test_nothing_that_arrives_moves_or_covers_a_control(cell, page, screen):
    cell.open(screen=screen)
    expect(button(page, "Enable")).to_be_enabled()
    moved = note_places(page)
    page.get_by_placeholder("position").evaluate("(input) => input.form.requestSubmit()")
    expect(page.get_by_text("Enter a number.")).to_be_visible()
    assert not moved()
    assert cell.api.set("drive", ZONE, 25)["result"] == "ok"
    cell.simulator.obey("1 alarm 3")
    expect(page.get_by_text("drive: Overspeed")).to_be_visible()
    assert not moved()
    cell.simulator.obey("1 dead")
    expect(page.get_by_text("Communication · active")).to_be_visible()
    assert not moved()
    cell.gateway.child.send_signal(signal.SIGSTOP)
    expect(page.get_by_text("No data since")).to_be_visible()
    assert not moved()


@pytest.mark.parametrize("screen", ["desktop", "phone"])
@pytest.mark.parametrize("place", ["", "journal"])
def test_nor_does_it_on_the_other_pages(cell, page, place, screen):
    cell.open(place, screen)
    expect(page.get_by_text("1 of 1 online").or_(page.get_by_text("1 entry"))).to_be_visible()
    moved = note_places(page)
    cell.simulator.obey("1 alarm 3")
    expect(page.get_by_text("Overspeed").first).to_be_visible()
    assert not moved()
    cell.simulator.obey("unplug")
    expect(
        page.get_by_text("Closed", exact=True).or_(page.get_by_text("Communication · active"))
    ).to_be_visible()
    assert not moved()


def test_signing_in_moves_no_command(cell, page):
    cell.open()
    place = centre(button(page, "Jog + ▶"))
    button(page, "Sign out").click()
    expect(page.get_by_text("Sign in to send commands.")).to_be_visible()
    assert centre(button(page, "Jog + ▶")) == place


def test_a_complaint_moves_no_button_of_its_dialog(cell, page):
    cell.open()
    button(page, "Sign out").click()
    button(page, "Sign in").click()
    place = centre(button(page, "Cancel"))
    sign_in(page, "operator", f"not {PASSWORD}")
    expect(page.get_by_role("dialog")).to_contain_text("password is wrong")
    assert centre(button(page, "Cancel")) == place


@pytest.mark.parametrize("name", ["Move relative", "Enable"])
def test_a_command_shows_that_it_is_pending_and_is_sent_once(cell, page, name):
    page.clock.install()
    cell.open()
    held = cell.hold(f"**/call/{name.lower().replace(' ', '_')}")
    page.get_by_placeholder("distance").fill("100")
    button(page, name).click()
    cell.until(lambda: held)
    page.clock.run_for(1000)
    expect(button(page, name)).to_have_attribute("aria-busy", "true")
    press(page, name)
    page.keyboard.press("Enter")

    # Leaving the page does not end it.
    page.get_by_role("navigation").get_by_text("Drives").click()
    page.get_by_role("link", name="drive", exact=True).click()
    page.get_by_placeholder("distance").fill("100")
    press(page, name)
    with page.expect_response("**/call/stop"):
        press(page, "Stop")
    assert len(held) == 1
    held[0].continue_()
    expect(button(page, name)).to_be_enabled()


def test_a_command_stays_pending_when_its_dialog_is_closed(cell, page):
    cell.open()
    held = cell.hold("**/call/home")
    page.get_by_text("More commands").click()
    button(page, "Home…").click()
    button(page, "Run").click()
    cell.until(lambda: held)
    button(page, "Cancel").click()
    press(page, "Home…")
    expect(button(page, "Run")).to_be_disabled()
    press(page, "Run")
    with page.expect_response("**/call/stop"):
        press(page, "Stop")
    assert len(held) == 1


@pytest.mark.parametrize("name", ["Move relative", "Jog + ▶"])
def test_the_second_click_of_a_double_click_misses_what_the_first_uncovered(cell, page, name):
    cell.open(screen="phone")
    held = cell.hold(re.compile("/call/(move_relative|jog)$"))
    page.get_by_placeholder("distance").fill("100")
    page.get_by_text("More commands").click()
    button(page, "Home…").click()
    x, y = centre(button(page, "Cancel"))
    page.evaluate(f"scrollBy(0, {centre(button(page, name))[1] - y})")
    beneath = page.evaluate(f"document.elementsFromPoint({x}, {y}).map((each) => each.textContent)")
    assert name in beneath
    # With their own times, a slow machine cannot pull the clicks apart.
    mouse, now = page.context.new_cdp_session(page), time.time()
    for count, kind in itertools.product((1, 2), ("mousePressed", "mouseReleased")):
        event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": count, "timestamp": now}
        mouse.send("Input.dispatchMouseEvent", event)
    with page.expect_response("**/call/quick_stop"):
        button(page, "Quick stop").click()
    assert not held
