"""The console in Chromium: how soon the overview is ready, and whether a page that stays open grows."""

import shutil
import time
from collections.abc import Iterator

from playwright.sync_api import Browser, Page, sync_playwright

from .bench import ADDRESSES, WARM_UP, Bench, plant
from .figures import Figure, percentile

LINES = 32
LOADS = 5
READINGS = 10
PAGES = {"Overview": "", "A moving drive": "drives/d0-1", "Journal": "journal", "Trace": "trace/line0"}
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


def size(page: Page) -> tuple[float, int]:
    """The mebibytes that its scripts hold, with their typed arrays, and its DOM nodes, after a collection."""
    # A page that is connecting again at this moment must not cost an hour's result.
    page.locator("body:not(.stale)").wait_for()
    session = page.context.new_cdp_session(page)
    readings = []
    # A table drops rows between a collection and the count, so the least of a few counts.
    for _ in range(READINGS):
        session.send("HeapProfiler.collectGarbage")
        heap, counters = session.send("Runtime.getHeapUsage"), session.send("Memory.getDOMCounters")
        readings.append(((heap["usedSize"] + heap["backingStorageSize"]) / 2**20, counters["nodes"]))
    session.detach()
    return min(memory for memory, _ in readings), min(nodes for _, nodes in readings)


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
        # Each has a context of its own, since the windows of one share three streams.
        pages = {name: browser.new_context().new_page() for name in PAGES}
        for name, page in pages.items():
            page.goto(f"{url}/#/{PAGES[name]}")
        page.wait_for_timeout(1000 * min(SETTLE, bench.seconds))
        before = {name: size(page) for name, page in pages.items()}
        page.wait_for_timeout(1000 * bench.seconds)
        for name, page in pages.items():
            (memory, nodes), (first_memory, first_nodes) = size(page), before[name]
            yield Figure(f"{name}: memory of its scripts", memory, "MiB")
            yield Figure("Its growth", memory - first_memory, "MiB", 2, at_most=1)
            yield Figure("The growth of its DOM", nodes - first_nodes, "nodes", 0, at_most=100)
