"""A simulated ST-Servo, called `drive`, seen through HTTP."""

from collections.abc import Mapping
from typing import Any

from .api import Api
from .gateway import users
from .site import Site, one_drive

# The input that would choose between the two control modes is unassigned.
SPEED_CONTROL = {"0x0502": 4, "0x0604": 0}
TORQUE_CONTROL = {**SPEED_CONTROL, "0x0503": 1}


class Servo:
    """`settings` are the drive's stored numbers by ref, and `keys` are the device's."""

    def __init__(self, site: Site, settings: Mapping[str, int] | None = None, **keys: Any) -> None:
        self.simulator = site.simulator()
        for ref, value in (settings or {}).items():
            self.simulator.obey(f"1 set {ref} {value}")
        self.gateway = site.gateway(**one_drive(self.simulator, poll_parameters="1h", **keys), users=users())
        self.api = Api(self.gateway.url, "engineer")

    def call(self, command: str, **arguments: object) -> Any:
        return self.api.call("drive", command, **arguments)

    def value(self, point: str) -> Any:
        return self.api.value("drive", point)
