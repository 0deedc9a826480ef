"""node-opcua as the client, with the certificate that the gateway makes. See node_opcua.mjs."""

import json
from pathlib import Path

from harness.gateway import PASSWORD, users
from harness.opcua import trusted
from harness.process import Process, points
from harness.site import one_drive


def test_node_opcua_does_a_scadas_work(site):
    simulator = site.simulator()
    gateway = site.gateway(**one_drive(simulator, history="1d"), users=users(), opcua={})
    certificate = trusted(gateway)
    settings = {
        "url": gateway.opcua_url,
        "folder": site.folder / "node-pki",
        "certificate": certificate.certificate,
        "key": certificate.key,
        "password": PASSWORD,
        "points": [point["path"] for point in points("st-servo-ntl")],
    }
    node = Process(site.folder / "node.log")
    site.own(node)

    def run(phase, policy):
        arguments = json.dumps({**settings, "policy": policy}, default=str)
        node.spawn(["node", Path(__file__).with_name("node_opcua.mjs"), phase, arguments])
        while (line := node.read_line()) != "done":
            if line == "raise":
                simulator.obey("1 alarm 3")
        node.stop()

    run("work", "Aes256_Sha256_RsaPss")
    assert gateway.stop() == 0
    gateway.start()
    run("remember", "Aes128_Sha256_RsaOaep")
