"""Who may use the API, from where, and how much of it."""

import ssl
from contextlib import ExitStack

import pytest

from harness.api import Api
from harness.authority import certify
from harness.gateway import Gateway, users
from harness.process import until
from harness.site import Site, one_drive

ZONE = "/devices/drive/set/0x010A"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("guards")) as site:
        http = {"anonymous": "engineer", "hosts": ["Cell.example.com"]}
        yield site.gateway(**one_drive(site.simulator()), users=users(), http=http)


def status_of(api, path, **headers):
    with api.open("GET", path, headers=headers) as response:
        return response.status


def test_a_write_needs_a_user_with_the_role(gateway):
    def write(api):
        return api.request("POST", ZONE, {"value": 99})[0]

    assert write(Api(gateway.url)) == 401
    assert write(Api(gateway.url, "engineer", "wrong")) == 401
    assert write(Api(gateway.url, "operator")) == 403
    assert Api(gateway.url).value("drive", "0x010A") != 99
    assert gateway.metric("drivegate_commands_total", source="http", result="denied") == 1
    assert Api(gateway.url).get("/session")["role"] == "viewer"
    assert Api(gateway.url, "none").request("GET", "/devices/drive")[0] == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "other.example", "Origin": "http://other.example"}, 421),
    ],
)
def test_another_sites_page_cannot_write(gateway, headers, status):
    api = Api(gateway.url, "engineer")
    assert api.request("POST", ZONE, {"value": 77}, headers)[0] == status
    assert api.value("drive", "0x010A") != 77


def test_its_own_pages_can_write_under_a_listed_name(gateway):
    own = {
        "Host": "cell.example.com:80",
        "Origin": "http://cell.example.com:80",
        "Sec-Fetch-Site": "same-origin",
    }
    assert Api(gateway.url, "engineer").request("POST", ZONE, {"value": 5}, own)[0] == 200


def test_a_stop_gets_through_when_every_stream_is_taken(gateway):
    api = Api(gateway.url, "operator")
    with ExitStack() as streams:
        for _ in range(64):
            streams.enter_context(api.stream("/stream?values=false"))
        assert api.request("GET", "/stream")[1]["result"] == "busy"
        assert api.call("drive", "stop")["result"] == "ok"
    until(lambda: status_of(api, "/api/v1/stream") == 200)


def test_a_closed_gateway_over_tls(site):
    files = certify(site.folder, "http")
    gateway = site.gateway(users=users(), http={"anonymous": "none", **files})
    tls = ssl.create_default_context(cafile=files["certificate"])
    nobody, viewer = Api(gateway.url, tls=tls), Api(gateway.url, "viewer", tls=tls)
    assert status_of(nobody, "/healthz", Host="any") == status_of(nobody, "/readyz") == 200
    assert status_of(nobody, "/metrics") == status_of(nobody, "/api/v1/status") == 401
    assert status_of(viewer, "/metrics", Host="any") == status_of(viewer, "/api/v1/status") == 200
    with viewer.stream("/stream") as stream:
        stream.until("heartbeat")
        assert gateway.stop() == 0
    assert "did not finish" not in gateway.log


def test_check_names_what_is_wrong_with_tls_and_hosts(tmp_path):
    one, other = certify(tmp_path, "one"), certify(tmp_path, "other")
    for http, words in [
        ({"certificate": one["certificate"]}, "http.private_key: is missing"),
        ({**one, "private_key": other["private_key"]}, "cannot be used with the certificate"),
        ({**one, "certificate": one["private_key"]}, "holds no certificate"),
        ({**one, "private_key": "absent.key"}, "absent.key cannot be read"),
        ({"hosts": ["https://cell"]}, "bare host names"),
    ]:
        checked = Gateway(tmp_path, {"http": http}).check()
        assert checked.returncode != 0 and words in checked.stdout + checked.stderr, checked


def test_pem_files_saved_on_windows_are_read(tmp_path):
    files = certify(tmp_path, "http")
    for file, encoding in zip(files.values(), ["utf-8-sig", "utf-16"], strict=True):
        file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert Gateway(tmp_path, {"http": files}).check().returncode == 0
