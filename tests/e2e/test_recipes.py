"""Recipes: applying one, all that can cut it short, saving one, and the manual's HMI script."""

import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.process import PATIENCE, ROOT, until
from harness.records import journal
from harness.site import ALL, Site, one_drive

SAMPLE = ROOT / "tests/fixtures/recipe-format-1/wide.toml"
ZONE, GAIN = "parameters/position/in_position_zone", "parameters/position/loop_gain"
AXIS = {"unit": "mm", "counts_per_unit": 40}
SIDES = ("left", "right")
# In counts, and minutes away.
FAR = 50_000_000
shared = pytest.mark.xdist_group("recipes")


class Machine:
    """The group `gantry`: the ST-Servos `left`, which has an axis, and `right`, each on a line of its own."""

    def __init__(self, site):
        self.site, self.folder, self.count = site, site.folder / "recipes", 0
        self.folder.mkdir()
        self.drives = {side: site.simulator() for side in SIDES}
        usual = {"profile": "st-servo-ntl", "address": 1, "allow": ALL, "poll_parameters": "1h"}
        devices = {side: {**usual, "line": side} for side in SIDES}
        devices["left"] |= {"axis": AXIS, "limits": {GAIN: [0, 500], "axis_position": [-100, FAR]}}
        self.gateway = site.gateway(
            lines={side: drive.line for side, drive in self.drives.items()},
            devices=devices,
            groups={"gantry": {"devices": SIDES, "recipes": self.folder}},
            users=users(),
        )
        self.api, self.operator = Api(self.gateway.url, "engineer"), Api(self.gateway.url, "operator")
        self.pool = site.enter_context(ThreadPoolExecutor())

    def ready(self):
        """Has both drives answer, rest and have power."""
        for drive in self.drives.values():
            drive.obey("1 alive")
        self.until("status/online", True)
        for command in ("quick_stop", "reset_fault", "enable"):
            until(lambda command=command: self.api.call("gantry", command)["result"] == "ok", command)
        until(lambda: not any(self.api.value(side, "status/moving") for side in SIDES), "both rest")
        until(lambda: self.shown("status/recipe/state") != "applying", "the last changeover's end")
        return self

    def recipe(self, **parts):
        """Writes a recipe from each drive's lines, and returns its name."""
        self.count += 1
        sections = "".join(f"[devices.{side}]\n{lines}\n" for side, lines in parts.items())
        (self.folder / f"r{self.count}.toml").write_text(f"recipe_format = 1\n{sections}")
        return f"r{self.count}"

    def new_values(self, steps):
        """A `set` whose values all differ from the drive's."""
        self.count += 1
        fields = {"position": self.count, "wait": self.count}
        values = (
            f'"parameters/program/{n}/{field}" = {v}' for n in range(steps) for field, v in fields.items()
        )
        return f"set = {{ {', '.join(values)} }}\n"

    def far(self, left=1, right=1):
        """A recipe with twice so many new values, and moves that do not end by themselves."""
        move = f"move_absolute = {FAR}"
        return self.recipe(left=self.new_values(left) + move, right=self.new_values(right) + move)

    def apply(self, name, **more):
        body = {"arguments": [name], "wait_ms": int(PATIENCE * 1000), **more}
        return self.operator.request("POST", "/devices/gantry/call/apply_recipe", body)[1]

    def begin(self, phase):
        """Returns, in that phase of a changeover, the future of its end."""
        name, writes, moves = (
            self.far(right=1 if phase == "moving" else 64),
            self.writes("right"),
            self.moves(),
        )
        if phase == "checking":
            self.drives["right"].obey("fault late:250 4")
        end = self.pool.submit(self.apply, name)
        self.until("status/recipe/name", name)
        if phase == "writing":
            until(lambda: self.writes("right") > writes + 4, "the first writes")
        elif phase == "moving":
            until(lambda: all(now > then for now, then in zip(self.moves(), moves, strict=True)), "both move")
        return end

    def shown(self, path, device="gantry"):
        return self.api.latest(device, path)["value"]

    def until(self, path, value, device="gantry"):
        until(lambda: self.shown(path, device) == value, f"{device}: {path} = {value}")

    def until_rest(self, *sides):
        until(lambda: all(self.api.value(side, "status/moving") is False for side in sides), f"{sides} rest")

    def writes(self, *sides):
        return sum(len(self.drives[side].modbus_writes()) for side in sides or SIDES)

    def moves(self):
        return [self.shown("status/move/id", side) for side in SIDES]

    def starts(self):
        """How many frames on the wire have started a move to a position."""
        frames = (frame for drive in self.drives.values() for frame in drive.modbus_writes())
        return sum(frame[2:4] == b"\x20\x02" for frame in frames)


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("recipes")) as site:
        yield Machine(site)


@pytest.fixture
def machine(standing):
    return standing.ready()


def moves_of(reply):
    return [reply["drives"][side]["move"] for side in SIDES]


def test_the_sample_of_format_1_is_applied_by_an_operator_and_only_what_differs_is_written(site):
    machine = Machine(site).ready()
    shutil.copy(SAMPLE, machine.folder)
    assert machine.shown("status/recipe/state") == "none"
    assert (
        Api(machine.gateway.url, "viewer").call("gantry", "apply_recipe", name="wide")["result"] == "denied"
    )
    assert machine.operator.call("gantry", "save_recipe", name="wide")["result"] == "denied"

    machine.drives["right"].obey("1 set 0x0902 -70000")
    reply = Cli(site, machine.gateway.url, "operator").json(
        "call", "gantry", "apply_recipe", "wide", "--wait"
    )
    done = {"unconfirmed": [], "not_written": [], "move": "done", "problem": None}
    assert reply["state"] == "applied" and reply["drives"] == {
        "left": {"written": [ZONE, "parameters/comment"], **done},
        "right": {"written": ["parameters/position/reduced_current"], **done},
    }
    points = [("left", "parameters/comment"), ("left", "status/position"), ("right", "0x0110")]
    assert [machine.api.value(*point) for point in points] == ["wide", 500, 42.5]
    assert machine.api.value("right", "status/position") == -300
    shown = [machine.shown(f"status/recipe/{name}") for name in ("name", "state", "matches")]
    assert shown == ["wide", "applied", True]
    [entry] = until(lambda: journal(machine.gateway, kind="recipe_applied"))
    assert (entry["device"], entry["user"], entry["text"]) == ("gantry", "operator", "recipe wide applied")
    assert "left: 2 written, move done; right: 1 written, move done" in str(entry)

    assert machine.api.call("left", "move_by", distance=5)["result"] == "ok"
    machine.until("status/recipe/matches", False)
    machine.until_rest("left")
    assert not machine.shown("status/recipe/matches")
    assert [drive["written"] for drive in machine.apply("wide")["drives"].values()] == [[], []]
    assert machine.shown("status/recipe/matches")
    # As at a keypad. No sweep is due for an hour.
    machine.drives["left"].obey("1 set 0x010A 13")
    machine.until("status/recipe/matches", False)
    assert machine.shown("status/recipe/state") == "applied"


@shared
def test_a_name_is_no_path(machine):
    name, writes = machine.far(), machine.writes()
    outside = shutil.copy(machine.folder / f"{name}.toml", machine.site.folder / "outside.toml")
    before = outside.read_text()
    for path in (
        "../outside",
        str(outside.with_suffix("")),
        f"./{name}",
        "..\\outside",
        "..",
        "",
        f"{name}\0",
    ):
        assert machine.apply(path)["result"] == "invalid", path
        assert machine.api.call("gantry", "save_recipe", name=path)["result"] == "invalid", path
    assert "no recipe is called" in machine.apply("outside")["message"]
    assert (machine.writes(), outside.read_text()) == (writes, before)


@shared
def test_a_recipe_with_one_bad_line_writes_nothing_and_check_names_the_line(machine):
    cases = {
        'set = { "control/absolute_position" = 5 }': "`raw`",
        'set = { "parameters/inputs/start" = 5 }': "`raw`",
        'set = { "0x0A00" = 1 }': "how the drive is reached",
        f'set = {{ "{GAIN}" = 501 }}': "500",
        'set = { "0x010A" = 1001 }': "1000",
        'set = { "0x010A" = 1.5 }': "1.5",
        f'set = {{ "0x010A" = 1, "{ZONE}" = 2 }}': "twice",
        'set = { "status/position" = 1 }': "status/position",
        'set = { "parameters/position/loop_gian" = 1 }': GAIN,
        "move_to = -100.5": "-100",
        "move_absolute = -4020": "-4000",
        "move_too = 5": "move_to",
    }
    writes, names = machine.writes(), {}
    for line, words in cases.items():
        name = machine.recipe(right=machine.new_values(1).strip(), left=line)
        reply, names[name] = machine.apply(name), words
        assert reply["result"] == "invalid" and re.search(f"{name}.toml:5: .*{words}", reply["message"]), line
    assert machine.writes() == writes
    checked = machine.gateway.check()
    assert checked.returncode == 1
    for name, words in names.items():
        assert re.search(f"{name}.toml:5\\b.*{words}", checked.stderr), checked.stderr
        (machine.folder / f"{name}.toml").unlink()
    assert machine.gateway.check().returncode == 0


def test_check_holds_a_recipe_against_allow_the_group_and_the_format(tmp_path):
    device = {"line": "bus", "profile": "st-servo-ntl"}
    config = {
        "lines": {"bus": {"port": str(tmp_path / "absent"), "protocol": "modbus-rtu"}},
        "devices": {
            "left": {**device, "address": 1, "allow": ["motion"]},
            "right": {**device, "address": 2, "allow": ["parameters"]},
            "other": {**device, "address": 3, "allow": ALL},
        },
        "groups": {"gantry": {"devices": SIDES, "recipes": "recipes"}},
    }
    (tmp_path / "recipes").mkdir()
    text = SAMPLE.read_text().replace("format = 1", "format = 2") + "[devices.other]\nmove_absolute = 1\n"
    (tmp_path / "recipes/wide.toml").write_text(text)
    checked = Gateway(tmp_path, config).check()
    assert checked.returncode == 1
    for line, words in {
        2: "upgrade",
        5: '"parameters"',
        6: "`axis`",
        9: '"motion"',
        14: "no such device",
    }.items():
        assert re.search(f"wide.toml:{line}\\b.*{words}", checked.stderr), checked.stderr


@shared
@pytest.mark.parametrize("words", ["has a fault", "no power", "is moving"])
def test_one_drive_that_is_not_ready_keeps_all_from_being_written(machine, words):
    match words:
        case "has a fault":
            machine.drives["right"].obey("1 alarm 3")
        case "no power":
            machine.api.call("right", "disable")
        case "is moving":
            machine.api.call("right", "move_absolute", position=FAR)
    writes, reply = machine.writes(), machine.apply(machine.far())
    assert (reply["result"], reply["state"], moves_of(reply)) == ("refused", "failed", ["not started"] * 2)
    assert words in reply["drives"]["right"]["problem"] and len(reply["drives"]["left"]["not_written"]) == 2
    assert machine.writes() == writes and machine.shown("status/recipe/state") == "failed"


@shared
@pytest.mark.parametrize(
    ("phase", "device", "command"),
    [
        ("checking", "gantry", "stop"),
        ("writing", "gantry", "stop"),
        ("writing", "left", "quick_stop"),
        ("moving", "gantry", "stop"),
        ("moving", "left", "quick_stop"),
        ("moving", "left", "disable"),
    ],
)
def test_a_stop_or_disable_ends_a_changeover(machine, phase, device, command):
    starts, end = machine.starts(), machine.begin(phase)
    assert machine.operator.call(device, command)["result"] == "ok"
    reply = end.result()
    assert reply["state"] == "failed", reply
    if phase == "moving":
        assert moves_of(reply) == ["stopped"] * 2
        machine.until_rest(*SIDES)
    else:
        assert (moves_of(reply), machine.starts()) == (["not started"] * 2, starts)
        right = reply["drives"]["right"]
        assert right["not_written"] and bool(right["written"]) == (phase == "writing")
        values = machine.api.get("/devices/right/values?points=parameters/program&fresh=true")["values"]
        wanted = tomllib.loads((machine.folder / f"r{machine.count}.toml").read_text())["devices"]["right"]
        have = {path for path, value in wanted["set"].items() if values[path]["value"] == value}
        assert (set(right["written"]), set(right["not_written"])) == (have, wanted["set"].keys() - have)


@shared
def test_power_that_is_taken_away_and_given_back_during_the_writes_starts_no_move(machine):
    starts, end = machine.starts(), machine.begin("writing")
    assert [machine.operator.call("gantry", each)["result"] for each in ("disable", "enable")] == ["ok"] * 2
    assert (end.result()["state"], machine.starts()) == ("failed", starts)


@shared
@pytest.mark.parametrize("phase", ["writing", "moving"])
def test_a_drive_that_dies_fails_the_changeover_and_no_axis_runs_on(machine, phase):
    starts, end = machine.starts(), machine.begin(phase)
    machine.drives["right"].obey("1 dead")
    reply = end.result()
    assert reply["state"] == "failed" and reply["drives"]["right"]["problem"], reply
    if phase == "moving":
        assert moves_of(reply) == ["stopped", "lost"]
        machine.drives["right"].obey("1 alive")
        machine.until("status/online", True)
        machine.until_rest(*SIDES)
    else:
        assert (moves_of(reply), machine.starts()) == (["not started"] * 2, starts)
        machine.until("status/online", False)
        writes = machine.writes("left")
        assert (machine.apply(machine.far())["result"], machine.writes("left")) == ("offline", writes)


@shared
def test_a_fault_on_the_way_stops_the_other_axis_and_call_exits_13(machine):
    waiting = Cli(machine.site, machine.gateway.url).start(
        "call", "gantry", "apply_recipe", machine.far(), "--wait"
    )
    for side in SIDES:
        machine.until("status/moving", True, side)
    machine.drives["left"].obey("1 alarm 3")
    assert waiting.child.wait(PATIENCE) == 13
    assert "move faulted; right: 2 written, move stopped" in waiting.child.stdout.read() + waiting.log
    machine.until_rest("right")
    until(
        lambda: (
            journal(machine.gateway, kind="recipe_applied")[-1]["text"] == f"recipe r{machine.count} failed"
        )
    )


@shared
def test_the_answer_comes_when_the_moves_have_begun_and_one_changeover_runs_at_a_time(machine):
    name, other = machine.far(), machine.far()
    reply = machine.operator.call("gantry", "apply_recipe", name=name)
    assert (reply["result"], moves_of(reply)) == ("ok", ["running"] * 2)
    assert machine.apply(other)["result"] == "busy"
    assert machine.api.call("gantry", "save_recipe", name="moving")["result"] == "busy"
    # A reload that leaves the group and its drives alone does not end it.
    machine.gateway.reload()
    assert machine.apply(other)["result"] == "busy"
    assert [machine.shown(f"status/recipe/{path}") for path in ("name", "state")] == [name, "applying"]
    machine.api.call("gantry", "stop")
    machine.until("status/recipe/state", "failed")


@shared
@pytest.mark.parametrize("phase", ["writing", "moving"])
def test_a_reload_that_changes_a_drive_fails_the_changeover_and_no_axis_runs_on(machine, phase):
    starts, end = machine.starts(), machine.begin(phase)
    machine.gateway.config["devices"]["right"]["labels"] = {"phase": phase}
    machine.gateway.reload()
    assert end.result()["state"] == "failed"
    machine.until("status/online", True)
    machine.until_rest(*SIDES)
    assert machine.starts() == starts + (2 if phase == "moving" else 0)


@shared
def test_a_restart_never_resumes_a_changeover(machine):
    starts, end = machine.starts(), machine.begin("writing")
    machine.gateway.kill()
    assert end.exception()
    # One frame may still be on its way.
    most = machine.writes("right") + 1
    machine.gateway.start()
    assert machine.api.call("right", "read_parameters")["result"] == "ok"
    assert machine.writes("right") <= most and machine.starts() == starts
    assert (machine.shown("status/recipe/state"), machine.shown("status/recipe/matches")) == ("none", False)


@pytest.mark.parametrize(
    ("profile", "keys", "change"),
    [
        ("st-servo-ntl", {"axis": AXIS}, "0x010A 77"),
        ("sna-ag05", {}, "0x18 3"),
        ("vpv", {"unchecked_writes": True}, "P171 -70000"),
    ],
)
def test_a_recipe_that_is_saved_from_the_machine_brings_it_back(site, profile, keys, change):
    simulator, folder = site.simulator(profile), site.folder / "recipes"
    group = {"devices": ["drive"], "recipes": folder}
    gateway = site.gateway(**one_drive(simulator, **keys), groups={"cell": group}, users=users())
    cli = Cli(site, gateway.url)
    folder.mkdir()
    (folder / "now.toml").write_text("# the last one\n")
    cli("call", "cell", "save_recipe", "now")
    assert (folder / "now.toml.old").read_text() == "# the last one\n"
    assert "recipes now\n" in gateway.check().stdout
    saved = tomllib.loads((folder / "now.toml").read_text())["devices"]["drive"]
    moves = profile != "vpv"
    assert saved.keys() - {"set"} == ({"move_to" if "axis" in keys else "move_absolute"} if moves else set())

    home = cli.value("drive", "status/position")
    simulator.obey(f"1 set {change}")
    if moves:
        cli("call", "cell", "enable")
        cli("call", "drive", "move_relative", "100", "--wait")
    reply = cli.json("call", "cell", "apply_recipe", "now", "--wait")
    [written] = reply["drives"]["drive"]["written"]
    assert cli.value("drive", change.split()[0]) == saved["set"][written] != int(change.split()[1])
    assert cli.value("drive", "status/position") == pytest.approx(home, abs=10)
    assert cli.value("cell", "status/recipe/matches")


def test_the_manuals_hmi_script_changes_the_demo_over(site):
    [text] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/machines.md").read_text(), re.DOTALL)
    script, demo = site.folder / "changeover.py", site.demo("--at-rest")
    script.write_text(text)
    api = Api(demo.url)

    def run(name):
        command = [sys.executable, script, name, demo.url]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env={})

    until(lambda: api.value("gantry", "status/online"))
    for name, places in {"narrow": [40, 45.5], "wide": [120.5, 126]}.items():
        done = run(name)
        assert done.returncode == 0 and f"Ready to run {name}" in done.stdout, done.stderr
        assert [api.value(side, "status/axis_position") for side in SIDES] == pytest.approx(places, abs=0.3)
    failed = run("wider")
    assert failed.returncode == 1 and "no recipe is called" in failed.stderr


def left_is_done_first(machine, left_moves=True):
    left = 'set = { "0x010A" = 99 }\n' + ("move_absolute = 100" if left_moves else "")
    name = machine.recipe(left=left, right=machine.new_values(64) + "move_absolute = 100")
    machine.drives["right"].obey("fault late:60 100")
    end = machine.pool.submit(machine.apply, name)
    until(lambda: machine.writes("right") > 8 and machine.shown(ZONE, "left") == 99)
    return end


def test_no_move_starts_if_a_confirmed_value_has_changed_meanwhile(site):
    machine = Machine(site).ready()
    end = left_is_done_first(machine)
    assert machine.api.set("left", ZONE, 7)["result"] == "ok"
    reply = end.result()
    assert (reply["state"], machine.starts()) == ("failed", 0), reply["message"]


def test_no_move_starts_if_a_drive_is_lost_after_its_own_writes(site):
    machine = Machine(site).ready()
    end = left_is_done_first(machine, left_moves=False)
    machine.drives["left"].obey("1 power-cycle")
    reply = end.result()
    assert (reply["state"], machine.starts()) == ("failed", 0), reply["message"]


def test_no_axis_starts_if_another_has_tripped_during_the_writes(site):
    machine = Machine(site).ready()
    end = left_is_done_first(machine)
    machine.drives["left"].obey("1 alarm 3")
    reply = end.result()
    assert (reply["state"], machine.starts()) == ("failed", 0), reply["message"]


def test_a_drive_that_a_reload_takes_out_of_the_group_is_not_started_later(site):
    machine = Machine(site).ready()
    end = machine.begin("writing")
    machine.drives["right"].obey("fault late:30 60")
    del machine.gateway.config["groups"]
    machine.gateway.reload()
    until(lambda: end.done() or machine.starts())
    starts = machine.starts()
    machine.api.call("left", "stop")
    assert starts == 0, "the group is gone, and with it its stop"


def test_a_drive_that_the_gateway_has_to_ask_is_read_afresh_for_a_recipe(site):
    simulator, folder = site.simulator("c-571s"), site.folder / "recipes"
    folder.mkdir()
    (folder / "a.toml").write_text('recipe_format = 1\n[devices.drive]\nset = { "X.B0" = 7 }\n')
    groups = {"cell": {"devices": ["drive"], "recipes": folder}}
    api = Api(site.gateway(**one_drive(simulator), groups=groups, users=users()).url, "engineer")
    first = api.call("cell", "apply_recipe", name="a")
    api.call("drive", "read_parameters")
    api.call("cell", "apply_recipe", name="a")
    simulator.obey("1 set X.B0 6")
    second = api.call("cell", "apply_recipe", name="a")
    assert (first["result"], len(second["drives"]["drive"]["written"])) == ("ok", 1), (first, second)


def test_disable_during_the_writes_ends_a_changeover(site):
    machine = Machine(site).ready()
    end = machine.begin("writing")
    assert machine.operator.call("right", "disable")["result"] == "ok"
    until(lambda: end.done() or machine.shown("status/moving"))
    starts = machine.starts()
    machine.api.call("gantry", "stop")
    assert starts == 0 and end.result()["drives"]["right"]["not_written"], end.result()["message"]


def test_call_json_says_what_an_early_failure_has_and_has_not_done(site):
    machine = Machine(site).ready()
    machine.drives["right"].obey("1 alarm 3")
    reply = Cli(machine.site, machine.gateway.url).json(
        "call", "gantry", "apply_recipe", machine.far(), "--wait", code=6
    )
    assert "drives" in reply and reply["state"] == "failed", reply


def test_a_changeover_that_a_crash_cuts_short_is_journalled_at_the_next_start(site):
    machine = Machine(site).ready()
    machine.begin("moving")
    until(lambda: any("apply_recipe" in entry["text"] for entry in journal(machine.gateway, kind="command")))
    seen = len(journal(machine.gateway, kind="recipe_applied"))
    machine.gateway.kill()
    machine.gateway.start()
    (entry,) = until(lambda: journal(machine.gateway, kind="recipe_applied")[seen:])
    assert entry["text"].endswith("failed") and entry["user"] == "operator"
