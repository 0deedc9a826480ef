"""Works the console through Playwright. The fixtures `browser`, `page` and `cell` are in conftest.py."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

from playwright.sync_api import Download, Locator, Page, Route, expect

from .api import Api
from .demo import Demo
from .gateway import PASSWORD, users
from .process import T, drivegate, until
from .site import Site, one_drive

SCREENS = {"desktop": (1280, 800), "phone": (360, 640), "small phone": (320, 480), "on its side": (640, 320)}


def button(scope: Page | Locator, name: str) -> Locator:
    return scope.get_by_role("button", name=name, exact=True)


def point(page: Page, path: str) -> Locator:
    return page.get_by_role("row").filter(has=page.get_by_text(path, exact=True))


def lamp(page: Page, words: str) -> Locator:
    return page.get_by_role("img", name=words, exact=True)


def reading_of(page: Page, label: str) -> Locator:
    return page.get_by_role("status", name=label, exact=True)


def sign_in(page: Page, user: str, password: str = PASSWORD) -> None:
    """Answers the dialog, which is open already."""
    page.get_by_label("User").fill(user)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def open_as(page: Page, url: str, user: str, password: str = PASSWORD) -> None:
    """Opens an address, signs in, and waits for live data."""
    page.goto(url)
    button(page, "Sign in").click()
    sign_in(page, user, password)
    expect(button(page, "Sign out")).to_be_visible()
    expect(page.locator("body")).not_to_have_class("stale")


def visit(page: Page, demo: Demo, place: str) -> None:
    open_as(page, f"{demo.url}/#/{place}", "demo", "demo")


def set_hidden(page: Page, is_hidden: bool) -> None:
    """A headless browser has no window to hide, so this is played to the page."""
    page.evaluate(
        """(value) => {
            Object.defineProperty(document, "hidden", { value, configurable: true });
            document.dispatchEvent(new Event("visibilitychange"));
        }""",
        is_hidden,
    )


def download(control: Locator) -> Download:
    """Clicks it, and gives the file that this saves."""
    with control.page.expect_download() as saving:
        control.click()
    return saving.value


def saved_rows(page: Page, label: str = "CSV") -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(download(button(page, label)).path().read_text("utf-8-sig"))))


def centre(control: Locator) -> tuple[float, float]:
    box = control.bounding_box()
    assert box, f"{control} is not visible"
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def press(page: Page, name: str) -> None:
    """Presses where the button is. Unlike `click`, it neither waits until that would work nor scrolls."""
    page.mouse.click(*centre(page.get_by_text(name, exact=True).and_(page.locator("button"))))


def is_in_reach(control: Locator) -> Any:
    return control.evaluate("""(control) => {
        const { left, right, top, bottom } = control.getBoundingClientRect();
        const corners = [left + 6, right - 6].flatMap((x) => [[x, top + 6], [x, bottom - 6]]);
        return !control.disabled && corners.every((at) => document.elementFromPoint(...at) === control);
    }""")


class Cell:
    """A gateway with one drive, and a page that is signed in to it."""

    def __init__(self, site: Site, page: Page) -> None:
        self.page, self.simulator = page, site.simulator()
        self.gateway = site.gateway(**one_drive(self.simulator), users=users())
        self.api = Api(self.gateway.url, "engineer")

    def open(self, place: str = "drives/drive", screen: str = "desktop", url: str | None = None) -> None:
        width, height = SCREENS[screen]
        self.page.set_viewport_size({"width": width, "height": height})
        open_as(self.page, f"{url or self.gateway.url}/#/{place}", "operator")

    def until(self, condition: Callable[[], T | None], what: str = "") -> T:
        """The page's routes are served only while Playwright is being called."""
        return until(lambda: condition() if self.page.evaluate("true") else None, what)

    def run(self) -> None:
        self.until(lambda: self.api.call("drive", "move_relative", distance=50_000_000)["result"] == "ok")
        self.until(self.is_moving)

    def is_moving(self) -> Any:
        return self.api.value("drive", "status/moving")

    def until_stopped(self) -> None:
        self.until(lambda: not self.is_moving(), "the motor stops")

    def hold(self, pattern: str | re.Pattern[str]) -> list[Route]:
        """Holds back the page's requests, and gives the list that they join."""
        held: list[Route] = []
        self.page.route(pattern, lambda route: held.append(route))
        return held

    def change_password(self) -> None:
        new = drivegate("hash-password", stdin="a new password").stdout.strip()
        self.gateway.config["users"]["operator"]["password_hash"] = new
        self.gateway.reload()
