"""The console shows a failing store, and gives out the journal as a file."""

import resource

from playwright.sync_api import expect

from harness.console import button, download
from harness.site import one_drive


def test_the_journal_is_saved_and_a_failing_store_is_shown(site, page):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator))
    simulator.obey("1 alarm 3")
    page.goto(f"{gateway.url}/#/journal")
    expect(page.get_by_text("Alarm raised")).to_be_visible()
    file = download(button(page, "CSV")).path()
    assert "Overspeed" in file.read_text()

    # The journal's files are longer than this already, and the gateway's log is not.
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (16_000, resource.RLIM_INFINITY))
    simulator.obey("1 alarm 4")
    for place in ("journal", "", "drives/drive"):
        page.goto(f"{gateway.url}/#/{place}")
        expect(page.get_by_text("not reaching the disk (journal)")).to_be_visible()
