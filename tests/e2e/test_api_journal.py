"""The journal, acknowledgements and history through the JSON API."""

import pytest

from harness.api import Api
from harness.gateway import users
from harness.process import until
from harness.site import Site, one_drive


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("journal")) as site:
        simulator = site.simulator()
        yield simulator, site.gateway(**one_drive(simulator, history="1h"), users=users()).url


def entries(api, query):
    return api.get(f"/journal?{query}")["entries"]


def test_commands_are_listed_a_page_at_a_time(plant):
    api = Api(plant[1], "engineer")
    for value in (11, 12, 13):
        assert api.set("drive", "0x010A", value)["result"] == "ok"
    until(lambda: any(entry["text"].endswith("13") for entry in entries(api, "kinds=command")))
    page = api.get("/journal?kinds=command&device=drive&limit=2")
    newest, middle = page["entries"]
    (oldest,) = entries(api, f"kinds=command&limit=1&after={page['next']}")
    assert [entry["text"][-2:] for entry in (newest, middle, oldest)] == ["13", "12", "11"]
    assert (newest["user"], newest["source"], newest["result"]) == ("engineer", "http", "ok")
    assert entries(api, f"kinds=command&oldest_first=true&from={oldest['timestamp']}")[0] == oldest
    assert entries(api, "to=2001-01-01T09:00:00+09:00") == entries(api, "device=other") == []
    for query in ("kinds=alarm", "from=yesterday", "limit=0"):
        assert api.request("GET", f"/journal?{query}")[0] == 400


def test_a_failed_login_is_journalled_without_its_password(plant):
    assert Api(plant[1], "engineer", "hunter2").request("GET", "/session")[0] == 401
    (entry,) = until(lambda: entries(Api(plant[1]), "kinds=login_failed"))
    assert entry["user"] == "engineer" and "127.0.0.1" in entry["detail"] and "hunter2" not in str(entry)


def test_a_points_past_is_read_in_pages(plant):
    api = Api(plant[1], "engineer")
    history = "/devices/drive/history?point=status/enabled"
    until(lambda: api.get(history)["values"])
    assert api.call("drive", "enable")["result"] == api.call("drive", "disable")["result"] == "ok"
    # History takes a sample a second, so a change that is undone sooner may leave none.
    until(lambda: api.get(history)["values"][-1]["value"] is False)
    assert api.call("drive", "enable")["result"] == "ok"
    values = until(lambda: len(values := api.get(history)["values"]) > 1 and values[-1]["value"] and values)
    first = api.get(f"{history}&limit=1")
    assert first["values"] + api.get(f"{history}&limit=1&after={first['next']}")["values"] == values[:2]
    assert api.get(f"{history}&from=2200-01-01T00:00:00Z")["earlier"]["value"] is True
    assert api.request("GET", "/devices/drive/history?point=0x010A")[0] == 404


def test_an_operator_acknowledges_the_alarm_that_was_seen(plant):
    simulator, url = plant
    simulator.obey("1 alarm 3")
    (alarm,) = until(lambda: Api(url).get("/devices/drive")["conditions"])
    assert (alarm["condition"], alarm["code"], alarm["acknowledged"]) == ("alarm", 3, False)

    def acknowledge(user, entry=alarm["entry"], condition="alarm"):
        body = {"entry": entry, "comment": "seen"}
        return Api(url, user).request("POST", f"/devices/drive/acknowledge/{condition}", body)[0]

    assert (acknowledge(None), acknowledge("viewer")) == (401, 403)
    assert (acknowledge("operator", alarm["entry"] - 1), acknowledge("operator", condition="x")) == (409, 404)
    assert (acknowledge("operator"), acknowledge("operator")) == (200, 409)
    (entry,) = until(lambda: entries(Api(url), "kinds=acknowledged"))
    assert (entry["user"], entry["detail"]) == ("operator", "seen")
