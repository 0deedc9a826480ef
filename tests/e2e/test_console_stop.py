"""The console's Stop works whatever state the page is in, and says so loudly when it cannot."""

import json
import re

import pytest
from playwright.sync_api import expect

from harness.console import button, centre, is_in_reach, point, press, sign_in
from harness.process import until

BUSY = {"status": 429, "json": {"result": "busy", "message": "too many logins wait"}}


@pytest.mark.parametrize("screen", ["phone", "small phone", "on its side"])
def test_no_dialog_or_message_covers_it(cell, page, screen):
    cell.open(screen=screen)
    for _ in range(3):
        page.get_by_placeholder("position").fill("a long word that is no number " * 4)
        button(page, "Move absolute").click()
    page.get_by_text("More commands").click()
    button(page, "Search signal…").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    for scrolled in (0, 300, 100_000):
        page.evaluate(f"scrollTo(0, {scrolled})")
        assert is_in_reach(button(page, "Stop")) and is_in_reach(button(page, "Quick stop"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    cell.run()
    page.touchscreen.tap(*centre(button(page, "Stop")))
    cell.until_stopped()


@pytest.mark.parametrize("slow", ["session", "profile"])
def test_it_works_while_a_page_loads(cell, page, slow):
    cell.open("journal")
    cell.run()
    held = cell.hold(f"**/{slow}")
    page.evaluate("location.hash = '#/drives/drive'")
    cell.until(lambda: held)
    place = centre(button(page, "Stop"))
    page.mouse.click(*place)
    cell.until_stopped()
    page.unroute(f"**/{slow}")
    expect(button(page, "Enable")).to_be_enabled()
    assert centre(button(page, "Stop")) == place


@pytest.mark.parametrize("has_failed", [False, True])
def test_it_works_while_a_reload_rebuilds_the_page(cell, page, has_failed):
    cell.open()
    held = cell.hold("**/profile")
    cell.gateway.config["devices"]["drive"]["poll"] = "70ms"
    cell.gateway.reload()
    cell.until(lambda: held)
    if has_failed:
        held[0].abort()
        expect(page.get_by_text("The gateway cannot be reached.")).to_be_visible()
    cell.run()
    press(page, "Stop")
    cell.until_stopped()


def test_it_never_waits_for_a_connection(cell, page, site):
    relay = site.relay(int(cell.gateway.url.rsplit(":", 1)[1]))
    page.clock.install()
    cell.open(url=f"http://127.0.0.1:{relay.port}")
    # No answer comes and no timeout passes, so each request keeps its connection.
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 2)
    relay.downstream.clear()
    for count in range(1, 11):
        press(page, "Stop")
        cell.gateway.until_metric(count, "drivegate_commands_total", source="http")


def test_a_jog_is_stopped_when_the_console_is_left(cell, page):
    cell.open()
    button(page, "Jog + ▶").hover()
    page.mouse.down()
    cell.until(cell.is_moving)
    # A busy browser may drop what a page sends as it goes, so the page is only told that it is going.
    page.evaluate("window.dispatchEvent(new PageTransitionEvent('pagehide'))")
    until(lambda: any("stop()" in entry["text"] for entry in cell.api.get("/journal")["entries"]))
    page.goto("about:blank")
    until(lambda: not cell.is_moving())


def test_a_move_that_it_overtakes_is_stopped_too(cell, page):
    cell.open()
    held = cell.hold("**/call/move_relative")
    page.get_by_placeholder("distance").fill("50000000")
    button(page, "Move relative").click()
    cell.until(lambda: held)
    with page.expect_response("**/call/stop"):
        press(page, "Stop")
    with page.expect_response("**/call/stop"):
        held[0].continue_()
    cell.until_stopped()


def test_a_changed_password_signs_the_user_out_at_once(cell, page):
    cell.open()
    cell.run()
    cell.change_password()
    expect(page.get_by_role("dialog")).to_contain_text("no longer accepts your password")
    expect(button(page, "Sign out")).to_have_count(0)
    expect(button(page, "Jog + ▶")).to_be_disabled()
    sign_in(page, "operator", "a new password")
    expect(button(page, "Jog + ▶")).to_be_enabled()
    press(page, "Stop")
    cell.until_stopped()


@pytest.mark.parametrize("who", ["old password", "visitor"])
def test_a_denied_stop_is_loud_and_is_sent_again_at_the_sign_in(cell, page, who):
    cell.open(screen="phone")
    cell.run()
    if who == "visitor":
        button(page, "Sign out").click()
    else:
        cell.hold("**/session")
        cell.change_password()
    press(page, "Stop")
    alarm = page.get_by_role("alert").filter(has_text="Stop denied: drive may still be running")
    expect(alarm).to_be_in_viewport()
    expect(button(page, "Sign out")).to_have_count(0)
    assert is_in_reach(button(page, "Stop")) and cell.is_moving()
    page.unroute("**/session")
    sign_in(page, "engineer")
    cell.until_stopped()
    expect(alarm).to_have_count(0)


def test_a_lost_role_shows_at_once(cell, page):
    cell.open()
    cell.gateway.config["users"]["operator"]["role"] = "viewer"
    cell.gateway.reload()
    expect(page.get_by_text("operator · viewer")).to_be_visible()
    expect(button(page, "Jog + ▶")).to_be_disabled()
    press(page, "Stop")
    expect(page.get_by_role("alert").filter(has_text="Stop denied")).to_contain_text(
        "needs the role operator"
    )


def test_a_busy_login_signs_nobody_out_and_loses_no_stop(cell, page):
    cell.open()
    cell.run()
    page.route(re.compile("/session$|/call/stop$"), lambda route: route.fulfill(**BUSY))
    press(page, "Stop")
    expect(page.get_by_text("Stop busy: drive may still be running")).to_be_visible()
    for _ in range(2):
        page.wait_for_event("response", lambda response: response.url.endswith("/session"))
    expect(button(page, "Sign out")).to_be_visible()
    page.unroute_all()
    cell.until_stopped()


def test_a_stop_that_is_not_confirmed_is_shown(cell, page):
    status = cell.api.get("/status")
    status["uptime_seconds"] = 1_000_000

    def stream(is_pending):
        values = {"status/stop_pending": {"value": is_pending, "quality": "good", "timestamp": None}}
        events = {"status": status, "values": {"state": "online", "first": True, "values": values}}
        body = "".join(f"event: {name}\ndata: {json.dumps(data)}\n\n" for name, data in events.items())
        page.route("**/stream?*", lambda route: route.fulfill(body=body))

    stream(is_pending=True)
    page.goto(f"{cell.gateway.url}/#/drives/drive")
    expect(page.get_by_text("has not confirmed a stop")).to_be_in_viewport()
    point(page, "status/speed").scroll_into_view_if_needed()
    badge = page.locator(".badge", has_text="Stop pending")
    expect(badge).to_be_in_viewport()
    stream(is_pending=False)
    expect(badge).to_have_count(0)
    expect(page.get_by_text("has not confirmed a stop")).to_have_count(0)
