"""Mosquitto."""

import shutil
from pathlib import Path

from .process import Process, free_port, is_listening


class Broker(Process):
    """A broker with a plain, anonymous listener. `extra` is added to its configuration."""

    def __init__(self, folder: Path, extra: str = "") -> None:
        self.port = free_port()
        super().__init__(folder / f"mosquitto-{self.port}.log")
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.file = folder / f"mosquitto-{self.port}.conf"
        # Started by root, it would become a user that cannot read the test's files.
        self.file.write_text(
            "per_listener_settings true\nuser root\nset_tcp_nodelay true\nmax_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{extra}\n"
        )

    def start(self) -> None:
        self.spawn([shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", self.file])
        self.while_alive(lambda: is_listening(self.port), "Mosquitto listens")
