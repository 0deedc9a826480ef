"""The README and the guides, followed word for word, and the manual's links."""

import json
import re
import subprocess
from urllib.parse import unquote

import pytest

from harness.demo import ANY_PORTS
from harness.process import ROOT
from harness.reader import BLOCK, Reader

README = ROOT / "README.md"
INDEX = ROOT / "docs/README.md"
GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])

# Every command that is not run as it stands, and what runs in its place.
STAND_INS = {
    # The binary is built already, and this test is a part of `tests/run`.
    "cargo run -- demo": f"drivegate demo {' '.join(ANY_PORTS)}",
    "cargo install --locked --path server": None,
    "tests/run": None,
    # `tests/install` has installed these.
    "sudo apt install mbpoll": None,
    "sudo apt install mosquitto mosquitto-clients": None,
    "python3 -m venv venv && . venv/bin/activate && pip install asyncua": None,
    "python3 -m venv venv && . venv/bin/activate && pip install pymodbus": None,
    # These need another computer.
    "rsync --chmod=F644 stage/cell-1/drivegate.toml root@cell-1:/etc/drivegate/": None,
    "rsync --recursive --delete --chmod=D755,F644 stage/cell-1/drivegate.d root@cell-1:/etc/drivegate/": None,
    "ssh root@cell-1 systemctl reload drivegate": None,
}


@pytest.mark.parametrize("page", [README, *GUIDES], ids=lambda page: page.stem)
def test_a_reader_gets_what_the_page_shows(site, page):
    assert "```console" in page.read_text()
    Reader(site, STAND_INS).follow(page)


@pytest.mark.parametrize(
    "block",
    [
        "console\n$ echo one\ntwo",
        "console\n$ echo one; echo two\none",
        "console\n$ false",
        "console\n$ false | cat",
        "console\n$ false\n$ echo $?\n2",
        "console gateway\n$ echo one\ntwo",
        "sh\ntrue",
        "toml\n[http]",
    ],
)
def test_a_page_that_is_wrong_or_cannot_be_followed_fails(site, block):
    page = site.folder / "page.md"
    page.write_text(f"```{block}\n```\n")
    with pytest.raises(AssertionError):
        Reader(site, {}).follow(page)


def test_every_stand_in_is_still_needed():
    text = "".join(page.read_text() for page in [README, *GUIDES])
    assert [command for command in STAND_INS if f"$ {command}" not in text] == []


def test_cargo_run_starts_the_binary_that_stands_in_for_it():
    command = ["cargo", "metadata", "--no-deps", "--format-version", "1"]
    workspace = json.loads(subprocess.check_output(command, cwd=ROOT))
    members = [one for one in workspace["packages"] if one["id"] in workspace["workspace_default_members"]]
    assert [member["default_run"] for member in members if member["default_run"]] == ["drivegate"]


def prose(page):
    return BLOCK.sub("", page.read_text())


def links(page):
    """The file and the anchor of each relative link."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", target):
            path, _, anchor = unquote(target).partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    found = set()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        first = anchor = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{first}-{repeats}"
        found.add(anchor)
    return found


def test_every_link_and_anchor_resolves():
    known = {page: anchors(page) for page in PAGES}
    broken = {
        f"{page.relative_to(ROOT)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in known.get(file, ()))
    }
    assert not broken, "\n".join(sorted(broken))


def test_the_index_leads_to_every_page():
    listed = {file for file, _ in links(INDEX)}
    # A point list is reached from its drive's page, or from the library's.
    listed |= {file for page in listed & {*PAGES} if page.parent.name == "drives" for file, _ in links(page)}
    assert [page.name for page in (ROOT / "docs").rglob("*.md") if page not in {*listed, INDEX}] == []
