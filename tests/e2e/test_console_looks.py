"""Every page of the console fits three widths in both themes, and axe-core finds nothing serious on it."""

from playwright.sync_api import expect

from harness.api import Api
from harness.console import button, visit
from harness.process import ROOT, until

# Lists what reaches beyond the window, what its own box cuts off, and controls that overlap.
MISFITS = """() => {
    const all = [...document.querySelectorAll("body *")];
    const shown = all.filter((each) => each.checkVisibility({ visibilityProperty: true }));
    const name = (each) => `${each.tagName}.${each.className} ${each.textContent.slice(0, 60)}`;
    const isCut = (each) => {
        const { left, right } = each.getBoundingClientRect();
        const isWide = each.scrollWidth > each.clientWidth + 1 && each.clientWidth > 0;
        const isTall = each.scrollHeight > each.clientHeight + 1;
        return left < -1 || right > innerWidth + 1
            || (isTall && each.matches(".note, .place > *, .reading, .toast"))
            || (isWide && !each.matches("input, select, nav a"));
    };
    const controls = shown
        .filter((each) => each.matches("main :is(a, button, input, select, output, .badge)"))
        .filter((each) => !each.closest(".condition-list, .marks, .stop-bar"))
        .map((each) => [each, each.getClientRects()[0]]).filter(([, box]) => box);
    const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
    const isCovered = ([, box], at) => controls.slice(0, at).some(([, other]) => overlap(box, other));
    return [...shown.filter(isCut), ...controls.filter(isCovered).map(([each]) => each)].map(name);
}"""
RESIZED = """[...document.querySelectorAll(".uplot")]
    .every((plot) => plot.clientWidth === plot.parentNode.clientWidth)"""
SERIOUS = """async () => (await axe.run({ resultTypes: ["violations"] })).violations
    .filter(({ impact }) => ["serious", "critical"].includes(impact))
    .map(({ id, nodes }) => `${id}: ${nodes[0].html.slice(0, 200)} ${nodes[0].failureSummary}`)"""
# Each page, and a text that shows that it is whole.
PAGES = {
    "": "Likely cause",
    "drives/conveyor?search=limit": "conveyor: Overspeed",
    "drives/gantry?recipe=wide": "Values to write",
    "journal": "Open the capture",
    "captures/conveyor": "Pinned at",
    "restore/feeder": "Compare and restore",
    "trace/sikonetz5?only=failures": "no reply",
}


def test_each_page_fits_and_is_accessible(site, page):
    demo = site.demo("--at-rest")
    assert Api(demo.url, "demo", "demo").set("feeder", "0x010A", 25)["result"] == "ok"
    demo.obey("conveyor alarm 3")
    demo.obey("guide dead")
    visit(page, demo, "")
    page.evaluate((ROOT / "tests/node_modules/axe-core/axe.min.js").read_text())
    faults = []
    for place, text in PAGES.items():
        page.evaluate(f"location.hash = '#/{place}'")
        expect(page.get_by_text(text).filter(visible=True).first).to_be_visible()
        expect(page.locator("body")).not_to_have_class("stale")
        if "conveyor?" in place:
            button(page, "Details, comment and shelving").click()
        # The themes differ only in their colours.
        for width, theme in [(360, "light"), (768, None), (1280, "dark")]:
            page.set_viewport_size({"width": width, "height": 800})
            until(lambda: page.evaluate(RESIZED))
            found = page.evaluate(MISFITS)
            if theme:
                page.emulate_media(color_scheme=theme)
                expect(page.locator("html")).to_have_attribute("data-theme", theme)
                found += page.evaluate(SERIOUS)
            faults += [f"{place} at {width}: {each}" for each in found]
    assert not faults, "\n".join(faults)


def test_it_is_operated_by_keyboard_alone(site, page):
    demo = site.demo("--at-rest")

    def press(target, key="Enter"):
        expect(target).to_be_visible()
        for _ in range(80):
            if target.evaluate("(element) => element === document.activeElement"):
                return page.keyboard.press(key)
            page.keyboard.press("Tab")
        raise AssertionError(f"Tab does not reach {target}")

    page.goto(demo.url)
    press(button(page, "Sign in"))
    page.keyboard.type("demo")
    press(page.get_by_label("Password"), "End")
    page.keyboard.type("demo\n")
    expect(button(page, "Sign out")).to_be_visible()
    expect(page.locator("body")).not_to_have_class("stale")
    press(page.get_by_role("link", name="feeder"))
    expect(button(page, "Enable")).to_be_enabled()
    press(page.locator(".lanes"), "ArrowLeft")
    expect(page.get_by_text("Pinned at")).to_be_visible()
    press(page.get_by_placeholder("distance"), "9")
    page.keyboard.type("000000\n")
    expect(page.get_by_text("Running", exact=True)).to_be_visible()
    press(button(page, "Stop all of gantry"))
    expect(page.get_by_text("gantry: Stop all")).to_be_visible()
    press(button(page, "Stop"))
    expect(page.get_by_text("Stopped", exact=True)).to_be_visible()
