"""A group: one stop for several drives, and a status that sums theirs up."""

import struct

import pytest

from harness.api import Api
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.model_drive import IGNORE, ModelDrive, SerialLine, device, framed
from harness.opcua import open_section
from harness.positioner import ACTION, ALARM, ENABLED, MOVING, STOP, Positioner, positioner_profile
from harness.process import until
from harness.site import Site
from harness.sparkplug import metric

pytestmark = pytest.mark.xdist_group("groups")

FAR = 2_000_000_000
GANTRY = ["left", "right"]


def servo_stop(address, action=9):
    return framed(address, struct.pack(">BHH", 6, 0x201E, action))


def shown(api, name, path):
    """A point's value if it is good, and otherwise its quality. Nothing is read for it."""
    sample = api.latest(name, path)
    return sample["value"] if sample["quality"] == "good" else sample["quality"]


def until_shown(api, name, **wanted):
    def is_so():
        return {key: shown(api, name, f"status/{key}") for key in wanted} == wanted

    until(is_so, f"{name} shows {wanted}")


def results(reply):
    return reply["result"], {name: own["result"] for name, own in reply["drives"].items()}


class Machine:
    """A gantry of two ST-Servos that has its line to itself, and two drives on another line."""

    def __init__(self, site):
        broker = site.broker()
        self.simulator = site.simulator("st-servo-ntl", "--address", "1,2")
        self.feeder, self.watched = Positioner(1), Positioner(2)
        line = site.enter_context(SerialLine(site.folder / "bus.tty", self.feeder, self.watched))
        servo = {"line": "servos", "profile": "st-servo-ntl", "allow": ["motion"], "poll_parameters": "1h"}
        link = {"url": broker.url, "role": "operator", "include": ["status/*"]}
        self.mqtt, self.host = site.mqtt(broker), site.sparkplug(broker)
        self.gateway = site.gateway(
            lines={"servos": {**self.simulator.line, "broadcast": True}, "bus": line.line(timeout="250ms")},
            devices={
                "left": {**servo, "address": 1},
                "right": {**servo, "address": 2},
                "feeder": device(site.folder, positioner_profile()),
                "watched": device(site.folder, positioner_profile(), address=2, allow=[]),
            },
            groups={
                "gantry": {"devices": GANTRY},
                "half": {"devices": ["left", "feeder"]},
                "infeed": {"devices": ["watched", "feeder"]},
            },
            users=users(),
            mqtt=link,
            sparkplug={**link, "group": "plant"},
            opcua=open_section(site.folder),
        )
        self.api, self.cli = Api(self.gateway.url, "operator"), Cli(site, self.gateway.url, "operator")
        self.opcua = site.opcua(self.gateway)
        self.mqtt.point("gantry/status/online", True)
        self.host.until("status/online", bool, "gantry")

    def start_gantry(self):
        for name in GANTRY:
            assert self.api.call(name, "move_absolute", position=FAR)["result"] == "ok"

    def until_gantry_stopped(self):
        for name in GANTRY:
            until_shown(self.api, name, moving=False, **{"move/state": "stopped"})

    def writes_during(self, work):
        before = len(self.simulator.modbus_writes())
        work()
        return self.simulator.modbus_writes()[before:]


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("groups")) as site:
        yield Machine(site)


def test_every_interface_stops_a_group_and_shows_whether_it_moves(machine):
    both = ("ok", dict.fromkeys(GANTRY, "ok"))
    stops = [
        lambda: results(machine.api.call("gantry", "stop")) == both,
        lambda: results(machine.mqtt.call("gantry", "stop")) == both,
        lambda: results(machine.cli.json("call", "gantry", "quick_stop")) == both,
        lambda: machine.opcua.call("gantry", "stop") == "Good",
        lambda: machine.host.command(metric("commands/stop", "Boolean", True), "gantry").startswith("ok"),
    ]

    def until_everywhere(is_moving):
        until_shown(machine.api, "gantry", moving=is_moving)
        machine.mqtt.point("gantry/status/moving", is_moving)
        machine.opcua.until("gantry/status/moving", is_moving)
        machine.host.until("status/moving", lambda value: value is is_moving, "gantry")

    for stop in stops:
        machine.start_gantry()
        until_everywhere(True)
        assert stop()
        machine.until_gantry_stopped()
        until_everywhere(False)
    assert machine.cli.value("gantry", "status/online") is True


def test_a_group_is_disabled_reset_and_enabled_as_one(machine):
    api = machine.api
    assert api.call("gantry", "disable")["result"] == "ok"
    assert [api.value(name, "status/enabled") for name in GANTRY] == [False, False]
    machine.simulator.obey("2 alarm 3")
    until_shown(api, "gantry", fault=True)
    assert results(api.call("gantry", "enable")) == ("refused", {"left": "ok", "right": "refused"})
    assert api.call("gantry", "reset_fault")["result"] == api.call("gantry", "enable")["result"] == "ok"
    until_shown(api, "gantry", fault=False, moving=False)
    assert [api.value(name, "status/enabled") for name in GANTRY] == [True, True]
    assert api.call("gantry", "move_absolute", position=1)["result"] == "invalid"


def test_a_drive_with_no_quick_stop_gets_its_stop_and_other_commands_pass_it_by(machine):
    before = len(machine.feeder.written(ACTION))
    assert results(machine.api.call("half", "quick_stop")) == ("ok", {"left": "ok", "feeder": "ok"})
    assert results(machine.api.call("half", "enable")) == ("ok", {"left": "ok"})
    assert machine.feeder.written(ACTION)[before:] == [STOP]


def test_each_drives_allow_and_the_callers_role_still_count(machine):
    before = len(machine.feeder.written(ACTION))
    assert results(machine.api.call("infeed", "stop")) == ("denied", {"watched": "denied", "feeder": "ok"})
    assert (machine.watched.written(ACTION), machine.feeder.written(ACTION)[before:]) == ([], [STOP])
    assert "watched: denied" in machine.cli("call", "infeed", "stop", code=3).stderr

    def as_viewer():
        assert Api(machine.gateway.url, "viewer").call("gantry", "stop")["result"] == "denied"
        machine.api.value("left", "status/position")

    assert machine.writes_during(as_viewer) == []


def test_a_group_sums_up_its_drives_and_a_silent_one_is_not_taken_to_be_at_rest(machine):
    api, feeder, watched = machine.api, machine.feeder, machine.watched
    until_shown(api, "infeed", online=True, moving=False, fault=False)
    watched.show(0, ENABLED | MOVING)
    feeder.words[ALARM] = 5
    until_shown(api, "infeed", online=True, moving=True, fault=True)
    watched.die()
    until_shown(api, "infeed", online=False, moving="bad", fault=True)
    watched.rest(0)
    watched.mend()
    feeder.words[ALARM] = 0
    until_shown(api, "infeed", online=True, moving=False, fault=False)


def test_a_broadcast_goes_first_and_only_for_a_group_that_has_the_whole_line(machine):
    def frames(group, command):
        machine.start_gantry()
        sent = machine.writes_during(lambda: machine.api.call(group, command))
        machine.api.call("gantry", "quick_stop")
        machine.until_gantry_stopped()
        return sent

    first, *own = frames("gantry", "stop")
    assert (first, sorted(own)) == (servo_stop(0), [servo_stop(1), servo_stop(2)])
    assert frames("gantry", "quick_stop")[0] == servo_stop(0, 10)
    assert frames("half", "stop") == frames("left", "stop") == [servo_stop(1)]


def test_the_echo_of_a_broadcast_is_not_taken_for_another_master(site):
    simulator = site.simulator("st-servo-ntl", "--address", "1,2")
    simulator.obey("echo on")
    servo = {"line": "bus", "profile": "st-servo-ntl", "allow": ["motion"], "poll_parameters": "1h"}
    gateway = site.gateway(
        lines={"bus": {**simulator.line, "broadcast": True}},
        devices={"left": {**servo, "address": 1}, "right": {**servo, "address": 2}},
        groups={"gantry": {"devices": GANTRY}},
        users=users(),
    )
    api = Api(gateway.url, "operator")
    for _ in range(4):
        assert api.call("left", "move_absolute", position=FAR)["result"] == "ok"
        assert api.call("gantry", "quick_stop")["result"] == "ok"
    assert simulator.modbus_writes().count(servo_stop(0, 10)) == 4
    assert "another master" not in gateway.log


class Cell:
    """The drives `a`, `b` and `c` on one line, all in the group `all`."""

    def __init__(self, site, **line_keys):
        self.drives = {name: Positioner(address) for address, name in enumerate("abc", 1)}
        self.everybody = ModelDrive({}, address=0)
        self.everybody.die()
        line = site.enter_context(SerialLine(site.folder / "bus.tty", self.everybody, *self.drives.values()))
        self.gateway = site.gateway(
            lines={"bus": line.line(**line_keys)},
            devices={
                name: device(site.folder, positioner_profile(), address=drive.address)
                for name, drive in self.drives.items()
            },
            groups={"all": {"devices": list(self.drives)}},
            users=users(),
        )
        self.api = Api(self.gateway.url, "operator")

    def heard(self):
        """Every request so far, in the order of the wire."""
        drives = (self.everybody, *self.drives.values())
        return sorted((each for drive in drives for each in list(drive.requests)), key=lambda each: each.time)

    def stop(self):
        """Stops the group, and gives the addresses that were written to."""
        before = len(self.heard())
        self.api.call("all", "stop")
        return [request.address for request in self.heard()[before:] if request.words]

    def reload(self):
        self.gateway.reload()
        until_shown(self.api, "all", online=True)


def test_a_dead_drive_gets_one_try_before_the_others_have_their_stop_and_is_owed_its_own(site):
    cell = Cell(site, timeout="250ms")
    dead = cell.drives["a"]
    assert cell.api.call("a", "move_absolute", position=100)["result"] == "ok"
    # It is in good standing until the stop itself, and first in the group.
    dead.quirk = lambda _: IGNORE if any(each.words == (STOP,) for each in dead.requests) else None
    before = len(cell.heard())
    assert results(cell.api.call("all", "stop")) == ("unknown", {"a": "unknown", "b": "ok", "c": "ok"})
    heard = cell.heard()[before:]
    heard = heard[[bool(request.words) for request in heard].index(True) :]
    assert sorted((request.address, request.words) for request in heard[:3]) == [
        (address, (STOP,)) for address in (1, 2, 3)
    ]
    until_shown(cell.api, "all", online=False, stop_pending=True)
    dead.mend()
    until_shown(cell.api, "all", online=True, stop_pending=False, moving=False)
    assert dead.written(ACTION)[-1] == STOP


def test_a_reload_changes_whom_a_group_stops_and_whether_it_may_broadcast(site):
    cell = Cell(site, broadcast=True)
    config = cell.gateway.config
    first, *own = cell.stop()
    assert (first, sorted(own)) == (0, [1, 2, 3])

    config["groups"]["all"]["devices"] = ["a", "b"]
    cell.reload()
    assert sorted(cell.stop()) == [1, 2]

    config["groups"]["all"]["devices"], usual = ["a", "b", "c"], config["devices"]["c"]
    config["devices"]["c"] = {**usual, "allow": ["parameters"]}
    cell.reload()
    assert sorted(cell.stop()) == [1, 2]

    other_stop = {"name": "stop", "writes": [{"point": "control/action", "value": 9}]}
    config["devices"]["c"] = device(site.folder, positioner_profile() | {"commands": [other_stop]}, address=3)
    cell.reload()
    assert sorted(cell.stop()) == [1, 2, 3], "its stop is another frame"

    config["devices"]["c"] = usual
    cell.reload()
    assert cell.stop()[0] == 0
    cell.drives["c"].show(0, ENABLED | MOVING)
    until_shown(cell.api, "all", moving=True)

    config["lines"]["bus"]["broadcast"] = False
    cell.reload()
    assert sorted(cell.stop()) == [1, 2, 3]

    del config["groups"]
    cell.gateway.reload()
    assert cell.api.call("all", "stop")["result"] == "invalid"


@pytest.mark.parametrize(
    ("groups", "complaint"),
    [
        ({"left": {"devices": ["left"]}}, "a device has this name too"),
        ({"gantry": {"devices": ["lfet"]}}, 'no [devices.NAME] section has the name "lfet"'),
        ({"gantry": {"devices": []}}, "at least one device"),
        ({"gantry": {"devices": ["left", "left"]}}, "each once"),
        ({"gantry": {"devices": ["left"]}, "hall": {"devices": ["gantry"]}}, 'has the name "gantry"'),
    ],
)
def test_check_refuses_a_group_that_makes_no_sense(tmp_path, groups, complaint):
    code, output = check(tmp_path, groups)
    assert code != 0 and complaint in output


def test_check_warns_of_a_drive_that_cannot_be_stopped_and_refuses_a_broadcast_off_modbus(tmp_path):
    code, output = check(tmp_path, {"gantry": {"devices": ["left"]}})
    assert code == 0 and "the group's stop does not stop it" in output
    code, output = check(tmp_path, {"gantry": {"devices": ["left"]}}, listen_only=True)
    assert code == 0 and "left is on a listen-only line" in output and "`allow`" not in output
    code, output = check(tmp_path, {}, broadcast=True)
    assert code != 0 and "only for Modbus lines" in output


def check(folder, groups, **line_keys):
    lines = {"bus": {"port": folder / "bus.tty", "protocol": "sikonetz5", **line_keys}}
    devices = {"left": {"line": "bus", "profile": "sna-ag05", "address": 1}}
    checked = Gateway(folder, {"lines": lines, "devices": devices, "groups": groups}).check()
    return checked.returncode, checked.stdout + checked.stderr
