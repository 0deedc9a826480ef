"""/metrics, /healthz and /readyz."""

import pytest

from harness.process import until
from harness.simulator import PROTOCOLS
from harness.site import one_drive


@pytest.mark.parametrize("profile", PROTOCOLS)
def test_metrics_follow_a_drive_that_falls_silent_and_returns(site, profile):
    simulator = site.simulator(profile)
    gateway = site.gateway(**one_drive(simulator))
    labels = {"line": "bus", "device": "drive"}
    assert gateway.get("/healthz")[0] == gateway.get("/readyz")[0] == 200
    assert gateway.metric("drivegate_line_up", line="bus") == 1
    assert gateway.metric("drivegate_line_busy_seconds_total", line="bus") > 0
    assert gateway.metric("drivegate_requests_total", result="ok", **labels) > 0
    assert gateway.metric("drivegate_request_duration_seconds_count", **labels) > 0
    assert gateway.metric("drivegate_poll_overruns_total", **labels) is not None
    until(lambda: gateway.metric("drivegate_point_value", device="drive") is not None)

    simulator.obey("1 dead")
    gateway.until_metric(0, "drivegate_device_up", **labels)
    assert gateway.metric("drivegate_point_value", device="drive") is None
    timeouts = gateway.metric("drivegate_requests_total", result="timeout", **labels)
    until(lambda: gateway.metric("drivegate_requests_total", result="timeout", **labels) >= timeouts + 2)
    assert gateway.get("/readyz")[0] == 200
    assert gateway.log.count("offline") == 1, "a lasting fault is logged once"

    simulator.obey("1 alive")
    gateway.until_metric(1, "drivegate_device_up", **labels)
    assert gateway.stop() == 0


def test_an_alarm_is_a_metric(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator))
    assert gateway.metric("drivegate_alarm_active", line="bus", device="drive") == 0
    simulator.obey("1 alarm 3")
    gateway.until_metric(1, "drivegate_alarm_active", line="bus", device="drive")
    assert gateway.metric("drivegate_point_value", device="drive", point="status/fault") == 1


def test_a_missing_port_is_named_and_retried_while_the_rest_runs(site):
    late, steady = site.simulator(), site.simulator()
    late.obey("unplug")
    device = {"profile": "st-servo-ntl", "address": 1}
    gateway = site.gateway(
        lines={"late": late.line, "steady": steady.line},
        devices={"a": {"line": "late", **device}, "b": {"line": "steady", **device}},
        online=False,
    )
    gateway.until_metric(1, "drivegate_device_up", device="b")
    gateway.until_logged(late.port, times=2)
    assert gateway.metric("drivegate_line_up", line="late") == 0
    until(lambda: gateway.get("/readyz")[0] == 200)
    late.obey("plug")
    gateway.until_metric(1, "drivegate_device_up", device="a")
