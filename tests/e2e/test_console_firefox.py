"""The console in Firefox, and signing in over TLS in both browsers."""

import ssl

import pytest
from playwright.sync_api import expect

from harness.api import Api
from harness.authority import certify
from harness.console import button, sign_in
from harness.firefox import Firefox
from harness.gateway import PASSWORD, users
from harness.process import until
from harness.site import one_drive

# The pixels of the first lane that have the colour of its curve, which is blue.
CURVE = """const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((blue, at) => at % 4 === 2 && blue > data[at - 2] + 100).length"""


class Secured:
    """A gateway that speaks only TLS, and shows nothing without a user."""

    def __init__(self, site):
        files, self.simulator = certify(site.folder, "http"), site.simulator()
        http = {"anonymous": "none", **files}
        gateway = site.gateway(**one_drive(self.simulator), users=users(), http=http, online=False)
        self.url = gateway.url.replace("http:", "https:")
        self.api = Api(self.url, "engineer", tls=ssl.create_default_context(cafile=files["certificate"]))


@pytest.fixture
def secured(site):
    return Secured(site)


def test_chromium_signs_in_over_tls(browser, secured):
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.goto(f"{secured.url}/#/drives/drive")
        sign_in(page, "operator")
        button(page, "Enable").click()
        expect(page.get_by_text("drive: Enable")).to_be_visible()


def test_firefox_signs_in_over_tls_jogs_stops_and_explains_a_trip(site, secured):
    firefox = Firefox(site.folder)
    site.own(firefox)
    firefox.start()
    firefox.ask("Navigate", url=f"{secured.url}/#/drives/drive")
    firefox.type("//label[.='User']/input", "operator")
    firefox.type("//label[.='Password']/input", PASSWORD + "\ue007")

    def is_moving():
        return secured.api.value("drive", "status/moving")

    def jog():
        """A starved machine makes the data stale, which rightly ends a jog; then this presses again."""
        target = firefox.find("//fieldset[not(@disabled)]//button[.='Jog + ▶' and not(@disabled)]")
        firefox.ask("ReleaseActions")
        firefox.mouse(
            {"type": "pointerMove", "origin": target, "x": 0, "y": 0}, {"type": "pointerDown", "button": 0}
        )
        until(lambda: is_moving() or not firefox.run("return document.querySelector('.held')"))
        return is_moving()

    until(jog)
    firefox.mouse({"type": "pointerUp", "button": 0})
    until(lambda: secured.api.get("/journal?text=stop()")["entries"] and not is_moving())
    until(lambda: firefox.run(CURVE) > 10, "the trend is drawn")

    until(lambda: secured.api.call("drive", "move_relative", distance=50_000_000)["result"] == "ok")
    firefox.click("//button[.='Stop']")
    firefox.find("//*[@aria-label='Latest move']//*[.='Stopped']")
    until(lambda: not is_moving())

    secured.simulator.obey("1 alarm 3")
    firefox.click("//nav/a[starts-with(., 'Journal')]")
    firefox.click("//a[.='Open the capture']")
    firefox.find("//h2[contains(., 'Alarm raised: Overspeed')]")
    until(lambda: firefox.run(CURVE) > 10, "the capture is drawn")
    firefox.click("//nav/a[.='Trace']")
    firefox.find("//td[.='← reply']")
    firefox.click("//nav/a[.='Drives']")
    firefox.find("//*[.='1 of 1 online, 1 in alarm']")
