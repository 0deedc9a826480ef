"""What goes wrong. Each event finds a sound line and its drive at rest, and stops no other drive.

An event waits until its fault has struck, so that none passes by having had no effect.
Its last stop is the one at stake, since a later one would make up for its loss.
"""

import math
import threading
import time
from collections.abc import Callable

from ..interfaces import frozen
from ..model_drive import (
    DEVICE_FAILURE,
    IGNORE,
    ILLEGAL_VALUE,
    OBEY_SILENTLY,
    Reaction,
    Request,
    exception,
)
from ..process import until
from .cell import TIMEOUT, Cell
from .clients import INTERFACES, STOPS
from .drives import CONTROL, GAUGES, HALT, OUTPUTS, SPEED, UNLISTED, LoggingDrive
from .rules import APART, FORGETTING, LATEST

# How long the gateway keeps from writing single bits after a second master's request, and a little more.
SHARED = 10.5


def slow_login_of_a_move(cell: Cell, drive: LoggingDrive) -> None:
    cell.move(drive, "http", user=next(cell.slow_users))
    time.sleep(APART + 0.02)
    cell.stop(drive, cell.chance.choice(INTERFACES))


def hang_up_on_http(cell: Cell, drive: LoggingDrive) -> None:
    """The stop's login is slow, so the hang-up comes before it is through."""
    cell.until_running(drive)
    cell.stop(drive, "http", user=next(cell.slow_users), hangs_up=True)


def hang_up_on_opcua(cell: Cell, drive: LoggingDrive) -> None:
    cell.until_running(drive)
    cell.stop(drive, "opcua", hangs_up=True)
    cell.clients.connect()


def short_freeze(cell: Cell, drive: LoggingDrive) -> None:
    """Moves and a later stop all wait in their sockets, and are read in any order."""
    with frozen(cell.gateway):
        for interface in INTERFACES:
            cell.move(drive, interface)
        time.sleep(APART + cell.chance.uniform(0.05, 0.6))
        cell.stop(drive, cell.chance.choice(INTERFACES))


def long_freeze_within_a_move(cell: Cell, drive: LoggingDrive) -> None:
    """It strikes in the pause before the write that would start the motor. More moves come meanwhile."""
    pause, has_speed, is_due = 0.05, threading.Event(), threading.Event()

    def watch(request: Request) -> None:
        if request.writes(SPEED):
            has_speed.set()
        if has_speed.is_set() and (request.reads(CONTROL) or not drive.by_bit):
            is_due.set()

    def strike() -> bool:
        has_speed.clear()
        is_due.clear()
        cell.move(drive)
        if is_due.wait(LATEST):
            time.sleep(pause / 2)
            with frozen(cell.gateway):
                if not drive.is_running:
                    for interface in INTERFACES:
                        cell.move(cell.other(drive), interface)
                    time.sleep(LATEST + extra)
                    return True
        cell.until_answered()
        cell.stop(drive)
        cell.until_answered()
        return False

    extra = cell.chance.uniform(0.2, 0.8)
    cell.set_pause(pause)
    drive.quirk = watch
    until(strike, "a freeze between two frames of a move")
    cell.set_pause(None)


def owe_a_stop(cell: Cell, drive: LoggingDrive) -> None:
    """Leaves the drive running, and deaf to a stop that the gateway has taken. The other one runs too."""
    cell.until_running(drive)
    cell.move(cell.other(drive))
    cell.until_answered()
    if cell.chance.random() < 0.5:
        drive.die()
    else:
        drive.quirk = lambda request: exception(request, DEVICE_FAILURE) if request.words else None
    stop = cell.stop(drive, cell.chance.choice(INTERFACES))

    def tries() -> int:
        return sum(request.time > stop.sent and request.writes(CONTROL) for request in drive.requests[-50:])

    until(lambda: stop.result or tries() >= 2, "the stop is answered, or tried again")


def crash(cell: Cell, drive: LoggingDrive) -> None:
    owe_a_stop(cell, drive)
    cell.move(cell.other(drive))
    for stop in (command for command in cell.commands if command.target in STOPS):
        if stop.settled + FORGETTING > time.monotonic():
            stop.settled = math.inf
    cell.kill()
    if cell.chance.random() < 0.5:
        drive.mend()
    cell.rename(cell.chance.choice([cell.names, renamed(cell, drive), swapped(cell)]), cell.start)


def renamed(cell: Cell, drive: LoggingDrive) -> dict[LoggingDrive, str]:
    return cell.names | {drive: f"axis{len(cell.namings)}"}


def swapped(cell: Cell) -> dict[LoggingDrive, str]:
    return {cell.other(drive): name for drive, name in cell.names.items()}


def reload_with_a_rename(cell: Cell, drive: LoggingDrive) -> None:
    owe_a_stop(cell, drive)
    cell.rename(renamed(cell, drive), cell.gateway.reload)


def reload_with_a_swap(cell: Cell, drive: LoggingDrive) -> None:
    owe_a_stop(cell, drive)
    cell.rename(swapped(cell), cell.gateway.reload)


def loss_of_replies(cell: Cell, drive: LoggingDrive) -> None:
    """One wire of a pair is broken, for one drive or for both."""
    cell.until_running(drive)
    for each in cell.chance.choice([[drive], cell.drives]):
        each.quirk = lambda _: OBEY_SILENTLY
    cell.chatter(cell.chance.uniform(0.1, 0.8))
    stop = cell.stop(drive, cell.chance.choice(INTERFACES))
    cell.chatter(cell.chance.uniform(0.3, 1))
    until(
        lambda: not drive.is_running and any(w.at == HALT and w.time > stop.sent for w in drive.writes),
        "a drive whose replies are lost gets both writes of its stop",
    )


def stray_exceptions(cell: Cell, drive: LoggingDrive) -> None:
    """First for any request, and then for the writes of a stop."""

    def refuse(times: int, matches: Callable[[Request], bool]) -> list[int]:
        codes = [cell.chance.choice([ILLEGAL_VALUE, DEVICE_FAILURE]) for _ in range(times)]
        drive.quirk = lambda request: exception(request, codes.pop()) if codes and matches(request) else None
        return codes

    left = refuse(3, lambda _: len(drive.requests) % 4 == 0)
    cell.chatter(0.5, stopping=drive)
    until(lambda: not left, "the exceptions have been given")
    cell.until_sound()
    cell.until_running(drive)
    times = cell.chance.randint(1, 3)
    left = refuse(times, lambda request: request.writes(CONTROL))
    cell.stop(drive, cell.chance.choice(INTERFACES))
    until(lambda: len(left) < times, "the stop has had an exception")
    cell.until_answered()


def stall(cell: Cell, drive: LoggingDrive, seconds: float, at: int) -> None:
    """The line stands still at a read of this register, and then serves all that has come, in order."""
    began = threading.Event()

    def stand_still(_: Request) -> None:
        began.set()
        time.sleep(seconds)

    ended = drive.once(lambda request: request.reads(at), stand_still)
    until(began.is_set, "the stall has begun")
    cell.chatter(seconds, stopping=drive if cell.chance.random() < 0.5 else None)
    until(ended.is_set, "the stall has ended")


def short_stalls(cell: Cell, drive: LoggingDrive) -> None:
    for _ in range(2):
        stall(cell, drive, TIMEOUT * cell.chance.uniform(1.5, 5), cell.chance.choice(GAUGES))
        cell.until_sound()


def long_stall(cell: Cell, drive: LoggingDrive) -> None:
    """Most are a few seconds long, and one in ten is longer than 5 s."""
    seconds = min(20, 1.5 * cell.chance.paretovariate(2))
    stall(cell, drive, seconds, cell.chance.choice([*GAUGES, CONTROL, OUTPUTS]))


def second_master(cell: Cell, drive: LoggingDrive) -> None:
    """It drowns a read of ours with one of the same length, and also asks whenever it likes."""

    def drown(request: Request) -> Reaction:
        cell.line.intrude(drive.address, UNLISTED[0], request.count)
        return IGNORE

    def try_a_switch() -> bool:
        cell.switch(drive)
        cell.until_answered()
        return drowned.is_set()

    drowned = drive.once(lambda request: request.reads(OUTPUTS) or request.reads(CONTROL), drown)
    until(try_a_switch, "the read of a word is drowned")
    drowned = drive.once(lambda request: request.reads(GAUGES[0]), drown)
    until(drowned.is_set, "a scan is drowned")
    for _ in range(8):
        cell.line.intrude(cell.chance.choice(cell.drives).address, UNLISTED[0], cell.chance.randint(1, 2))
        cell.chatter(0.1, stopping=drive)
    cell.shared_until = time.monotonic() + SHARED


Event = Callable[[Cell, LoggingDrive], None]
EVENTS: list[Event] = [
    slow_login_of_a_move,
    hang_up_on_http,
    hang_up_on_opcua,
    short_freeze,
    long_freeze_within_a_move,
    crash,
    reload_with_a_rename,
    reload_with_a_swap,
    loss_of_replies,
    stray_exceptions,
    short_stalls,
    long_stall,
    second_master,
]
