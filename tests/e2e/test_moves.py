"""Each move is followed to its outcome, in counts or in an axis's unit."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest
from asyncua import ua

from harness.axis import PATIENT, Axis
from harness.cli import Cli
from harness.gateway import Gateway, users
from harness.interfaces import Connection
from harness.model_drive import SerialLine, device
from harness.opcua import open_section
from harness.positioner import (
    ACTION,
    ALARM,
    ENABLED,
    LIMIT,
    MOVING,
    POSITION,
    STOP,
    Positioner,
    positioner_profile,
)
from harness.process import until
from harness.site import ALL, Site

pytestmark = pytest.mark.xdist_group("moves")


class Bench:
    def __init__(self, site):
        self.site, broker = site, site.broker()
        self.simulators = {
            "servo": site.simulator("st-servo-ntl", "--address", "1,2"),
            "sna": site.simulator("sna-ag05"),
            "vpv": site.simulator("vpv"),
        }
        for address in (1, 2):
            self.simulators["servo"].obey(f"{address} set 0x0802 2000000")
            self.simulators["servo"].obey(f"{address} set 0x0804 1")
        self.drive, self.mute = Positioner(), Positioner(2)
        line = site.enter_context(SerialLine(site.folder / "bus.tty", self.drive, self.mute))
        devices = {
            name: {"line": name, "profile": each.profile, "address": 1, "allow": ALL, "poll_parameters": "1h"}
            for name, each in self.simulators.items()
        }
        devices["vpv"]["limits"] = {"position": [-(10**8), 10**8]}
        devices["guide"] = {
            **devices["servo"],
            "address": 2,
            "axis": {"unit": "mm", "counts_per_unit": -400, "zero": 1000},
            "limits": {"axis_position": [-10, 350.5]},
        }
        degrees = {"unit": "°", "counts_per_unit": 10}
        devices["own"] = device(site.folder, positioner_profile(), poll="50ms", axis=degrees)
        devices["mute"] = device(site.folder, positioner_profile("status/moving"), address=2, poll="50ms")
        self.mqtt = site.mqtt(broker)
        self.gateway = site.gateway(
            lines={"bus": line.line(timeout="250ms")}
            | {name: each.line for name, each in self.simulators.items()},
            devices=devices,
            users=users(),
            mqtt={"url": broker.url, "role": "operator", "include": ["status/*"]},
            opcua=open_section(site.folder),
        )
        self.opcua, self.cli = site.opcua(self.gateway), Cli(site, self.gateway.url)
        self.mqtt.until_is("own/online", True)
        self["own"].until("parameters/position_window", 2)

    def __getitem__(self, name):
        return Axis(self.gateway, name)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("moves")) as site:
        yield Bench(site)


@pytest.fixture
def drive(bench):
    """The drive of the device `own`, answering and at rest at 0."""
    drive, own = bench.drive, bench["own"]
    drive.mend()
    drive.on_start, drive.words[ALARM] = "moves", 0
    drive.rest(0)
    bench.gateway.until_metric(1, "drivegate_device_up", device="own")
    until(lambda: own["status/move/state"] != "running" and own["status/position"] == 0)
    return drive


@pytest.fixture
def own(bench, drive):
    return bench["own"]


@pytest.fixture
def servo(bench):
    """A simulated ST-Servo, enabled and at rest at 0."""
    servo = bench["servo"]
    servo.start("quick_stop")
    servo.start("reset_fault")
    servo.start("enable")
    servo.start("set_position", 0)
    return servo


FAR = 2_000_000_000


def test_an_st_servo_is_done_after_moves_of_any_length(servo):
    first = servo["status/move/id"]
    assert servo.run("move_absolute", 30_000) == ("done", 30_000)
    assert servo.run("move_relative", -20) == ("done", 29_980)
    assert servo["status/move/target"] == 29_980
    assert servo.run("move_relative", 0) == servo.run("move_absolute", 29_980) == ("done", 29_980)
    assert (servo["status/move/id"], servo["status/move/state"]) == (first + 4, "done")


def test_an_st_servo_that_is_stopped_half_way_is_not_done_though_it_says_in_position(servo):
    move = servo.start("move_absolute", FAR)
    refused = servo.call("move_absolute", 5)
    assert refused["result"] == "refused" and "move" not in refused
    assert [servo[f"status/move/{name}"] for name in ("id", "state", "target")] == [move, "running", FAR]
    assert servo.start("stop") is None, "a stop is no move"
    assert servo.end(move) == ("stopped", servo["status/position"], "it was told to stop")
    assert servo["status/in_position"] is True


def test_an_st_servo_that_ends_short_by_itself_is_stopped_or_faulted(bench, servo):
    move = servo.start("move_absolute", FAR)
    bench.simulators["servo"].obey("1 rest")
    assert servo.end(move) == ("stopped", servo["status/position"], "it has come to rest before its end")
    move = servo.start("move_absolute", FAR)
    bench.simulators["servo"].obey("1 alarm 3")
    assert servo.end(move)[0] == servo["status/move/state"] == "faulted"


def test_homing_that_begins_at_home_is_done_only_when_it_has_ended(servo):
    assert servo.api.value("servo", "parameters/homing/position") == 0
    move = servo.start("home")
    servo.start("stop")
    assert servo.end(move)[0] == "stopped"
    servo.start("set_position", 0)
    assert servo.run("home") == ("done", 0)
    assert (servo.api.value("servo", "status/moving"), servo["status/position"]) == (False, 0)


def test_a_held_jog_is_one_move_and_the_next_press_another(servo):
    moves = {servo.start("jog", 1) for _ in range(5)}
    assert moves == {servo["status/move/id"]}
    assert servo.sample("status/move/target")["quality"] == "unsupported"
    [move] = moves
    assert servo.end(move)[0] == "stopped"
    assert until(lambda: servo.call("jog", -1).get("move")) == move + 1


def test_an_sna_is_done_also_after_a_pause_and_is_stopped_and_faulted(bench):
    sna = bench["sna"]
    sna.start("enable")
    assert sna.run("move_absolute", 0) == ("done", 0)
    assert sna.run("move_relative", 30) == ("done", 30)
    move = sna.start("move_absolute", 250)
    sna.start("pause")
    sna.until("status/moving", False)
    assert sna["status/move/state"] == "running"
    resumed = sna.call("resume", wait_ms=PATIENT)
    assert (resumed["move"], resumed["state"], resumed["position"]) == (move, "done", 250)

    move = sna.start("move_absolute", 90_000)
    sna.start("stop")
    assert sna.end(move) == ("stopped", sna["status/position"], "it was told to stop")
    move = sna.start("move_absolute", 90_000)
    bench.simulators["sna"].obey("1 alarm 0x0C")
    assert sna.end(move)[0] == "faulted"


def test_a_vpv_which_names_no_target_is_done_only_if_nothing_has_cut_it_short(bench):
    vpv, simulator = bench["vpv"], bench.simulators["vpv"]
    vpv.start("enable")
    state, position = vpv.run("start_positioning", 0)
    assert (state, position) == ("done", vpv.api.value("vpv", "status/position"))
    assert position != 0 and vpv.sample("status/move/target")["quality"] == "unsupported"

    simulator.obey(f"1 set C021 {-(10**7)}")
    move = vpv.start("start_positioning", 0)
    vpv.start("stop")
    assert vpv.end(move)[0] == "stopped"
    move = vpv.start("start_positioning", 0)
    simulator.obey("1 alarm 6 2")
    assert vpv.end(move)[0] == "faulted"


def test_done_needs_rest_within_the_drives_own_window(own, drive):
    move = own.start("move_absolute", 100)
    drive.show(100, ENABLED | MOVING)
    drive.until_read(POSITION, 3)
    assert own["status/move/state"] == "running", "it passes its target"
    drive.rest(102)
    assert own.end(move) == ("done", 102, "")
    move = own.start("move_absolute", 200)
    drive.rest(197)
    assert own.end(move)[:2] == ("stopped", 197)


def test_a_move_between_two_scans_is_done_and_one_that_starts_late_is_waited_for(own, drive):
    drive.on_start = "arrives"
    assert own.run("move_absolute", 500) == ("done", 500)
    assert own.run("move_relative", -700) == ("done", -200)
    drive.on_start = "waits"
    move = own.start("move_absolute", 40)
    drive.until_read(POSITION, 2)
    drive.rest(40)
    assert own.end(move) == ("done", 40, "")


def test_a_scan_from_before_the_command_ends_no_move(own, drive):
    """The gateway last saw the drive at rest at this very target."""
    move = own.start("move_absolute", 0)
    drive.until_read(POSITION, 3)
    assert own["status/move/state"] == "running"
    drive.rest(1)
    assert own.end(move) == ("done", 1, "")


def test_a_drive_that_does_not_say_that_it_moves_rests_when_its_position_stays(bench):
    passing = iter([298, 299, 300, 301, 310, 305])
    bench.mute.on_start = "waits"

    def travel(request):
        if request.reads(POSITION) and bench.mute.written(ACTION):
            bench.mute.rest(next(passing, 300))

    bench.mute.quirk = travel
    assert bench["mute"].run("move_absolute", 300) == ("done", 300)
    assert next(passing, None) is None, "it was called done as it passed"


def test_a_replaced_move_is_stopped_for_the_client_that_waits_for_it(own, drive):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(own.call, "move_absolute", 100, wait_ms=PATIENT)
        own.until("status/move/state", "running")
        second = own.start("move_absolute", 200)
        first = waiting.result()
    assert (first["move"], first["state"]) == (second - 1, "stopped")
    assert own.end(second - 1) == ("stopped", 0, f"move {second} has replaced it")
    assert own["status/move/state"] == "running"
    drive.rest(200)
    assert own.end(second) == ("done", 200, "")


@pytest.mark.parametrize(
    ("command", "status", "reason"),
    [
        (["move_absolute", 100], ENABLED | LIMIT, "it is at a limit"),
        (["home"], ENABLED | LIMIT, "it is at a limit"),
        (["home"], 0, "the motor has no power"),
    ],
)
def test_a_limit_switch_or_a_loss_of_power_ends_a_move_short(own, drive, command, status, reason):
    move = own.start(*command)
    drive.show(60, status)
    assert own.end(move) == ("stopped", 60, reason)


def test_mqtt_names_the_move_and_tells_its_end(bench, own, drive):
    mqtt = bench.mqtt
    move = mqtt.call("own", "move_absolute", position=70, id="once")["move"]
    assert mqtt.call("own", "move_absolute", position=70, id="once")["move"] == move
    mqtt.point("own/status/move/id", move)
    assert mqtt.latest("own/status/move/state")["value"] == "running"
    drive.rest(71)
    mqtt.point("own/status/move/state", "done")
    [event] = until(lambda: [each for each in mqtt.all("own/event") if each.get("move") == move])
    assert (event["kind"], event["state"], event["position"]) == ("move_finished", "done", 71)
    assert bench.opcua.read("own/status/move/state") == "done"


@pytest.mark.parametrize(("state", "code"), [("done", 0), ("stopped", 9), ("faulted", 10), ("lost", 11)])
def test_call_wait_exits_with_the_outcome(bench, own, drive, state, code):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(bench.cli, "call", "own", "move_absolute", "100", "--wait", code=code)
        own.until("status/move/state", "running")
        ends = {
            "done": lambda: drive.rest(100),
            "stopped": lambda: own.start("stop"),
            "faulted": lambda: drive.words.update({ALARM: 7}),
            "lost": drive.die,
        }
        ends[state]()
        assert waiting.result().stdout.startswith(f"{state}: move {own['status/move/id']}")
    assert own["status/move/state"] == own.end(own["status/move/id"])[0] == state


def test_a_wait_that_runs_out_or_is_hung_up_on_stops_nothing(bench, own, drive):
    stops = drive.written(ACTION).count(STOP)
    reply = bench.cli.json("call", "own", "move_absolute", "100", "--wait", "--timeout", "50ms", code=12)
    assert (reply["result"], reply["state"]) == ("ok", "running")
    with Connection(bench.gateway, "engineer") as connection:
        connection.ask("POST", "/devices/own/call/move_absolute", {"arguments": [200], "wait_ms": PATIENT})
        own.until("status/move/id", reply["move"] + 1)
    waiting = bench.cli.start("call", "own", "move_absolute", "300", "--wait")
    own.until("status/move/id", reply["move"] + 2)
    waiting.stop()
    drive.until_read(POSITION, 3)
    assert drive.written(ACTION).count(STOP) == stops
    drive.rest(300)
    assert own.end(reply["move"] + 2) == ("done", 300, "")


def test_a_drive_that_falls_silent_as_it_accepts_loses_its_move_and_its_axis_position(bench, own, drive):
    drive.once(lambda request: request.writes(ACTION), lambda _: drive.die())
    drive.on_start = "arrives"
    assert own.run("move_to", 12.5) == ("lost", None)
    until(lambda: own.sample("status/axis_position")["quality"] == "bad")
    assert bench.opcua.read_all(["own/status/axis_position"])[0].StatusCode.is_bad()
    drive.mend()
    own.until("status/axis_position", 12.5)
    assert own.sample("status/axis_position")["quality"] == "good"
    assert own["status/move/state"] == "lost", "an outcome is final"


def test_a_reload_or_a_restart_loses_only_the_move_that_it_cuts_off_and_repeats_none(site):
    drive = Positioner()
    line = site.enter_context(SerialLine(site.folder / "bus.tty", drive))
    devices = {"own": device(site.folder, positioner_profile(), poll="50ms")}
    gateway = site.gateway(lines={"bus": line.line()}, devices=devices, users=users())
    own = Axis(gateway, "own")
    assert (own["status/move/id"], own["status/move/state"]) == (0, "idle")

    assert own.start("move_absolute", 100) == 1
    gateway.config["groups"] = {"all": {"devices": ["own"]}}
    gateway.reload()
    drive.rest(100)
    assert own.end(1) == ("done", 100, "")

    assert own.start("move_absolute", 200) == 2
    devices["own"]["axis"] = {"unit": "mm", "counts_per_unit": 10}
    gateway.reload()
    own.until("status/axis_position", 10)
    assert own.end(2)[0] == own["status/move/state"] == "lost"

    assert own.start("move_absolute", 300) == 3
    # A journal entry is committed together with the move that runs.
    until(lambda: gateway.rows("journal", "SELECT id FROM entries WHERE text LIKE '%300%'"))
    gateway.kill()
    drive.rest(300)
    gateway.start()
    own = Axis(gateway, "own")
    own.until("status/position", 300)
    assert (own["status/move/id"], own["status/move/state"]) == (3, "lost")
    assert own.end(3) == ("lost", None, "the gateway ended while it ran")
    assert len(drive.written(ACTION)) == 3

    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(own.call, "move_absolute", 400, wait_ms=PATIENT)
        own.until("status/move/id", 4)
        gateway.stop()
        assert waiting.result()["state"] == "lost"


def test_a_backward_axis_moves_in_millimetres_to_the_nearest_count(bench):
    guide = bench["guide"]
    assert guide.run("move_to", 12.5) == ("done", -4000)
    assert (guide["status/axis_position"], guide["status/move/target"]) == (12.5, -4000)
    assert guide.run("move_by", -15) == ("done", 2000)
    assert guide["status/axis_position"] == -2.5
    assert guide.run("move_to", 0.0011) == ("done", 1000)
    assert guide.run("move_to", 0.1013) == ("done", 959)
    assert guide.run("move_absolute", 200) == ("done", 200), "it stays in counts"
    assert guide.run("move_by", 1) == ("done", -200)

    assert bench.opcua.call("guide", "move_to", 4.0) == "Good"
    bench.opcua.until("guide/status/axis_position", 4.0)
    guide.until("status/move/state", "done")
    assert bench.mqtt.call("guide", "move_by", distance=0.25)["result"] == "ok"
    bench.mqtt.point("guide/status/axis_position", 4.25)
    guide.until("status/move/state", "done")
    assert bench.cli.json("call", "guide", "move_to", "-1.5", "--wait")["position"] == 1600


def test_opc_ua_shows_an_axis_with_its_unit_and_its_limits(bench):
    def unit(name):
        found = bench.opcua.read(f"{name}/status/axis_position/EngineeringUnits")
        return found.DisplayName.Text, found.UnitId.to_bytes(3).lstrip(b"\0")

    assert [unit("guide"), unit("own")] == [("mm", b"MMT"), ("°", b"DD")]
    assert bench.opcua.read("guide/status/axis_position/EURange") == ua.Range(-10, 350.5)
    assert bench.opcua.read("guide/status/axis_position", "DataType") == ua.NodeId(ua.ObjectIds.Double)


def test_a_target_beyond_the_limits_or_the_drives_counts_is_invalid(bench, own, drive):
    guide, writes = bench["guide"], len(drive.written(ACTION))
    assert guide.run("move_to", -10) == ("done", 5000)
    move = guide["status/move/id"]
    beyond = [("move_to", 350.51), ("move_by", -0.01), ("move_absolute", 5001), ("move_relative", 1)]
    assert [guide.call(*call)["result"] for call in beyond] == ["invalid"] * 4
    assert "mm" in guide.call("move_to", 351)["message"]
    assert guide["status/move/id"] == move

    # The first exceeds only the register's range, and the second would wrap round to 100 counts.
    for amount in (3000.1, (2**32 + 100) / 10, -1e300):
        assert own.call("move_to", amount)["result"] == own.call("move_by", amount)["result"] == "invalid"
    assert bench.opcua.call("own", "move_by", float("nan")).startswith("Bad")
    assert len(drive.written(ACTION)) == writes


def test_steps_gather_no_rounding_error_even_where_the_drive_lands_beside_its_target(bench, own, drive):
    for step in range(1, 16):
        move = own.start("move_by", 0.34)
        assert drive.target == round(step * Fraction(34, 10))
        drive.rest(drive.target + 2)
        own.until("status/move/state", "done")
        assert own["status/move/id"] == move

    guide = bench["guide"]
    assert guide.run("move_to", 0)[0] == "done"
    assert {guide.run("move_by", 0.001)[0] for _ in range(25)} == {"done"}
    assert guide.api.value("guide", "status/position") == 990, "each step is 0.4 counts"


def test_a_step_counts_from_the_last_target_unless_the_axis_has_left_it(own, drive):
    own.start("move_to", 10)
    own.start("move_by", 5)
    assert drive.target == 150
    drive.show(70, ENABLED | MOVING)
    own.start("stop")
    own.start("move_by", 1)
    assert drive.target == 80
    own.start("home")
    assert own.call("move_by", 1)["result"] == "refused"
    own.start("stop")


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"axis": {"unit": "mm", "counts_per_unit": 0}}, "other than 0"),
        ({"axis": {"unit": "mm"}}, "counts_per_unit"),
        ({"limits": {"axis_position": [0, 1]}}, "needs the key `axis`"),
        (
            {
                "axis": {"unit": "mm", "counts_per_unit": -400},
                "limits": {"axis_position": [1, 2], "position": [400, 800]},
            },
            "no place in common",
        ),
    ],
)
def test_check_refuses_an_axis_that_makes_no_sense(tmp_path, keys, complaint):
    lines = {"bus": {"port": tmp_path / "bus.tty", "protocol": "modbus-rtu", "baud": 115200}}
    devices = {"guide": {"line": "bus", "profile": "st-servo-ntl", "address": 1, **keys}}
    checked = Gateway(tmp_path, {"lines": lines, "devices": devices}).check()
    assert checked.returncode != 0 and complaint in checked.stdout + checked.stderr
