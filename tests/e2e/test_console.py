"""The console, in Debian's Chromium."""

import re
import signal
import tomllib

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.console import button, download, lamp, point, set_hidden, sign_in, visit
from harness.demo import EVERY_DEVICE
from harness.gateway import users
from harness.process import until
from harness.simulator import ZONE
from harness.site import Site, one_drive


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("console")) as site:
        yield site.demo("--at-rest")


@pytest.fixture
def api(demo):
    return Api(demo.url, "demo", "demo")


def test_a_visitor_sees_a_value_move_and_can_change_nothing(page, demo):
    demo.obey("spindle work")
    page.goto(demo.url)
    expect(page.get_by_text(f"{len(EVERY_DEVICE)} of {len(EVERY_DEVICE)} online")).to_be_visible()
    expect(page.get_by_role("region", name="vpv")).to_contain_text(re.compile(r"Load[1-9]\d*%.*\d ms"))
    page.get_by_role("link", name="spindle").click()
    position = page.get_by_label("Position", exact=True)
    expect(position).to_contain_text("pulse")
    expect(position).not_to_have_text(position.inner_text())
    expect(lamp(page, "Moving: on")).to_be_visible()
    button(point(page, "status/bus_voltage"), "Plot").click()
    expect(page.get_by_label("Bus voltage", exact=True)).to_contain_text("V")
    for name in ("Enable", "Jog + ▶"):
        expect(button(page, name)).to_be_disabled()
    demo.obey("spindle rest")


def test_a_parameter_is_found_edited_listed_as_changed_and_backed_up(page, demo, api):
    visit(page, demo, "drives/feeder")
    page.get_by_label("Search points").fill("0x010a")
    expect(point(page, ZONE)).to_contain_text("4 pulse4 pulse")
    button(point(page, ZONE), "Edit").click()
    for wrong, words in [("1,000", "is not a number"), ("", "Enter a number"), ("1001", "out of range")]:
        page.get_by_label("New value").fill(wrong)
        button(page, "Write").click()
        expect(page.get_by_role("dialog")).to_contain_text(words)
    page.get_by_label("New value").fill("25")
    button(page, "Write").click()
    expect(point(page, ZONE)).to_contain_text("25 pulse")
    assert api.value("feeder", ZONE) == 25

    backup = download(button(page, "Backup"))
    assert backup.suggested_filename.startswith("feeder-")
    assert tomllib.loads(backup.path().read_text())["parameters"][ZONE] == 25

    page.get_by_role("button", name="Not default").click()
    button(point(page, ZONE), "Edit").click()
    button(page, "Default: 4 pulse").click()
    button(page, "Write").click()
    expect(point(page, ZONE)).to_have_count(0)

    page.get_by_role("navigation").get_by_text("Journal").click()
    expect(page.get_by_role("row").filter(has_text=f"{ZONE} = 25")).to_contain_text("demo")


def test_a_move_is_sent_and_a_grave_command_asks_first(page, demo):
    visit(page, demo, "drives/feeder")
    button(page, "Enable").click()
    expect(lamp(page, "Enabled: on")).to_be_visible()
    page.get_by_placeholder("position").fill("321")
    button(page, "Move absolute").click()
    expect(point(page, "status/position")).to_contain_text("321 pulse")
    expect(lamp(page, "Moving: off")).to_be_visible()
    page.get_by_text("More commands").click()
    button(page, "Set position…").click()
    page.get_by_role("dialog").get_by_label("Position").fill("-7")
    button(page, "Run").click()
    expect(point(page, "status/position")).to_contain_text("-7 pulse")


def hold_with_mouse(page, jog):
    jog.hover()
    page.mouse.down()
    return page.mouse.up


def hold_with_finger(page, jog):
    box, page.touch = jog.bounding_box(), page.context.new_cdp_session(page)
    finger = {"x": box["x"] + 20, "y": box["y"] + 20}
    page.touch.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [finger]})
    return lambda: end_touch("touchEnd")(page)


def hold_with_key(page, jog):
    jog.focus()
    page.keyboard.down("Space")
    return lambda: page.keyboard.up("Space")


def jog_for_longer_than_a_lease(page, hold):
    """A starved machine makes the data stale, which rightly ends a jog; then this presses again."""
    calls, jog = [], button(page, "Jog + ▶")
    page.on("response", lambda response: response.url.endswith("/jog") and response.ok and calls.append(1))

    def attempt():
        expect(jog).to_be_enabled()
        calls.clear()
        let_go = hold(page, jog)
        until(lambda: not page.locator(".held").count() or len(calls) > 5)
        if page.locator(".held").count():
            return True
        let_go()

    until(attempt)


def enable(api):
    until(lambda: api.call("feeder", "enable")["result"] == "ok")


def end_touch(how):
    return lambda page: page.touch.send("Input.dispatchTouchEvent", {"type": how, "touchPoints": []})


def script(text):
    return lambda page: page.evaluate(text)


def release_with_another_button_down(page):
    page.mouse.down(button="right")
    page.mouse.up()


ENDINGS = {
    "release": (hold_with_mouse, lambda page: page.mouse.up()),
    "release with another button down": (hold_with_mouse, release_with_another_button_down),
    "sliding off": (hold_with_mouse, lambda page: page.mouse.move(5, 5)),
    "lifted finger": (hold_with_finger, end_touch("touchEnd")),
    "cancelled touch": (hold_with_finger, end_touch("touchCancel")),
    "key": (hold_with_key, lambda page: page.keyboard.up("Space")),
    "focus moves on": (hold_with_key, script("document.activeElement.blur()")),
    # A headless browser has no window to blur, so this is played to the page.
    "blur": (hold_with_mouse, script("dispatchEvent(new Event('blur'))")),
    "hidden": (hold_with_mouse, lambda page: set_hidden(page, True)),
    "another page": (hold_with_mouse, script("location.hash = '#/journal'")),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_jog_runs_only_while_it_is_held(page, demo, api, ending):
    hold, end = ENDINGS[ending]
    enable(api)
    start = api.value("feeder", "status/position")
    visit(page, demo, "drives/feeder")
    jog_for_longer_than_a_lease(page, hold)
    with page.expect_response("**/call/stop") as stop:
        end(page)
    assert stop.value.json()["result"] == "ok"
    expect(page.locator(".held")).to_have_count(0)
    until(lambda: not api.value("feeder", "status/moving"))
    assert api.value("feeder", "status/position") > start


def test_a_stop_gets_through_with_seven_windows_open(page, demo, api):
    visit(page, demo, "drives/feeder")
    enable(api)
    for _ in range(6):
        other = page.context.new_page()
        other.goto(demo.url)
        expect(other.get_by_text(re.compile("^Live$|Other windows"))).to_be_visible()
    expect(other.get_by_text("Other windows")).to_be_visible()
    assert api.call("feeder", "move_relative", distance=5_000_000)["result"] == "ok"
    expect(lamp(page, "Moving: on")).to_be_visible()
    button(page, "Stop").click()
    expect(lamp(page, "Moving: off")).to_be_visible()


def test_an_alarm_is_seen_acknowledged_and_reset(page, demo):
    visit(page, demo, "")
    demo.obey("conveyor alarm 3")
    expect(page.get_by_role("row").filter(has_text="conveyor")).to_contain_text("AlarmOverspeed")
    page.get_by_role("link", name="conveyor").click()
    expect(lamp(page, "Fault: on")).to_be_visible()
    button(page, "Acknowledge").click()
    page.get_by_label("Comment", exact=True).fill("belt jammed")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Alarm 3 · active · acknowledged")).to_be_visible()
    button(page, "Reset fault").click()
    expect(page.get_by_text("No alarm reported")).to_be_visible()
    page.get_by_role("main").get_by_role("link", name="Journal").click()
    button(page, "Alarms").click()
    rows = ["Alarm cleared", "belt jammed", "Alarm raised"]
    expect(page.locator("tbody tr")).to_contain_text(rows)


def test_the_trace_shows_frames_and_pauses(page, demo):
    page.goto(f"{demo.url}/#/trace/modbus-rtu")
    page.get_by_label("Drive", exact=True).select_option("conveyor")
    sent = page.get_by_role("row").filter(has_text="sent").last
    expect(sent).to_contain_text(re.compile(r"conveyor.*to 2: read.*02 03 "))
    button(page, "Pause").click()
    button(page, "Clear").click()
    expect(page.locator("tbody tr")).to_have_count(0)
    button(page, "Resume").click()
    expect(sent).to_be_visible()


def test_stale_data_look_stale(page, site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), users=users(), http={"anonymous": "none"}, online=False)
    page.goto(f"{gateway.url}/#/drives/drive")
    sign_in(page, "operator", "wrong")
    expect(page.get_by_role("dialog")).to_contain_text("password is wrong")
    sign_in(page, "operator")

    def looks(is_stale):
        line = "line-through" if is_stale else "none"
        expect(point(page, "status/speed").get_by_text("0 rpm")).to_have_css("text-decoration-line", line)
        expect(button(page, "Enable")).to_be_enabled(enabled=not is_stale)
        expect(button(page, "Stop")).to_be_enabled()

    looks(is_stale=False)
    simulator.obey("1 dead")
    looks(is_stale=True)
    expect(lamp(page, "Moving: unknown")).to_be_visible()
    simulator.obey("1 alive")
    looks(is_stale=False)

    # A frozen gateway closes nothing, like a pulled network cable.
    gateway.child.send_signal(signal.SIGSTOP)
    looks(is_stale=True)
    expect(page.get_by_text("No data since")).to_be_visible()
    gateway.child.send_signal(signal.SIGCONT)
    looks(is_stale=False)


def test_a_stream_that_falls_behind_is_not_live(page, demo):
    page.goto(demo.url)
    expect(page.get_by_text("Live", exact=True)).to_be_visible()
    # Every event now seems to have been a minute on its way. The banner lasts only until the reconnect.
    banner = page.locator(".banner").first.evaluate("""(banner) => new Promise((resolve) => {
        const now = performance.now.bind(performance);
        performance.now = () => now() + 60000;
        new MutationObserver(() => resolve(banner.textContent)).observe(banner, {childList: true});
    })""")
    assert "too slow" in banner
    expect(page.get_by_text("Live", exact=True)).to_be_visible()


def test_text_from_a_file_or_a_drive_stays_text(page, site):
    markup = "<b>&amp;</b>"
    profile = site.folder / "own.toml"
    profile.write_text(f"""
        format = 1
        name = "own"
        title = "{markup}"
        protocol = "modbus"
        points = [
          {{ path = "status/level", at = 0, type = "u16", unit = "{markup}", en = "{markup}" }},
          {{ path = "parameters/label", at = 8, type = "text", words = 8, access = "parameters" }},
        ]
    """)
    gateway = site.gateway(**one_drive(site.simulator(str(profile))), users=users())
    assert Api(gateway.url, "engineer").set("drive", "parameters/label", markup)["result"] == "ok"
    assert Api(gateway.url, markup).request("GET", "/session")[0] == 401
    response = page.goto(gateway.url)
    assert "default-src 'none'" in response.headers["content-security-policy"]
    expect(page.get_by_role("row").last).to_contain_text(markup)
    page.get_by_role("link", name="drive", exact=True).click()
    expect(point(page, "status/level")).to_contain_text(f"{markup}0 {markup}")
    button(page, "Parameters").click()
    expect(point(page, "parameters/label")).to_contain_text(markup)
    page.get_by_role("navigation").get_by_text("Journal").click()
    expect(page.get_by_role("row").filter(has_text="Login failed")).to_contain_text(markup)
