"""The JSON API. The harness checks every answer and event against the OpenAPI document."""

import tomllib

import pytest
from openapi_spec_validator import validate

from harness.api import Api, document
from harness.gateway import users
from harness.process import until
from harness.simulator import PROTOCOLS
from harness.site import Site, one_drive

ZONE = "parameters/position/in_position_zone"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("api")) as site:
        yield site.gateway(**one_drive(site.simulator(), limits={"0x010A": [0, 200]}), users=users())


@pytest.fixture
def engineer(gateway):
    return Api(gateway.url, "engineer")


def test_the_served_document_is_valid_openapi(engineer):
    assert engineer.get("/openapi.json") == document()
    validate(document())


@pytest.mark.parametrize("profile", PROTOCOLS)
def test_every_family_is_described_read_and_traced(site, profile):
    simulator = site.simulator(profile)
    api = Api(site.gateway(**one_drive(simulator)).url)
    status = until(lambda: (status := api.get("/status"))["devices"][0]["requests_per_second"] and status)
    (line,), (device,) = status["lines"], status["devices"]
    assert (line["state"], line["protocol"], line["port"]) == ("up", PROTOCOLS[profile], simulator.port)
    assert 0 < line["load"] <= 1 and device["latency_ms"] > 0
    assert (device["state"], device["profile"], device["alarm"]) == ("online", profile, None)

    points = api.get("/devices/drive/profile")["points"]
    readable = {point["path"] for point in points if point["rate"] != "never"}
    assert api.get("/devices/drive/values")["values"].keys() == readable

    with api.stream("/lines/bus/trace?device=drive") as trace:
        request = trace.until("frame", lambda frame: frame["kind"] == "request")
        reply = trace.until("frame", lambda frame: frame["kind"] == "reply")
    assert bytes.fromhex(request["hex"]) in b"".join(simulator.requests())
    assert request["text"] and reply["text"] and reply["delta_ms"] > 0


def test_a_profile_says_what_this_caller_may_do(gateway):
    def look(user):
        profile = Api(gateway.url, user).get("/devices/drive/profile")
        zone = next(point for point in profile["points"] if point["path"] == ZONE)
        return zone, next(command for command in profile["commands"] if command["name"] == "jog")

    zone, jog = look("engineer")
    assert [zone[key] for key in ("ref", "unit", "min", "max", "default")] == ["0x010A", "pulse", 0, 200, 4]
    assert zone["permitted"] and jog["permitted"] and jog["arguments"][0]["choices"] == ["1", "-1"]
    zone, jog = look("operator")
    assert not zone["permitted"] and "engineer" in zone["denied"] and jog["permitted"]
    assert not look(None)[1]["permitted"]


def test_a_write_by_path_or_ref_runs_once_for_each_id(engineer):
    assert engineer.set("drive", ZONE, 17, id="a")["result"] == "ok"
    assert engineer.value("drive", "0x10a") == 17
    assert engineer.set("drive", "0x010A", 18)["result"] == "ok"
    again = engineer.set("drive", ZONE, 17, id="a")
    assert (again["id"], again["result"]) == ("a", "ok")
    assert engineer.set("drive", ZONE, 19, timeout_ms=0)["result"] == "expired"
    assert engineer.value("drive", ZONE) == 18


def test_a_fresh_value_is_read_from_the_drive_again(engineer):
    first = engineer.sample("drive", ZONE)
    assert first["quality"] == "good"
    assert engineer.sample("drive", ZONE)["timestamp"] > first["timestamp"]


def test_a_backup_holds_the_present_parameters(gateway, engineer):
    assert engineer.set("drive", ZONE, 123)["result"] == "ok"
    text = Api(gateway.url).get("/devices/drive/backup")
    assert tomllib.loads(text)["parameters"][ZONE] == 123


def test_points_are_selected_by_group_and_wildcard(engineer):
    def paths(points):
        return set(engineer.get(f"/devices/drive/values?points={points}")["values"])

    status = {path for path in paths("") if path.startswith("status/")}
    assert paths("status") == paths("status/*") == status
    assert paths("*/in_position_zone,status/speed") == {ZONE, "status/speed"}


def test_a_move_is_streamed(engineer):
    with engineer.stream("/stream?devices=drive&points=status/position&status=true") as stream:
        assert next(iter(stream))[0] == "status"
        first = stream.until("values")
        assert first["first"] and list(first["values"]) == ["status/position"]
        assert engineer.call("drive", "enable")["result"] == "ok"
        status, reply = engineer.request("POST", "/devices/drive/call/move_absolute", {"arguments": [1234]})
        assert status == 200, reply
        stream.until("values", lambda news: news["values"]["status/position"]["value"] == 1234)
        assert stream.until("status")["devices"][0]["values"]["status/position"]["value"] == 1234


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        (f"drive/set/{ZONE}", {"value": 201}, 400, "200"),
        (f"drive/set/{ZONE}", {"value": "5"}, 400, "whole number"),
        (f"drive/set/{ZONE}", {"value": [5]}, 400, "must be a number"),
        (f"drive/set/{ZONE}", {}, 400, "takes a `value`"),
        (f"drive/set/{ZONE}", {"value": 5, "timeout": 1}, 400, "unknown field"),
        (f"drive/set/{ZONE}", b'{"value": 5, "value": 6}', 400, "duplicate"),
        (f"drive/set/{ZONE}", b"[5]", 400, "JSON object"),
        (f"drive/set/{ZONE}", {"value": "x" * 17000}, 413, "larger than"),
        ("drive/set/status/position", {"value": 5}, 400, "read-only"),
        ("drive/set/status/positon", {"value": 5}, 404, "status/position"),
        ("drives/call/stop", None, 404, "no device"),
        ("drive/call/move_absolute", None, 400, "needs position"),
        ("drive/call/move_absolute", {"arguments": 5}, 400, "object or an array"),
        ("drive/call/move_absolute", b'{"arguments": {"position": 1, "position": 900}}', 400, "twice"),
        ("drive/values", None, 405, "method"),
    ],
)
def test_a_wrong_command_names_its_fault(engineer, path, body, status, words):
    code, reply = engineer.request("POST", f"/devices/{path}", body)
    assert (code, reply["result"]) == (status, "invalid") and words in reply["message"], reply


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/devices/drive/values?points=status/sped", 404, "status/speed"),
        ("/devices/drive/values?frsh=true", 400, "frsh"),
        ("/devices/%FF", 400, "UTF-8"),
        ("/stream?devices=other", 404, "no device"),
        ("/stream?points=nothing", 404, "no point"),
        ("/stream?interval_ms=0", 400, "from 10"),
        ("/lines/bos/trace", 404, "no line"),
        ("/nothing", 404, "openapi.json"),
    ],
)
def test_a_wrong_question_names_its_fault(engineer, path, status, words):
    code, reply = engineer.request("GET", path)
    assert code == status and words in reply["message"], reply


def test_the_root_selects_every_point(engineer):
    whole, root = (engineer.get(f"/devices/drive/values{query}")["values"] for query in ("", "?points=/"))
    assert "status/position" in root and root.keys() == whole.keys()


@pytest.mark.parametrize("body", [None, b"{", {"timeout_ms": 0}, {"arguments": [1]}])
def test_a_stop_counts_whatever_its_body(engineer, body):
    assert engineer.request("POST", "/devices/drive/call/stop", body)[1]["result"] == "ok"


def test_a_stream_follows_silence_and_reloads(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator), users=users())
    api = Api(gateway.url, "engineer")
    with api.stream("/stream?points=status/position") as stream, api.stream("/lines/bus/trace") as trace:
        stream.until("values", lambda news: news["values"]["status/position"]["quality"] == "good")
        simulator.obey("1 dead")
        gone = stream.until("values", lambda news: news["state"] == "offline")
        assert gone["reason"] and gone["values"]["status/position"]["quality"] == "bad"
        assert trace.until("frame", lambda frame: frame["kind"] == "lost")["text"] == "no reply"
        assert api.request("GET", "/devices/drive/values?fresh=true")[0] == 503
        assert api.call("drive", "enable")["result"] == "offline"

        simulator.obey("1 alive")
        gateway.config["lines"]["bus"]["timeout"] = "600ms"
        gateway.reload()
        assert stream.until("removed") == {"device": "drive", "replaced": True}
        assert stream.until("values")["first"]
        trace.until("frame", lambda frame: frame["kind"] == "reply")

        del gateway.config["users"]["engineer"]
        gateway.reload()
        with pytest.raises(AssertionError, match="has ended"):
            stream.until("never")


def test_a_secret_reaches_neither_the_trace_nor_the_values(site):
    simulator = site.simulator("sna-ag05")
    api = Api(site.gateway(**one_drive(simulator), users=users()).url, "engineer")
    pin, frames = (54321).to_bytes(4, "big"), []
    with api.stream("/lines/bus/trace") as trace:
        assert api.set("drive", "parameters/keys/pin", 54321)["result"] == "ok"
        trace.until("frame", lambda frame: frames.append(frame) or frame["hex"] is None)
        trace.until("frame", lambda frame: frames.append(frame) or len(frames) > 30)
    assert pin in b"".join(simulator.requests())
    assert not any(pin in bytes.fromhex(frame["hex"] or "") or "54321" in frame["text"] for frame in frames)
    assert api.value("drive", "parameters/keys/pin") is None
