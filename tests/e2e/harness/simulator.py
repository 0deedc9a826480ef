"""`drivegate simulate`."""

from pathlib import Path
from typing import Any

from .process import BINARY, Process

PROTOCOLS = {"st-servo-ntl": "modbus-rtu", "vpv": "vpv", "sna-ag05": "sikonetz5", "c-571s": "c-571s"}
# 0x010A of an ST-Servo, which is 4 from the factory; and 0x24 of an SNA-AG05, which is 720.
ZONE, INCH = "parameters/position/in_position_zone", "parameters/inching/distance"


class Simulator(Process):
    """Simulated drives on one line. `line` is that line's part of a configuration."""

    def __init__(
        self,
        folder: Path,
        name: str,
        profile: str,
        *flags: str,
        protocol: str = "",
        baud: int = 115200,
        records: bool = True,
    ) -> None:
        super().__init__(folder / f"{name}.log")
        self.profile = profile
        self.record = folder / f"{name}.wire"
        protocol = protocol or PROTOCOLS.get(profile, "modbus-rtu")
        baud = 57600 if protocol == "c-571s" else baud
        framing = {"vpv": "8N2", "c-571s": "7O1"}.get(protocol, "8N1")
        link = [] if "--tcp" in flags or protocol == "modbus-tcp" else ["--link", str(folder / f"{name}.tty")]
        settings = ["--protocol", protocol, "--baud", str(baud), "--framing", framing]
        record = ["--record", str(self.record)] if records else []
        self.spawn([BINARY, "simulate", profile, *settings, *record, *link, *flags])
        self.port = self.read_line()
        # A long timeout, so that a loaded machine does not pass for a silent drive.
        self.line: dict[str, Any] = {
            "port": self.port,
            "protocol": protocol,
            "baud": baud,
            "framing": framing,
            "timeout": "500ms",
        }

    def requests(self) -> list[bytes]:
        """All that the master has sent, in the pieces in which it came."""
        rows = (row.split(" ", 2) for row in self.record.read_text().split("\n")[:-1])
        return [bytes.fromhex(data) for _, direction, data in rows if direction == ">"]

    def modbus_writes(self) -> list[bytes]:
        """The Modbus RTU requests that are anything but a read of registers."""
        return [request for request in self.requests() if request[1] != 3]
