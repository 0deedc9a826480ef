"""A motion command that has grown old starts nothing, on any interface, wherever it was held up."""

import threading
import time

import pytest

from harness.interfaces import INTERFACES, Plant, frozen
from harness.motor import CONTROL
from harness.process import PATIENCE, until

# Just past the age limits: 2 s, and 1 s for a jog.
TOO_LATE, TOO_LATE_FOR_A_JOG = 2.3, 1.3


def test_a_move_frozen_after_its_first_read_does_not_start(site):
    plant = Plant(site)
    waiting, may_answer = [], threading.Event()
    site.callback(may_answer.set)

    def hold(request):
        waiting.append(request)
        may_answer.wait(PATIENCE)

    for name, motor in plant.motors.items():
        motor.once(lambda request: request.reads(CONTROL), hold)
        plant.send(name, name, "home")
    until(lambda: len(waiting) == len(INTERFACES), "the first read of each move")
    with frozen(plant.gateway):
        may_answer.set()
        time.sleep(TOO_LATE)
    results = plant.results(1)
    assert plant.started() == []
    assert results == dict.fromkeys(INTERFACES, ["expired"])


def test_a_move_sent_to_a_frozen_gateway_expires(site):
    plant = Plant(site)
    kept_open = plant.connect()
    kept_open.ask("GET", "/session")
    assert kept_open.status() == 200
    with frozen(plant.gateway):
        kept_open.ask("POST", "/devices/http/call/home")
        for name in INTERFACES:
            plant.send(name, name, "move_velocity", speed=100)
        time.sleep(TOO_LATE)
    status, results = kept_open.status(), plant.results(1)
    assert plant.started() == []
    assert status == 504 and all(set(own) == {"expired"} for own in results.values()), results

    for name, motor in plant.motors.items():
        until(lambda name=name, motor=motor: motor.is_running or plant.send(name, name, "home"), "a new move")


def test_a_jog_sent_to_a_frozen_gateway_expires(site):
    plant = Plant(site)
    with frozen(plant.gateway):
        for name in INTERFACES:
            plant.send(name, name, "jog", direction=1)
        time.sleep(TOO_LATE_FOR_A_JOG)
    results = plant.results(1)
    assert plant.started() == []
    assert results == dict.fromkeys(INTERFACES, ["expired"])


@pytest.mark.parametrize("command_age", ["2s", "60s"])
def test_a_jog_that_a_link_held_up_does_not_start(site, command_age):
    plant = Plant(site, broker_keys={"command_age": command_age})
    with plant.stalled():
        for name in INTERFACES:
            plant.send(name, name, "jog", direction=1)
        time.sleep(TOO_LATE_FOR_A_JOG)
    results = plant.results(1)
    assert plant.started() == []
    # With few pings, the age of a jog cannot be known closely enough, and each is refused.
    verdicts = {"expired"} if command_age == "2s" else {"expired", "refused"}
    assert {result for (result,) in results.values()} <= verdicts, results

    def jogs_or_says_what_to_set(name):
        plant.send(name, name, "jog", direction=1)
        entries = plant.api.get(f"/journal?device={name}&kinds=command")["entries"]
        is_explained = command_age != "2s" and "command_age" in str(entries)
        return plant.motors[name].was_started or is_explained

    for name in INTERFACES:
        until(lambda name=name: jogs_or_says_what_to_set(name), f"a prompt jog over {name}")
