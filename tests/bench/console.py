"""The console in Chromium: how soon the overview is ready, and whether a page that stays open grows."""

import shutil
import time
from collections.abc import Iterator

from playwright.sync_api import Browser, Page, sync_playwright

from harness.process import PATIENCE

from .bench import ADDRESSES, WARM_UP, Bench, plant
from .figures import Figure, percentile

LINES = 32
LOADS = 5
# A table drops rows between a collection and the count, so the least of this many readings counts.
READINGS = 10
# Each page's address, and the part of it that comes last.
PAGES = {
    "Overview": ("", ".drives .badge"),
    "A moving drive": ("drives/d0-1", "canvas"),
    "Journal": ("journal", ".journal tbody tr"),
    "Trace": ("trace/line0", ".trace tbody tr:nth-child(300)"),
}
# From the start of the navigation until the frame after the one that drew every drive's state.
READY = """(count) => new Promise((resolve) => {
    const look = () => document.querySelectorAll(".drives .badge").length < count
        ? requestAnimationFrame(look)
        : requestAnimationFrame(() => resolve(performance.now() / 1000));
    look();
})"""
# Long enough for the trace to fill its 10,000 frames, and for the browser to optimise its code.
SETTLE = 120


def seconds_until_ready(browser: Browser, url: str) -> float:
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(url, wait_until="commit")
        return float(page.evaluate(READY, LINES * len(ADDRESSES)))


def opened(browser: Browser, url: str, name: str) -> Page:
    """In a context of its own, since the windows of one share three streams."""
    place, last = PAGES[name]
    page = browser.new_context().new_page()
    page.goto(f"{url}/#/{place}")
    page.locator(last).first.wait_for(state="attached", timeout=1000 * PATIENCE)
    return page


def reading(page: Page) -> tuple[float, int]:
    """The mebibytes that its scripts hold, with their typed arrays, and its DOM nodes, attached or not."""
    # A page that is connecting again at this moment must not cost an hour's result.
    page.locator("body:not(.stale)").wait_for()
    session = page.context.new_cdp_session(page)
    session.send("HeapProfiler.collectGarbage")
    heap, counters = session.send("Runtime.getHeapUsage"), session.send("Memory.getDOMCounters")
    session.detach()
    return (heap["usedSize"] + heap["backingStorageSize"]) / 2**20, counters["nodes"]


def mebibytes(page: Page) -> float:
    return min(reading(page)[0] for _ in range(READINGS))


def surplus_nodes(old: Page, new: Page) -> int:
    """What a page has gathered by staying open.

    Its own earlier count would not tell: each journal entry, open condition and drive in trouble adds nodes.
    A new page shows the same ones, so the two are counted in turns.
    """
    counts = [(reading(old)[1], reading(new)[1]) for _ in range(READINGS)]
    return min(nodes for nodes, _ in counts) - min(nodes for _, nodes in counts)


def console(bench: Bench) -> Iterator[Figure]:
    """The console with 256 working ST-Servos: its overview, and four pages left open for --seconds"""
    # An hour's record of these wires would fill gigabytes.
    simulators = [
        bench.simulator("st-servo-ntl", "--address", "1-8", "--work", records=False) for _ in range(LINES)
    ]
    url = bench.gateway(**plant(simulators, ADDRESSES)).url
    time.sleep(2 * WARM_UP)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        times = [seconds_until_ready(browser, url) for _ in range(LOADS)]
        yield Figure(f"Overview ready, the median of {LOADS} loads", percentile(times, 50), "s", 2, at_most=1)
        yield Figure("The same, the slowest", max(times), "s", 2)
        pages = {name: opened(browser, url, name) for name in PAGES}
        pages["Overview"].wait_for_timeout(1000 * min(SETTLE, bench.seconds))
        before = {name: mebibytes(page) for name, page in pages.items()}
        pages["Overview"].wait_for_timeout(1000 * bench.seconds)
        for name, page in pages.items():
            memory = mebibytes(page)
            yield Figure(f"{name}: memory of its scripts", memory, "MiB")
            yield Figure("Its growth", memory - before[name], "MiB", 2, at_most=1)
            new = opened(browser, url, name)
            yield Figure("Its DOM, beyond a new page's", surplus_nodes(page, new), "nodes", 0, at_most=100)
            new.context.close()
