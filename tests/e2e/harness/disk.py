"""A small file system that can fill up or turn read-only, in a mount namespace of its own."""

import subprocess
from contextlib import suppress
from pathlib import Path

from .process import Process


class Disk(Process):
    """A program sees it at `folder` when `launcher` starts it. The test sees it at `outside`."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder.with_suffix(".log"))
        self.folder = folder
        folder.mkdir()
        hold = 'mount -t tmpfs -o size=8m,mode=700 disk "$0" && echo mounted && exec cat'
        self.spawn(["unshare", "--map-root-user", "--mount", "sh", "-c", hold, folder])
        self.read_line()
        self.launcher = ["nsenter", f"--target={self.pid}", "--user", "--mount", "--preserve-credentials"]
        self.outside = Path(f"/proc/{self.pid}/root{folder}")

    def remount(self, option: str) -> None:
        """`ro` or `rw`."""
        subprocess.run([*self.launcher, "mount", "-o", f"remount,bind,{option}", self.folder], check=True)

    def fill(self) -> None:
        with suppress(OSError), (self.outside / "filler").open("ab", buffering=0) as filler:
            while filler.write(bytes(4096)):
                pass

    def free(self) -> None:
        (self.outside / "filler").unlink()
