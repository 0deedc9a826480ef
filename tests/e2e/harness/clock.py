"""A false wall clock, made by libfaketime."""

import glob
from datetime import timedelta
from pathlib import Path


class Clock:
    """The wall clock of each process that is given `env`."""

    def __init__(self, folder: Path, ahead: timedelta = timedelta()) -> None:
        [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        self._file = folder / "clock"
        self.env = {
            "LD_PRELOAD": library,
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }
        self.set(ahead)

    def set(self, ahead: timedelta) -> None:
        # A running process must never read half a file.
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{ahead.total_seconds():+.0f}")
        draft.replace(self._file)
