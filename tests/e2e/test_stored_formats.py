"""What an earlier version stored opens whole. A fixture is never rewritten; a new format adds one."""

import shutil
import tomllib

from harness.api import Api
from harness.gateway import Gateway
from harness.opcua import secure_section
from harness.process import ROOT, drivegate, until

SITE = ROOT / "tests/fixtures/site-format-1"
EPOCH = 3972071901525108
STOP = bytes.fromhex("01 06 201E 0009")


def test_the_configuration_of_format_1_is_accepted_as_it_is():
    checked = drivegate("check", "-c", SITE / "drivegate.toml")
    assert (checked.returncode, checked.stderr) == (0, "")


def test_a_data_dir_of_format_1_opens_whole(site):
    simulator, broker = site.simulator(), site.broker()
    mqtt, host = site.mqtt(broker), site.sparkplug(broker)
    config = tomllib.loads((SITE / "drivegate.toml").read_text())
    config["lines"]["bus"]["port"] = simulator.port
    config["mqtt"]["url"] = config["sparkplug"]["url"] = broker.url
    gateway = Gateway(site.folder / "old", {**config, "http": {}, "opcua": secure_section(site.folder)})
    shutil.copytree(SITE / "data", gateway.data_dir)
    site.own(gateway)
    gateway.start()
    api = Api(gateway.url, "engineer")

    assert simulator.requests()[0].startswith(STOP), "the jog that was running is stopped first"
    entries = api.get("/journal?oldest_first=true&limit=4")["entries"]
    assert [entry["kind"] for entry in entries] == ["parameter_changed", "command", "command", "alarm_raised"]
    assert [entry["text"] for entry in entries[2:]] == ["move_absolute(position=42)", "Overspeed"]
    mqtt.point("drive/alarms/history/0/code", 3)
    past = api.get("/devices/drive/history?point=status/position&from=2026-01-01T00:00:00Z")["values"]
    assert 42 in [sample["value"] for sample in past]

    for topic in ("drive/telemetry", "drive/event"):
        until(lambda topic=topic: len(mqtt.all(topic)) >= 5)
        numbers = [(int(message["epoch"]), message["seq"]) for message in mqtt.all(topic)[:5]]
        assert numbers == [(EPOCH, seq) for seq in range(1, 6)], "four were waiting, and the count goes on"
    assert mqtt.all("drive/telemetry")[3]["values"]["status/position"] == 42
    until(lambda: 42 in [metric["value"] for metric in host.reports("status/position", historical=True)])
    assert "damaged" not in gateway.log
