"""Each drive family at work, through MQTT and through OPC UA."""

import signal

import pytest

from harness.process import until
from harness.remote import MqttRemote, OpcUaRemote
from harness.site import one_drive


@pytest.fixture(params=["mqtt", "opcua"])
def connect(request, site):
    """Starts a gateway for one simulated drive, and returns a client of it."""

    def connect(simulator, **device):
        if request.param == "mqtt":
            return MqttRemote(site, one_drive(simulator, **device))
        return OpcUaRemote(site, one_drive(simulator, **device))

    return connect


def test_an_st_servo_moves_faults_and_recovers(site, connect):
    simulator = site.simulator()
    drive = connect(simulator)
    assert drive.set("parameters/motion/top_speed", 20000.0) == "ok"
    assert drive.call("move_absolute", position=-2500) == "ok"
    drive.until("status/position", -2500)
    drive.until("status/moving", False)

    simulator.obey("1 alarm 3")
    drive.until("status/fault", True)
    drive.until("alarms/history/0/code", 3)
    assert drive.call("move_absolute", position=0) == "refused"
    assert drive.call("reset_fault") == "ok"
    drive.until("alarms/code", 0)
    drive.until("status/enabled", False)
    assert drive.call("enable") == drive.call("move_relative", distance=500) == "ok"
    drive.until("status/position", -2000)


@pytest.mark.parametrize("flags", [[], ["--swap-words"]], ids=["low word first", "high word first"])
def test_a_vpv_is_read_written_enabled_and_reset(site, connect, flags):
    simulator = site.simulator("vpv", *flags)
    simulator.obey("1 set P236 121501234")
    simulator.obey("1 set C021 -123456")
    simulator.obey("1 set C052 70000")
    drive = connect(simulator, limits={"P214": [10, 100000], "P236.5-7": [0, 200]})
    drive.until("status/position", -123456)
    drive.until("status/outputs/alm", False)
    drive.until("control/servo_on", False)
    drive.until("status/counters/operating_time", lambda seconds: seconds >= 70000)
    drive.until("info/drive/model", "VPV-VA-SIMULATED")
    drive.until("parameters/gain/0/notch_frequency", 1234)

    assert drive.set("parameters/gain/0/speed_gain", 70001) == "ok"
    drive.until("parameters/gain/0/speed_gain", 70001)
    assert drive.set("parameters/gain/0/notch_bandwidth", 77) == "ok"
    drive.until("parameters/gain/0/notch", 120771234)
    writes = sum(b"WW" in request for request in simulator.requests())
    assert drive.set("parameters/gain/0/notch_depth", 1) == "denied", "it has no known range"
    assert drive.set("parameters/gain/0/notch_bandwidth", 1000) == "invalid"
    assert sum(b"WW" in request for request in simulator.requests()) == writes > 0

    assert drive.call("enable") == "ok"
    drive.until("status/enabled", True)
    simulator.obey("1 alarm 6 2")
    drive.until("alarms/text", "CPU fault")
    drive.until("alarms/history/0/code", 6)
    drive.until("alarms/history/0/sub_code", 2)
    drive.until("alarms/history/0/time", bool)
    assert drive.call("reset_fault") == "ok"
    drive.until("status/fault", False)
    drive.until("alarms/code", 0)
    drive.until("status/enabled", False)
    drive.until("alarms/history/0/code", 6)


def test_an_sna_completes_moves_while_it_is_swept_and_after_a_fault(site, connect):
    simulator = site.simulator("sna-ag05")
    drive = connect(simulator, poll_parameters="0ms")

    def move(target):
        assert drive.call("move_absolute", position=target) == "ok"
        drive.until("status/position", target)
        drive.until("status/moving", False)

    assert drive.call("move_absolute", position=100) == "refused", "it is not enabled"
    assert drive.call("enable") == "ok"
    assert drive.call("move_absolute", position=9_999_999) == "invalid", "beyond the travel limits"
    assert drive.call("move_velocity", speed=5.0) == "refused", "the wrong mode"
    drive.until("status/position", 0)

    def sweeps():
        return sum(request[:3] == b"\x00\x01\x29" for request in simulator.requests())

    before = sweeps()
    move(400)
    move(-100)
    assert sweeps() > before + 2

    simulator.obey("1 alarm 0x0C")
    drive.until("status/fault", True)
    drive.until("alarms/history/0/code", 0x0C)
    assert drive.call("reset_fault") == "ok"
    drive.until("status/fault", False)
    assert drive.call("enable") == "ok"
    move(50)


PLC = 1


def test_a_c571s_stores_a_negative_target_and_hands_back_after_success_and_error(site, connect):
    simulator = site.simulator("c-571s")
    drive = connect(simulator)
    assert drive.call("set_index", axis=0, index=3, mode=1, target=-8388607) == "ok"
    assert b"@0191720003027FFFFF\r\n" in simulator.requests(), "the manual's own frame"
    assert drive.call("read_parameters") == "ok"
    drive.until("parameters/x/index_03/target", -8388607)
    drive.until("status/control", PLC)

    assert drive.set("parameters/x/index_03/high_speed", 1_000_000) == "refused"
    drive.until("status/control", PLC)
    simulator.obey("1 move")
    assert drive.call("read_parameters") == "refused"
    drive.until("status/control", PLC)


@pytest.mark.parametrize("ending", ["timeout", signal.SIGTERM, signal.SIGKILL])
def test_the_plc_gets_a_c571s_back_however_a_job_is_cut_short(site, ending):
    # Slow replies keep the job running until it is cut.
    simulator = site.simulator("c-571s", "--turnaround", "40ms")
    drive = MqttRemote(site, one_drive(simulator))
    drive.mqtt.publish("drive/call/read_parameters")
    until(lambda: any(request.startswith(b"@019181") for request in simulator.requests()))
    if ending == "timeout":
        simulator.obey("1 dead")
        assert until(lambda: drive.mqtt.latest("drive/reply"))["result"] == "offline"
        drive.gateway.until_metric(0, "drivegate_device_up")
        simulator.obey("1 alive")
        drive.gateway.until_metric(PLC, "drivegate_point_value", point="status/control")
        return
    drive.gateway.stop(ending)
    # A second gateway, which knows nothing of the job, tells who has control.
    witness = site.gateway(**one_drive(simulator, allow=[]))
    witness.until_metric(
        PLC if ending == signal.SIGTERM else 0, "drivegate_point_value", point="status/control"
    )
    witness.stop()
    drive.gateway.start()
    drive.gateway.until_metric(PLC, "drivegate_point_value", point="status/control")


def test_a_read_only_c571s_only_ever_gets_the_status_request(site, connect):
    simulator = site.simulator("c-571s")
    drive = connect(simulator, allow=[], poll_parameters="0ms")
    drive.until("status/control", PLC)
    assert drive.call("read_parameters") == "denied"
    assert drive.set("parameters/x/index_03/target", 1) == "denied"
    drive.glance("parameters/x/index_03/target")
    until(lambda: len(simulator.requests()) > 10)
    drive.gateway.stop()
    assert set(simulator.requests()) == {b"@019180\r\n"}
