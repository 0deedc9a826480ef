"""Each limit refuses cleanly, and bad bytes end only their own connection."""

import hashlib
import random
import re
import socket
import struct
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from harness.opcua import node_id, open_section, trusted
from harness.process import PATIENCE, until
from harness.site import one_drive

POSITION = "drive/status/position"
NO_SECURITY = b"http://opcfoundation.org/UA/SecurityPolicy#None"
MIB = 1 << 20


@pytest.fixture
def gateway(site):
    """A gateway whose first client must be served to the end, whatever the others do."""
    gateway = site.gateway(**one_drive(site.simulator()), opcua=open_section(site.folder))
    bystander = site.opcua(gateway)
    yield gateway
    assert bystander.read(POSITION, max_age=0) == 0


def frame(kind, body):
    return kind + struct.pack("<I", 8 + len(body)) + body


def string(content):
    return struct.pack("<i", len(content)) + content


class Raw:
    """A connection that the test feeds by hand."""

    def __init__(self, site, gateway):
        host, port = gateway.config["opcua"]["listen"].split(":")
        self.socket = site.enter_context(socket.create_connection((host, int(port)), PATIENCE))
        self.input = site.enter_context(self.socket.makefile("rb"))
        self.sequence = 1

    def exchange(self, data):
        """The kind of the frame that answers, or the status of an error frame, and its body."""
        self.socket.sendall(data)
        kind, length = struct.unpack("<3sxI", self.input.read(8))
        body = self.input.read(length - 8)
        return ua.StatusCode(
            int.from_bytes(body[:4], "little")
        ).name if kind == b"ERR" else kind.decode(), body

    def hello(self):
        return self.exchange(frame(b"HELF", struct.pack("<5I", 0, 65535, 65535, 0, 0) + string(b"")))[0]

    def open(self):
        assert self.hello() == "ACK"
        request = ua.OpenSecureChannelRequest()
        request.Parameters.SecurityMode = ua.MessageSecurityMode.None_
        header = bytes(4) + string(NO_SECURITY) + 2 * string(b"") + struct.pack("<2I", 1, 1)
        self.channel = self.exchange(frame(b"OPNF", header + struct_to_binary(request)))[1][:4]
        return self

    def chunk(self, body, flag=b"F"):
        self.sequence += 1
        return frame(b"MSG" + flag, self.channel + struct.pack("<3I", 1, self.sequence, 9) + body)

    def chunks(self, body, last=b"F"):
        *pieces, end = (body[start : start + 65_000] for start in range(0, len(body), 65_000))
        return b"".join([*(self.chunk(piece, b"C") for piece in pieces), self.chunk(end, last)])

    def log_in(self):
        answer = self.exchange(self.chunk(struct_to_binary(ua.CreateSessionRequest())))[1]
        session = struct_from_binary(ua.CreateSessionResponse, Buffer(answer[16:])).Parameters
        self.header = ua.RequestHeader(session.AuthenticationToken)
        assert self.ask(ua.ActivateSessionRequest()) == "Good"
        return self

    def ask(self, request, size=0):
        """The status of the response or the error frame. The request is padded to `size` bytes."""
        request.RequestHeader = self.header
        kind, answer = self.exchange(self.chunks(struct_to_binary(request).ljust(size, b"\0")))
        if kind != "MSG":
            return kind
        return struct_from_binary(ua.ResponseHeader, Buffer(answer[20:])).ServiceResult.name

    def close(self):
        self.input.close()
        self.socket.close()


def test_connections_beyond_the_limit_are_told_so(site, gateway):
    others = [Raw(site, gateway) for _ in range(199)]
    assert {other.hello() for other in others} == {"ACK"}
    assert Raw(site, gateway).hello() == "BadTcpServerTooBusy"
    others[0].close()
    until(lambda: Raw(site, gateway).hello() == "ACK")


def test_sessions_beyond_the_limit_are_refused_but_abandoned_ones_make_room(site, gateway):
    client = site.opcua(gateway)

    async def another_session():
        await client.client.create_session()
        await client.client.activate_session()

    for _ in range(98):
        client.run(another_session())
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        site.opcua(gateway)
    client.close()
    gateway.until_metric(1, "drivegate_opcua_sessions")
    for _ in range(3):
        assert site.opcua(gateway).until(POSITION)


def test_two_clients_that_log_in_at_the_limit_do_not_evict_each_other(site, gateway):
    gone, first, second = (site.opcua(gateway) for _ in range(3))
    for _ in range(96):
        gone.run(gone.client.create_session())
        gone.run(gone.client.activate_session())
    gone.close()
    gateway.until_metric(3, "drivegate_opcua_sessions")
    for _ in range(2):
        for client in (first, second):
            client.run(client.client.create_session())
        for client in (first, second):
            client.run(client.client.activate_session())
    assert first.until(POSITION) and second.until(POSITION)


def test_subscriptions_and_operations_beyond_the_limit_are_refused(site, gateway):
    client = site.opcua(gateway)
    for _ in range(100):
        client.subscribe(period_ms=60_000)
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        client.subscribe()
    write = ua.WriteValue(node_id("drive/commands/stop"), ua.AttributeIds.Value, Value=ua.DataValue(True))
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        client.run(client.client.uaclient.write(ua.WriteParameters([write] * 10_001)))
    assert client.read("drive/commands/last_result") == ""


def reading(node, times=1):
    wanted = [ua.ReadValueId(ua.NodeId(node), ua.AttributeIds.Value)] * times
    return ua.ReadRequest(Parameters=ua.ReadParameters(NodesToRead=wanted))


def test_a_message_has_at_most_64_mib_each_way(site, gateway):
    client, schema = Raw(site, gateway).open().log_in(), ua.ObjectIds.OpcUa_BinarySchema
    too_many = 64 * MIB // len(site.opcua(gateway).read(ua.NodeId(schema))) + 1
    assert client.ask(reading(schema, too_many)) == "BadResponseTooLarge"
    small = reading(ua.ObjectIds.Server_ServiceLevel)
    assert [client.ask(small, 64 * MIB + more) for more in (0, 1)] == ["Good", "BadRequestTooLarge"]


def test_a_large_message_is_given_back_once_it_is_answered_or_its_client_has_gone(site, gateway):
    def held():
        status = Path(f"/proc/{gateway.pid}/status").read_text()
        return sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s+(\d+)", status))) * 1024

    stays, goes = (Raw(site, gateway).open().log_in() for _ in range(2))
    halfway = held() + 32 * MIB
    goes.socket.sendall(goes.chunks(bytes(64 * MIB), last=b"C"))
    until(lambda: held() > halfway, "half a message in memory")
    goes.close()
    until(lambda: held() < halfway, "the unfinished message's memory")
    assert stays.ask(reading(ua.ObjectIds.Server_ServiceLevel), 64 * MIB) == "Good"
    until(lambda: held() < halfway, "the answered message's memory")


def test_bad_frames_get_an_error_that_names_the_fault(site, gateway):
    assert Raw(site, gateway).exchange(b"GET / HTTP/1.1\r\n\r\n")[0] == "BadTcpMessageTypeInvalid"
    assert Raw(site, gateway).exchange(b"HELF\xff\xff\xff\x7f")[0] == "BadTcpMessageTooLarge"
    endless = Raw(site, gateway).open()
    assert endless.exchange(endless.chunks(bytes(180_000), last=b"C"))[0] == "BadRequestTooLarge"
    repeater = Raw(site, gateway).open()
    request = repeater.chunk(struct_to_binary(ua.GetEndpointsRequest()))
    assert [repeater.exchange(request)[0] for _ in range(2)] == ["MSG", "BadSequenceNumberInvalid"]


def test_a_request_without_a_session_is_refused(site, gateway):
    guest, request = Raw(site, gateway).open(), ua.CallRequest()
    request.Parameters.MethodsToCall = [ua.CallMethodRequest(node_id("drive"), node_id("drive/call/enable"))]
    assert (
        struct.pack("<I", ua.StatusCodes.BadSessionIdInvalid)
        in guest.exchange(guest.chunk(struct_to_binary(request)))[1]
    )


def test_encrypted_data_of_any_length_is_refused(site, gateway):
    client = trusted(gateway).certificate.read_bytes()
    server = hashlib.sha1(gateway.config["opcua"]["certificate"].read_bytes()).digest()
    policy = NO_SECURITY.replace(b"None", b"Basic256Sha256")
    header = bytes(4) + string(policy) + string(client) + string(server)
    for length in (0, 1, 255, 256, 257, 60_000):
        guest = Raw(site, gateway)
        guest.hello()
        assert guest.exchange(frame(b"OPNF", header + bytes(length)))[0] == "BadSecurityChecksFailed"


def test_damaged_requests_are_answered(site, gateway):
    guest, chance = Raw(site, gateway).open(), random.Random(1)
    request = ua.ActivateSessionRequest()
    matrix = ua.Variant([[1, 2], [3, 4]], ua.VariantType.Int32)
    request.Parameters.UserIdentityToken = ua.WriteValue(node_id("x"), 13, "1:2", ua.DataValue(matrix))
    whole, header = struct_to_binary(request), 4 + len(struct_to_binary(request.RequestHeader))
    for _ in range(3000):
        damaged = bytearray(whole)
        for _ in range(chance.randint(1, 4)):
            damaged[chance.randrange(header, len(whole))] = chance.choice(
                [0, 0x7F, 0x80, 0xFF, chance.randrange(256)]
            )
        assert guest.exchange(guest.chunk(damaged))[0] == "MSG"
