"""A step of the wall clock."""

from datetime import UTC, datetime, timedelta

import pytest

from harness.clock import Clock
from harness.process import until
from harness.site import one_drive


@pytest.mark.parametrize("days", [-400, 400])
def test_a_step_disturbs_no_schedule_lease_or_timeout(site, days):
    simulator, broker, clock = site.simulator(), site.broker(), Clock(site.folder)
    settings = {"url": broker.url, "role": "operator"}
    gateway = site.gateway(**one_drive(simulator), mqtt=settings, env=clock.env)
    mqtt = site.mqtt(broker)
    until(lambda: mqtt.latest("drive/online"))
    clock.set(timedelta(days=days))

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
