"""Point topics and commands, against Mosquitto."""

from harness.process import until
from harness.site import one_drive


def test_smoke(site):
    broker = site.broker()
    client = site.mqtt(broker)
    gateway = site.gateway(**one_drive(site.simulator()), mqtt={"url": broker.url, "role": "engineer"})
    until(lambda: client.latest("online"))
    print(client.point("drive/status/position"), client.call("drive", "enable"))
    assert client.call("drive", "stop")["result"] == "ok"
    gateway.stop()
    until(lambda: client.latest("online") is False)
