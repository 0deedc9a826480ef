"""A step of the wall clock, made by libfaketime."""

import glob
from datetime import UTC, datetime

import pytest

from harness.process import until
from harness.site import one_drive


@pytest.mark.parametrize("days", [-400, 400])
def test_a_step_disturbs_no_schedule_lease_or_timeout(site, days):
    [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    offset = site.folder / "offset"
    offset.write_text("+0d")
    env = {
        "LD_PRELOAD": library,
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    simulator, broker = site.simulator(), site.broker()
    gateway = site.gateway(**one_drive(simulator), mqtt={"url": broker.url, "role": "operator"}, env=env)
    mqtt = site.mqtt(broker)
    until(lambda: mqtt.latest("drive/online"))
    stepped = site.folder / "stepped"
    stepped.write_text(f"{days:+}d")
    stepped.replace(offset)

    def days_off():
        mqtt.call("drive", "jog", direction=1)
        stamp = datetime.fromisoformat(mqtt.point("drive/status/position")["timestamp"])
        return round((stamp - datetime.now(UTC)).total_seconds() / 86400)

    until(lambda: days_off() == days, "the step comes while a jog is held")
    mqtt.point("drive/status/moving", False)
    assert mqtt.call("drive", "move_absolute", position=7)["result"] == "ok"
    mqtt.point("drive/status/position", 7)
    until(lambda: mqtt.latest("drive/telemetry")["values"]["status/position"] == 7)
    assert "offline" not in gateway.log
    assert gateway.metric("drivegate_mqtt_connects_total") == 1
    simulator.obey("1 dead")
    gateway.until_metric(0, "drivegate_device_up")
