"""The OPC UA secure channel: key sizes, tokens, the server's chain, the Sign mode and reverse connections."""

import asyncio
import select
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from asyncua.common.connection import SecureConnection
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives

from harness import pki
from harness.gateway import PASSWORD, users
from harness.pki import SERVER_URI, Session, application, authority, rsa_key, store
from harness.process import PATIENCE, free_port, until
from harness.site import Site

POLICIES = ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
HOUR_MS = 3_600_000

# One worker takes the whole file, so that its keys and its gateway are made once.
pytestmark = pytest.mark.xdist_group("opcua_channel")


def start(site, server, *others, **keys):
    """A gateway, and a client that it trusts."""
    gateway = site.gateway(users=users(), opcua=pki.section(site.folder, server, *others, **keys))
    client = application("client")
    store(gateway, "trusted", client)
    return gateway, client


@pytest.fixture(scope="module")
def signing(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("channel")) as site:
        server = application("server", uri=SERVER_URI)
        yield server, *start(site, server, allow_sign=True)


@pytest.mark.parametrize(("server_bits", "client_bits"), [(2048, 3072), (3072, 4096), (4096, 2048)])
def test_the_keys_of_the_two_sides_may_differ_in_size(site, server_bits, client_bits):
    def key(bits):
        return rsa_key(SERVER_URI) if bits == 2048 else rsa_key("long", bits)

    server = application("server", key=key(server_bits), uri=SERVER_URI)
    client = application("client", key=key(client_bits))
    gateway, _ = start(site, server)
    store(gateway, "trusted", client)
    for policy in POLICIES:
        with Session(gateway.opcua_url, server, client, policy=policy) as session:
            assert [session.status, session.renew(), session.read()] == ["Good"] * 3, policy


@pytest.mark.parametrize("has_expired", [False, True])
def test_a_reply_comes_under_the_former_token_only_while_that_lasts(signing, monkeypatch, has_expired):
    server, gateway, client = signing
    with Session(gateway.opcua_url, server, client) as session:
        for lifetime_ms in (1000 if has_expired else HOUR_MS, HOUR_MS):
            session.client.secure_channel_timeout = lifetime_ms
            assert [session.read(), session.renew()] == ["Good", "Good"]
        connection = session.client.uaclient.protocol._connection
        former, new = connection.security_token, connection.next_security_token
        used, check = [], connection._check_sym_header

        def note_the_token(header):
            used.append(header.TokenId)
            connection.next_security_token = new
            check(header)

        # The client learns of the new token only with the reply, so the gateway has not seen it used.
        connection.next_security_token = ua.ChannelSecurityToken()
        monkeypatch.setattr(connection, "_check_sym_header", note_the_token)
        if has_expired:
            expiry = former.CreatedAt + timedelta(milliseconds=former.RevisedLifetime)
            until(lambda: datetime.now(UTC) > expiry)
        assert [session.read(), session.read()] == ["Good", "Good"]
        assert used == [(new if has_expired else former).TokenId, new.TokenId]


def test_the_servers_chain_is_sent_in_order_and_as_it_came(site, monkeypatch):
    root = authority("root")
    line = authority("line", root, key=rsa_key("line"))
    server = application("server", line, uri=SERVER_URI).loosely_encoded(line)
    gateway, client = start(site, server, root, authority("unrelated"), line)
    chain = server.der + line.der + root.der
    assert {each.ServerCertificate for each in pki.endpoints(gateway.opcua_url)} == {chain}

    headers, receive = [], SecureConnection.receive_from_header_and_body

    def note_the_header(connection, header, body):
        if header.MessageType == ua.MessageType.SecureOpen:
            rest = body.copy()
            headers.append([Primitives.Bytes.unpack(rest) for _ in range(3)][1:])
        return receive(connection, header, body)

    monkeypatch.setattr(SecureConnection, "receive_from_header_and_body", note_the_header)
    loose = application("loose").loosely_encoded()
    store(gateway, "trusted", loose)
    assert pki.outcome(gateway.opcua_url, server, loose) == "Good"
    assert headers == [[chain, bytes.fromhex(loose.thumbprint)]]

    assert pki.outcome(gateway.opcua_url, server, client, mode="Sign") == "BadSecurityModeRejected"
    gateway.until_logged("Sign needs `allow_sign`")


def test_the_sign_mode_is_an_option_that_ranks_below_encryption(signing):
    server, gateway, client = signing
    ranked = sorted(pki.endpoints(gateway.opcua_url), key=lambda each: each.SecurityLevel)
    assert [each.SecurityMode.name for each in ranked] == 3 * ["Sign"] + 3 * ["SignAndEncrypt"]
    for policy in POLICIES:
        with Session(gateway.opcua_url, server, client, policy=policy, mode="Sign") as session:
            assert [session.status, session.renew(), session.read()] == ["Good"] * 3, policy
    assert (
        pki.outcome(gateway.opcua_url, server, application("stranger"), mode="Sign")
        == "BadCertificateUntrusted"
    )


def test_a_password_must_be_encrypted_where_the_channel_is_only_signed(signing, monkeypatch):
    server, gateway, client = signing

    def log_in(mode):
        return pki.outcome(gateway.opcua_url, server, client, mode=mode, user="viewer")

    def in_the_clear(_, parameters, user, password):
        parameters.UserIdentityToken = ua.UserNameIdentityToken("username", user, password.encode())

    assert log_in("Sign") == "Good"
    monkeypatch.setattr(Client, "_add_user_auth", in_the_clear)
    assert [log_in("Sign"), log_in("SignAndEncrypt")] == ["BadIdentityTokenInvalid", "Good"]
    assert PASSWORD not in gateway.log


def test_a_deeply_nested_request_before_a_login_is_refused(signing, monkeypatch):
    server, gateway, client = signing

    def nested(token_type, content):
        request = ua.ActivateSessionRequest()
        request.Parameters.UserIdentityToken = ua.ExtensionObject(ua.NodeId(token_type), content)
        return request

    async def send(request):
        guest = Client(gateway.opcua_url, timeout=PATIENCE)
        await guest.connect_sessionless()
        try:
            await guest.uaclient.protocol.send_request(request, PATIENCE)
        finally:
            guest.disconnect_socket()

    ids = ua.ObjectIds
    for request in (
        # A Variant in a DataValue in a Variant, and so on; and a DiagnosticInfo within each DiagnosticInfo.
        nested(ids.LiteralOperand_Encoding_DefaultBinary, b"\x17\x01" * 60_000 + b"\0"),
        nested(ids.LiteralOperand_Encoding_DefaultBinary, b"\x19" + b"\x40" * 120_000 + b"\0"),
    ):
        with pytest.raises(ua.uaerrors.BadDecodingError):
            asyncio.run(send(request))
    # A structure that the server has no use for is not looked into, so this one gets as far as its session.
    with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
        asyncio.run(
            send(nested(ids.StatusResult_Encoding_DefaultBinary, bytes(4) + b"\x40" * 120_000 + b"\0"))
        )
    assert pki.outcome(gateway.opcua_url, server, client) == "Good"


def relay(door, dialled):
    """Joins the next client of `door` to a connection that the gateway has made, until either hangs up."""
    with door.accept()[0] as client:
        other = {client: dialled, dialled: client}
        while ready := select.select(other, [], [], PATIENCE)[0]:
            if not (data := ready[0].recv(65536)):
                return
            other[ready[0]].sendall(data)


def test_the_gateway_dials_a_client_and_dials_again_after_its_restart(site):
    server, port = application("server", uri=SERVER_URI), free_port()
    dial = f"opc.tcp://127.0.0.1:{port}"
    gateway, client = start(site, server, reverse_connect=[dial], hostnames=["cell.example"])
    own_url = gateway.opcua_url.replace("127.0.0.1", "cell.example")

    def listen(port):
        listener = socket.create_server(("127.0.0.1", port))
        listener.settimeout(PATIENCE)
        return listener

    def outcome_through(listener, holder):
        with listener.accept()[0] as dialled, listen(0) as door, ThreadPoolExecutor() as pool:
            kind, length = struct.unpack("<4sI", dialled.recv(8, socket.MSG_WAITALL))
            hello = Buffer(dialled.recv(length - 8, socket.MSG_WAITALL))
            assert [kind, *(Primitives.String.unpack(hello) for _ in range(2))] == [
                b"RHEF",
                SERVER_URI,
                own_url,
            ]
            pool.submit(relay, door, dialled)
            return pki.outcome(f"opc.tcp://127.0.0.1:{door.getsockname()[1]}", server, holder)

    gateway.until_logged(f"cannot reach the OPC UA client {dial}")
    with listen(port) as listener:
        assert outcome_through(listener, application("stranger")) == "BadCertificateUntrusted"
        assert outcome_through(listener, client) == "Good"
        listener.accept()[0].close()
    with listen(port) as listener:
        assert outcome_through(listener, client) == "Good"
    assert pki.outcome(gateway.opcua_url, server, client) == "Good"
