"""The flight recorder: captures of trips, and recordings on demand."""

import csv
import io
import itertools

from harness.api import Api
from harness.cli import Cli
from harness.gateway import users
from harness.process import until
from harness.records import journal
from harness.site import one_drive

CAPTURES = "/devices/drive/captures"


def listed(api):
    return api.get(CAPTURES)["captures"]


def test_an_alarm_saves_the_scans_and_commands_around_it_which_outlast_a_kill(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, poll="20ms"), users=users())
    api, cli = Api(gateway.url, "engineer"), Cli(site, gateway.url)
    until(lambda: api.get("/status")["uptime_seconds"] > 10)
    assert api.call("drive", "move_relative", distance=50_000_000)["result"] == "ok"
    until(lambda: api.value("drive", "status/position") > 1000)
    simulator.obey("1 alarm 3")
    [entry] = until(lambda: journal(gateway, kinds="alarm_raised"))
    assert [each["id"] for each in listed(api)] == [entry["capture"]]
    capture = api.get(f"{CAPTURES}/{entry['capture']}")

    times, values = capture["times"], capture["values"]
    assert (capture["trigger"], capture["code"], capture["text"]) == ("alarm_raised", 3, "Overspeed")
    assert -10 <= times[0] < -8 and 0 < times[-1] <= 2
    assert all(earlier < later for earlier, later in itertools.pairwise(times))
    assert {len(column) for column in values.values()} == {len(times)} and len(times) > 50
    zero = times.index(0)
    assert values["alarms/code"][zero - 1 : zero + 1] == [0, 3]
    assert values["status/position"][0] == 0 and values["status/position"][zero] > 1000
    [command] = capture["commands"]
    assert (command["command"], command["user"]) == (
        "move_relative(distance=50000000)",
        "engineer",
    ) and command["time"] < 0

    until(lambda: gateway.rows("captures", "SELECT * FROM captures"))
    gateway.kill()
    gateway.start()
    assert [each["id"] for each in listed(api)] == [entry["capture"]]
    assert journal(gateway, kinds="alarm_raised") == [entry]
    assert api.get(f"{CAPTURES}/{entry['capture']}")["times"][: zero + 1] == times[: zero + 1]
    assert "Overspeed" in cli("captures", "drive").stdout
    rows = list(csv.DictReader(io.StringIO(cli("captures", "drive", str(entry["capture"])).stdout)))
    assert (rows[zero]["time"], rows[zero]["alarms/code"]) == ("0.0", "3")


def test_silence_is_captured_with_no_value_after_it(site):
    simulator = site.simulator()
    api = Api(site.gateway(**one_drive(simulator)).url)
    simulator.obey("1 dead")
    [summary] = until(lambda: listed(api))
    capture = api.get(f"{CAPTURES}/{summary['id']}")
    positions = capture["values"]["status/position"]
    assert (summary["trigger"], positions[-1]) == ("offline", None) and 0 in positions


def test_a_chattering_alarm_gets_few_captures_and_leaves_room_for_another(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, poll="20ms"), users=users())
    api = Api(gateway.url, "engineer")

    def chatter():
        simulator.obey("1 alarm 3")
        until(lambda: api.value("drive", "alarms/code") == 3)
        api.call("drive", "reset_fault")
        return gateway.metric("drivegate_captures_skipped_total")

    until(chatter)
    simulator.obey("1 alarm 4")
    until(lambda: listed(api)[0]["code"] == 4)
    assert [each["code"] for each in listed(api)] == [4, 3, 3, 3, 3, 3]


def test_a_recording_is_faster_than_the_poll_and_only_a_users_is_kept(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, poll="1h", poll_moving="1h"), users=users())
    api, cli = Api(gateway.url), Cli(site, gateway.url, "viewer")
    simulator.obey("1 spin")
    status, capture = api.request("POST", CAPTURES, {"points": ["status/position"], "seconds": 1})
    positions = capture["values"]["status/position"]
    assert status == 200 and len(set(positions)) > 2 and positions == sorted(positions)
    assert (capture["id"], listed(api)) == (None, [])

    cli("record", "drive", "status/position", "status/moving", "--seconds", "1", "-o", "run.csv")
    header, first, *_ = (site.folder / "run.csv").read_text().splitlines()
    assert header == "time,status/position,status/moving,commands" and first.endswith(",true,")
    [kept] = listed(api)
    [entry] = until(lambda: journal(gateway, user="viewer"))
    assert (kept["trigger"], entry["capture"]) == ("on_demand", kept["id"])

    for body, status, cause in [
        ({"points": ["status/positon"], "seconds": 1}, 404, "status/position"),
        ({"points": [], "seconds": 1}, 400, "1 to 32 points"),
        ({"points": ["status/position"], "seconds": 61}, 400, "at most 60"),
        ({"points": ["status/position"], "seconds": -1}, 400, "more than 0"),
        ({"points": ["status/position"]}, 400, "seconds"),
    ]:
        answer = api.request("POST", CAPTURES, body)
        assert answer[0] == status and cause in answer[1]["message"], answer
    for path in (f"{CAPTURES}/1", f"{CAPTURES}/x", "/devices/other/captures"):
        assert api.request("GET", path)[0] == 404
    simulator.obey("1 dead")
    assert api.request("POST", CAPTURES, {"points": ["status/position"], "seconds": 2})[1]["values"][
        "status/position"
    ][-1:] in ([None], [])


def test_a_recording_on_a_full_line_has_the_usual_scans_too(site):
    simulator = site.simulator()
    api = Api(site.gateway(**one_drive(simulator, poll="0ms")).url)
    simulator.obey("1 spin")
    until(lambda: api.value("drive", "status/moving"))
    capture = api.request("POST", CAPTURES, {"points": ["status/position"], "seconds": 2})[1]
    recorded = capture["values"]["status/position"]
    assert all(earlier < later for earlier, later in itertools.pairwise(capture["times"]))

    # A trip's capture has every scan, and a spinning drive gives no position twice.
    simulator.obey("1 alarm 3")
    [trip] = until(lambda: listed(api))
    scanned = api.get(f"{CAPTURES}/{trip['id']}")["values"]["status/position"]
    between = {position for position in scanned if position and recorded[0] <= position <= recorded[-1]}
    assert len(between) > 5 and between <= set(recorded)
