"""Two pseudo-terminals joined back to back, for programs that each want to open a serial port."""

import os
import select
import threading
import tty


class NullModem:
    def __init__(self) -> None:
        self._pairs = [os.openpty(), os.openpty()]
        for _, end in self._pairs:
            tty.setraw(end)
        self.ports = [os.ttyname(end) for _, end in self._pairs]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def _carry(self) -> None:
        one, other = (master for master, _ in self._pairs)
        while not self._stopping.is_set():
            for master in select.select([one, other], [], [], 0.1)[0]:
                os.write(other if master == one else one, os.read(master, 4096))

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        for pair in self._pairs:
            for descriptor in pair:
                os.close(descriptor)
