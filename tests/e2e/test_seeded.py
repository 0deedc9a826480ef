"""The safety rules hold along the whole path, under a random sequence of faults.

SEEDED_SEED picks the sequence, and SEEDED_SECONDS its length. It goes on until each kind of event has
happened. A seed repeats the events and their order, but not the machine's timing.
"""

import os
import time
from collections import Counter

import pytest

from harness.process import PATIENCE
from harness.seeded import rules
from harness.seeded.cell import Cell
from harness.seeded.clients import INTERFACES, MOVE
from harness.seeded.events import EVENTS, long_freeze_within_a_move

SEED = int(os.environ.get("SEEDED_SEED", 1))
SECONDS = float(os.environ.get("SEEDED_SECONDS", 45))


def sequence(cell):
    """Rounds of every event, each with its drive."""
    end, is_first_round = time.monotonic() + SECONDS, True
    while True:
        for event in cell.chance.sample(EVENTS, len(EVENTS)):
            if not is_first_round and time.monotonic() > end:
                return
            by_bit, by_word = cell.drives
            drive = cell.chance.choice(cell.drives)
            if is_first_round and event is long_freeze_within_a_move:
                drive = by_bit  # Only its moves have a read before their write.
            elif time.monotonic() < cell.shared_until:
                drive = by_word  # The other could not be started.
            yield event, drive
        is_first_round = False


def lost_stops(cell):
    return [lost for drive in cell.drives for lost in rules.lost_stops(drive, cell.commands, PATIENCE / 2)]


def stop(cell, drive, interface=""):
    cell.stop(drive, interface)
    cell.until_answered()
    assert not lost_stops(cell)


def start_and_stop(cell, drive):
    """One try on each interface, on a sound line. It leaves the drive at rest."""
    if drive.is_running:
        stop(cell, drive)
    for interface in INTERFACES:
        cell.move(drive, interface)
        cell.until_answered()
        stop(cell, drive, interface)


def breaches(cell, samples):
    for drive in cell.drives:
        yield from rules.wrong_motion(drive, cell.commands)
        yield from rules.stray_stops(drive, cell.commands)
        yield from rules.damaged_words(drive, cell.commands)
    yield from rules.false_values(samples, cell.namings)


def story(cell, since):
    """What was asked and what the drives stored, in order of time."""
    rows = [(command.sent, f"{command}: {command.result}") for command in cell.commands]
    for drive in cell.drives:
        rows += [(w.time, f"    {drive} {w.at:#04x}: {w.old:#06x} -> {w.new:#06x}") for w in drive.writes]
    return "\n".join(f"{at - since:7.3f} {text}" for at, text in sorted(rows) if at >= since)


@pytest.mark.timeout(SECONDS + 5 * PATIENCE)
def test_the_safety_rules_hold_under_a_random_sequence_of_faults(site):
    print(f"SEEDED_SEED={SEED} SEEDED_SECONDS={SECONDS:g}")
    cell = Cell(site, SEED)
    cell.until_settled()
    happened, values = [], 0
    for event, drive in sequence(cell):
        print(f"{event.__name__}, {drive}")
        began = time.monotonic()
        try:
            start_and_stop(cell, drive)
            event(cell, drive)
            cell.until_sound()
            if not (found := lost_stops(cell)):
                cell.until_settled()
            samples = list(cell.good_samples())
            found += breaches(cell, samples)
            assert not found, "\n".join([f"SEEDED_SEED={SEED}, {event.__name__}:", *dict.fromkeys(found)])
        except BaseException:
            print(story(cell, began))
            raise
        happened.append(event)
        values += len(samples)

    # A gateway that moved nothing and published nothing would break no rule.
    started = {write.speed for drive in cell.drives for write in drive.writes if write.starts}
    ran = Counter(each.interface for each in cell.commands if each.target == MOVE and each.value in started)
    print(f"{len(happened)} events, {values} good values, and these moves that ran: {dict(ran)}")
    assert set(happened) == set(EVENTS)
    assert all(ran[interface] >= len(happened) / 2 for interface in INTERFACES), ran
    assert values >= 20 * len(happened)
