"""No move is `done` on a status that lags, flickers or cannot be read."""

import itertools
import time

import pytest

from harness.api import Api
from harness.axis import Axis
from harness.gateway import users
from harness.model_drive import OBEY_SILENTLY, SerialLine, device, exception
from harness.positioner import ACTION, POSITION, STATUS, Positioner, positioner_profile
from harness.process import until
from harness.site import one_drive


def cell(site, profile=None, drive=None, **keys):
    drive = drive or Positioner()
    line = site.enter_context(SerialLine(site.folder / "bus.tty", drive))
    devices = {"own": device(site.folder, profile or positioner_profile(), **{"poll": "50ms", **keys})}
    gateway = site.gateway(lines={"bus": line.line(timeout="250ms")}, devices=devices, users=users())
    own = Axis(gateway, "own")
    own.until("parameters/position_window", 2)
    return own, drive


def test_a_count_of_encoder_jitter_does_not_finish_homing_that_has_yet_to_start(site):
    profile = positioner_profile()
    profile["points"].append({"path": "status/in_position", "at": STATUS, "type": "u16", "bit": 1})
    own, drive = cell(site, profile)
    drive.on_start, jitter = "waits", itertools.cycle([5000, 5001])
    drive.quirk = lambda request: drive.rest(next(jitter)) if request.reads(POSITION) else None
    asked, move = time.monotonic(), own.start("home")
    assert own.end(move) and time.monotonic() - asked >= 1, "only a rest of a second may end it"


def test_homing_is_not_done_while_the_position_still_changes(site):
    """A creep of less than 1 rpm, on a profile with status/speed and no status/moving."""
    profile = positioner_profile("status/moving")
    profile["points"].append({"path": "status/speed", "at": 4, "type": "i16"})
    drive = Positioner()
    drive.words[4] = 0
    own, drive = cell(site, profile, drive)
    creep = itertools.count(5000, -10)
    drive.quirk = lambda request: drive.rest(next(creep)) if request.reads(POSITION) else None
    move = own.start("home")
    drive.until_read(POSITION, 30)
    assert own["status/move/state"] == "running", own.end(move)


def test_a_relative_move_given_in_motion_is_not_done_wherever_it_ends(site):
    own, drive = cell(site)
    own.start("move_absolute", 100)
    move = own.start("move_relative", 10_000)
    drive.rest(50)
    assert own.end(move)[0] != "done"


def test_a_second_step_counts_from_the_first_though_the_status_lags(site):
    own, drive = cell(site, axis={"unit": "mm", "counts_per_unit": 10})
    drive.on_start = "waits"
    own.start("move_by", 10)
    own.start("move_by", 10)
    assert drive.target == 200


def test_a_move_back_is_not_done_on_a_status_that_lags_behind_the_move_out(site):
    own, drive = cell(site)
    drive.on_start = "waits"
    own.start("move_absolute", 1000)
    asked, move = time.monotonic(), own.start("move_absolute", 0)
    assert own.end(move) and time.monotonic() - asked >= 1, "only a rest of a second may end it"


def test_a_move_whose_reply_is_lost_does_not_leave_done_standing(site):
    own, drive = cell(site)
    drive.on_start = "arrives"
    assert own.run("move_absolute", 10)[0] == "done"
    drive.on_start = "moves"
    drive.once(lambda request: request.writes(ACTION), lambda _: OBEY_SILENTLY)
    assert own.call("move_absolute", 500)["result"] == "unknown"
    own.until("status/moving", True)
    assert own["status/move/state"] != "done"


def test_a_short_end_is_seen_with_a_long_poll(site):
    own, drive = cell(site, poll="1h")
    drive.on_start = "waits"
    assert own.call("move_absolute", 500, wait_ms=30000)["state"] == "stopped"


@pytest.mark.parametrize("variant", ["", "late-status"])
def test_an_sna_inch_that_goes_its_whole_way_is_done(site, variant):
    simulator = site.simulator("sna-ag05")
    axis = Axis(site.gateway(**one_drive(simulator), users=users()), "drive")
    if variant:
        simulator.obey(f"1 variant {variant}")
    axis.start("enable")
    reply = axis.call("inch", wait_ms=30000)
    assert reply["state"] == "done", (reply["position"], reply["reason"], axis["status/in_position"])


def test_a_vpv_move_that_a_terminal_cancels_is_not_done(site):
    simulator = site.simulator("vpv")
    simulator.obey("1 set C021 -10000000")
    axis = Axis(site.gateway(**one_drive(simulator), users=users()), "drive")
    axis.start("enable")
    move = axis.start("start_positioning", 0)
    simulator.obey("1 terminal ZCAN on")
    assert axis.end(move)[0] == "stopped", axis.end(move)


def test_homing_is_not_done_when_only_the_moving_bit_cannot_be_read(site):
    profile = positioner_profile("status/moving")
    profile["points"].append({"path": "status/moving", "at": 0x400, "type": "u16", "bit": 0})
    drive = Positioner()
    drive.words[0x400] = 0
    own, drive = cell(site, profile, drive)
    drive.words[0x400] = 1
    move = own.start("home")
    drive.quirk = lambda request: exception(request, 6) if request.reads(0x400) else None
    assert own.end(move)[0] == "lost"


def test_a_jog_off_a_limit_runs_under_its_overtravel_alarm(site):
    simulator = site.simulator("vpv")
    api = Api(site.gateway(**one_drive(simulator), users=users()).url, "operator")
    assert api.call("drive", "enable")["result"] == "ok"
    simulator.obey("1 terminal FOT on")
    until(lambda: api.value("drive", "status/fault"))

    def backs_off():
        api.call("drive", "jog", direction=-1)
        return (
            api.value("drive", "status/position") < -20_000
            and api.value("drive", "status/move/state") == "running"
        )

    until(backs_off)
    until(lambda: api.value("drive", "status/move/state") == "faulted", "the button is let go at the limit")
