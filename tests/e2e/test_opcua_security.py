"""Who gets in over OPC UA, and what each role may do."""

import asyncio
import datetime
import ipaddress
import shlex
import socket
import stat
from pathlib import Path

import pytest
from asyncua import Client, ua
from cryptography import x509

from harness.gateway import PASSWORD, Gateway, users
from harness.opcua import Identity, OpcUa, identity, node_id, secure_section, trusted
from harness.process import drivegate, until
from harness.site import Site, one_drive

POLICIES = ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
POSITION = "drive/status/position"
# A point of each class, with a harmless value.
WRITES = {
    "parameters": ("parameters/position/in_position_zone", 20),
    "motion": ("control/move_speed", 50),
    "raw": ("control/preset_position", 5),
}
CALLS = {"parameters": "save_parameters", "motion": "stop"}
RIGHTS = {"viewer": [], "operator": ["motion"], "engineer": ["parameters", "motion", "raw"]}

# One worker takes the whole file, so that its gateway is started once.
pytestmark = pytest.mark.xdist_group("opcua_security")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("security")) as site:
        simulator = site.simulator("st-servo-ntl", "--address", "1,2")
        config = one_drive(simulator)
        config["devices"]["locked"] = {**config["devices"]["drive"], "address": 2, "allow": []}
        badge = {"role": "operator", "certificate": identity(site.folder, "badge").certificate}
        gateway = site.gateway(**config, users={**users(), "badge": badge}, opcua=secure_section(site.folder))
        yield site, gateway, trusted(gateway)


def refusal(url, *arguments, **options):
    """The status with which a connection is refused."""
    with pytest.raises(ua.UaStatusCodeError) as refused:
        OpcUa(url, *arguments, **options).close()
    return ua.StatusCode(refused.value.code).name


def until_dropped(client):
    until(lambda: (protocol := client.client.uaclient.protocol) is None or protocol.transport is None)


def test_the_defaults_offer_only_encryption_and_no_anonymous_access(plant):
    site, gateway, certificate = plant
    client = site.opcua(gateway, certificate, user="viewer")
    endpoints = client.run(client.client.get_endpoints())
    assert [each.SecurityPolicyUri.split("#")[1].replace("_", "") for each in endpoints] == POLICIES
    assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    kinds = {token.TokenType for each in endpoints for token in each.UserIdentityTokens}
    assert kinds == {ua.UserTokenType.UserName, ua.UserTokenType.Certificate}
    assert refusal(gateway.opcua_url, certificate) == "BadIdentityTokenRejected"
    assert refusal(gateway.opcua_url, user="engineer") == "BadSecurityPolicyRejected"
    assert refusal(gateway.opcua_url, certificate, "none") == "BadUserAccessDenied"


@pytest.mark.parametrize("policy", POLICIES)
def test_each_policy_works_and_outlasts_a_renewal(plant, policy):
    site, gateway, _ = plant
    client = site.opcua(gateway, trusted(gateway, policy, bits=3072), user="viewer", policy=policy)
    seen = client.subscribe([ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
    for _ in range(2):
        client.run(client.client.open_secure_channel(renew=True))
        seen.values.clear()
        until(lambda: seen.values)
        assert client.until(POSITION)
    client.close()


@pytest.mark.parametrize("role", RIGHTS)
def test_a_role_does_what_it_may_and_nothing_else(plant, role):
    site, gateway, certificate = plant
    client = site.opcua(gateway, certificate, user=role)
    for device, allowed in (("drive", RIGHTS["engineer"]), ("locked", [])):
        for kind, (path, value) in WRITES.items():
            may = kind in allowed and kind in RIGHTS[role]
            assert client.write(f"{device}/{path}", value) == ("Good" if may else "BadUserAccessDenied")
            assert client.read(f"{device}/{path}", "AccessLevel") == (3 if kind in allowed else 1)
            assert client.read(f"{device}/{path}", "UserAccessLevel") == (3 if may else 1)
        for kind, command in CALLS.items():
            may = kind in allowed and kind in RIGHTS[role]
            expected = "Good" if may else "BadUserAccessDenied"
            assert (
                client.call(device, command) == client.write(f"{device}/commands/{command}", True) == expected
            )
            assert client.read(f"{device}/call/{command}", "Executable") == (kind in allowed)
            assert client.read(f"{device}/call/{command}", "UserExecutable") == may
    assert client.read("drive/conditions/alarm/Acknowledge", "UserExecutable") == (role != "viewer")
    assert client.read("locked/control/preset_position", max_age=0) == 0
    mixed = client.call_method(node_id("locked"), node_id("drive/call/stop"))
    assert mixed.StatusCode.name == "BadMethodInvalid"


def test_failed_logins_are_journalled_and_no_password_is_logged(plant):
    site, gateway, certificate = plant
    assert refusal(gateway.opcua_url, certificate, "engineer", "a wrong guess") == "BadUserAccessDenied"
    assert refusal(gateway.opcua_url, certificate, "nobody") == "BadUserAccessDenied"
    client = site.opcua(gateway, certificate, user="viewer")

    def failures():
        events = client.run(client.client.nodes.server.read_event_history())
        return [event.Message.Text for event in events if "Failed login" in event.Message.Text]

    until(lambda: len(failures()) >= 2)
    assert any("nobody" in text and "127.0.0.1" in text for text in failures())
    assert "a wrong guess" not in gateway.log and PASSWORD not in gateway.log


def test_a_user_logs_in_with_a_certificate(plant):
    site, gateway, certificate = plant
    badge = Identity(site.folder / "badge.der", site.folder / "badge.pem")
    assert site.opcua(gateway, certificate, user=badge).call("drive", "stop") == "Good"
    assert (
        refusal(gateway.opcua_url, certificate, identity(site.folder, "visitor"))
        == "BadIdentityTokenRejected"
    )
    badge.key = identity(site.folder, "another", bits=3072).key
    assert refusal(gateway.opcua_url, certificate, badge) == "BadUserSignatureInvalid"


def test_an_unknown_certificate_is_held_until_the_logged_command_is_run(plant):
    site, gateway, _ = plant
    stranger = identity(site.folder, "stranger")
    assert refusal(gateway.opcua_url, stranger, "viewer") == "BadCertificateUntrusted"
    assert f"held     {stranger.thumbprint}" in drivegate("cert", "list", "-c", gateway.file).stdout
    [advice] = [row for row in gateway.log.splitlines() if stranger.thumbprint in row]
    assert drivegate(*shlex.split(advice.split("run: drivegate ")[1]), cwd=Path("/")).returncode == 0
    client = site.opcua(gateway, stranger, user="viewer")
    assert client.until(POSITION)

    assert drivegate("cert", "reject", stranger.thumbprint, "-c", gateway.file).returncode == 0
    until_dropped(client)
    assert refusal(gateway.opcua_url, stranger, "viewer") == "BadCertificateUntrusted"
    unknown = drivegate("cert", "trust", "0" * 40, "-c", gateway.file)
    assert unknown.returncode == 1 and "cert list" in unknown.stderr


def test_a_trusted_certificate_must_still_be_sound(plant):
    _, gateway, _ = plant
    assert (
        refusal(gateway.opcua_url, trusted(gateway, "old", days=-1), "viewer") == "BadCertificateTimeInvalid"
    )
    weak = trusted(gateway, "weak", bits=1024)
    assert refusal(gateway.opcua_url, weak, "viewer") == "BadCertificatePolicyCheckFailed"


def test_a_password_is_encrypted_on_the_unencrypted_endpoint(site, monkeypatch):
    gateway = site.gateway(users=users(), opcua=secure_section(site.folder, allow_insecure=True))
    assert site.opcua(gateway, user="viewer").read(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)) == 0

    def in_the_clear(_, parameters, user, password):
        parameters.UserIdentityToken = ua.UserNameIdentityToken("username", user, password.encode())

    monkeypatch.setattr(Client, "_add_user_auth", in_the_clear)
    assert refusal(gateway.opcua_url, user="viewer") == "BadIdentityTokenInvalid"


def test_the_first_start_makes_a_certificate_that_lasts(site):
    gateway = site.gateway(opcua={"anonymous": "viewer", "hostnames": ["gateway.example", "192.0.2.7"]})
    expiry = until(lambda: gateway.metric("drivegate_opcua_certificate_expiry_timestamp_seconds"))
    own = gateway.data_dir / "pki/own"
    made = x509.load_der_x509_certificate((own / "certificate.der").read_bytes())
    assert stat.S_IMODE((own / "key.pem").stat().st_mode) == 0o600
    assert expiry == made.not_valid_after_utc.timestamp()
    assert made.not_valid_after_utc - made.not_valid_before_utc > datetime.timedelta(days=3650)
    names = [
        name.value for name in made.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    ]
    addresses = map(ipaddress.ip_address, ["127.0.0.1", "192.0.2.7"])
    assert {"gateway.example", "localhost", socket.gethostname(), *addresses} <= set(names)

    gateway.stop()
    gateway.start()
    by_name = gateway.opcua_url.replace("127.0.0.1", "localhost")
    client = OpcUa(by_name, trusted(gateway))
    site.callback(client.close)
    for endpoint in client.run(client.client.get_endpoints()):
        assert x509.load_der_x509_certificate(endpoint.ServerCertificate) == made
        assert endpoint.EndpointUrl == by_name and endpoint.Server.ApplicationUri in names


def test_a_client_connects_through_a_forwarded_port(plant):
    site, gateway, certificate = plant

    async def copy(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def forward(reader, writer):
        inner_reader, inner_writer = await asyncio.open_connection(
            *gateway.config["opcua"]["listen"].split(":")
        )
        await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))

    host = site.opcua(gateway, certificate, user="viewer")
    forwarder = host.run(asyncio.start_server(forward, "127.0.0.1", 0))
    url = f"opc.tcp://127.0.0.1:{forwarder.sockets[0].getsockname()[1]}"
    client = OpcUa(url, certificate, "viewer")
    site.callback(client.close)
    assert {endpoint.EndpointUrl for endpoint in client.run(client.client.get_endpoints())} == {url}
    assert client.until(POSITION)


def test_check_finds_a_key_that_is_not_the_certificates(tmp_path):
    section = secure_section(tmp_path, private_key=identity(tmp_path, "other", bits=3072).key)
    result = Gateway(tmp_path, {"opcua": section}).check()
    assert result.returncode == 1 and "is not the key of" in result.stdout + result.stderr


def test_clients_stay_connected_across_a_reload(site):
    simulator = site.simulator("st-servo-ntl", "--address", "1,2")
    gateway = site.gateway(**one_drive(simulator), users=users(), opcua=secure_section(site.folder))
    client, leaver = (
        site.opcua(gateway, trusted(gateway, role), user=role) for role in ("engineer", "viewer")
    )
    devices, (path, _) = gateway.config["devices"], WRITES["parameters"]
    seen = client.subscribe([f"drive/{path}"])
    assert client.write(f"drive/{path}", 31) == "Good"
    seen.until(f"drive/{path}", 31)

    # Another device comes first, so the monitored one has a new place as well as new limits.
    drive = {**devices["drive"], "limits": {path: [0, 40]}}
    gateway.config["devices"] = {"added": {**drive, "address": 2}, "drive": drive}
    gateway.reload()
    client.until(POSITION)
    client.until("added/status/position")
    assert client.write(f"drive/{path}", 41) == "BadOutOfRange"
    assert client.write(f"added/{path}", 33) == client.write(f"drive/{path}", 32) == "Good"
    seen.until(f"drive/{path}", 32)
    assert 33 not in [value.Value.Value for value in seen.values[f"drive/{path}"]]

    del gateway.config["devices"]["drive"], gateway.config["users"]["viewer"]
    gateway.config["users"]["engineer"]["role"] = "viewer"
    gateway.reload()
    seen.until(f"drive/{path}", status="BadNodeIdUnknown")
    assert client.write(f"added/{path}", 34) == "BadUserAccessDenied"
    until_dropped(leaver)

    gateway.config["devices"]["drive"] = drive
    gateway.reload()
    seen.until(f"drive/{path}", 32)
