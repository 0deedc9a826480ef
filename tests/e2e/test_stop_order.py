"""A stop counts on every interface: no earlier move runs after it, and no client can drop or hold it."""

import socket
import struct
import time
from pathlib import Path

import pytest
from asyncua import ua

from harness.api import Api
from harness.gateway import users
from harness.interfaces import INTERFACES, Connection, Plant, frozen, operator
from harness.model_drive import SerialLine, device
from harness.motor import CONTROL, RUN, Motor, motor_profile
from harness.opcua import open_section
from harness.process import until

STOP = "/devices/drive/call/stop"
WRONG_PASSWORD = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def test_a_move_that_waits_for_its_login_does_not_run_after_a_stop(site):
    newcomer = operator(passes=4)
    plant = Plant(site, more_users=dict.fromkeys(INTERFACES, newcomer))
    for name in INTERFACES:
        move = plant.connect(name)
        move.ask("POST", f"/devices/{name}/call/move_velocity", {"arguments": [100]})
        # A later request has been answered, so that one has arrived.
        plant.api.get("/session")
        plant.send(name, name, "quick_stop")
        move.status()
    plant.results(2)
    assert plant.running() == []


@pytest.mark.parametrize("command_age", ["2s", "60s"])
def test_a_move_that_a_link_held_up_does_not_run_after_a_stop(site, command_age):
    plant = Plant(site, broker_keys={"command_age": command_age})
    with plant.stalled():
        for name in INTERFACES:
            plant.send(name, name, "move_velocity", speed=100)
        time.sleep(0.3)
        assert [plant.api.call(name, "stop")["result"] for name in INTERFACES] == ["ok"] * 4
        time.sleep(0.1)
    results = plant.results(2)
    assert plant.started() == []
    # On a loaded machine the move may be too old as well.
    assert all(own in (["ok", "refused"], ["ok", "expired"]) for own in results.values()), results

    for name, motor in plant.motors.items():
        until(lambda name=name, motor=motor: motor.is_running or plant.send(name, name, "home"), "a new move")


def test_a_move_and_then_a_stop_sent_to_a_frozen_gateway_leave_the_motor_at_rest(site):
    plant = Plant(site)
    for shift in (1, 2, 3):
        with frozen(plant.gateway):
            for name in INTERFACES:
                plant.send(name, name, "move_velocity", speed=100)
            time.sleep(0.5)
            for index, name in enumerate(INTERFACES):
                plant.send(INTERFACES[index - shift], name, "stop")
        plant.results(2 * shift)
        assert plant.running() == []


def running_motor(site, more_users=None, **sections):
    motor = Motor(running=True)
    line = site.enter_context(SerialLine(site.folder / "bus.tty", motor))
    devices, everyone = {"drive": device(site.folder, motor_profile())}, {**users(), **(more_users or {})}
    return motor, site.gateway(lines={"bus": line.line()}, devices=devices, users=everyone, **sections)


@pytest.mark.parametrize("how", ["close", "half-close", "reset"])
def test_a_stop_counts_although_its_http_client_hangs_up(site, how):
    motor, gateway = running_motor(site)
    # The first waits for the check of the password, and the others do not.
    for _ in range(3):
        motor.words[CONTROL] = RUN
        with Connection(gateway) as connection:
            connection.ask("POST", STOP)
            if how == "half-close":
                connection.shutdown(socket.SHUT_WR)
                motor.until_stopped()
            elif how == "reset":
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        motor.until_stopped()


def test_a_hundred_stops_as_a_users_first_requests_all_run(site):
    motor, gateway = running_motor(site)
    connections = [site.enter_context(Connection(gateway)) for _ in range(100)]
    with frozen(gateway):
        for connection in connections:
            connection.ask("POST", STOP)
    assert [connection.status() for connection in connections] == [200] * 100
    assert not motor.is_running


def overloaded_login(site):
    """A gateway that is checking one slow password, with a hundred wrong ones behind it."""
    quick = operator(passes=1, kibibytes=8)
    # No password fits it any more, but its check takes ten times as long as a usual one.
    slow = {**quick, "password_hash": quick["password_hash"].replace("m=8,t=1", "m=19456,t=20")}
    crowd = {"slow": slow, "quick": quick}
    motor, gateway = running_motor(site, crowd, opcua=open_section(site.folder, "none"))
    for user, password in [("slow", "wrong"), *(("quick", f"wrong {number}") for number in range(100))]:
        site.enter_context(Connection(gateway, user, password)).ask("GET", "/session")
    assert gateway.get("/healthz")[0] == 200
    return motor, gateway


def test_an_overloaded_login_runs_a_stop_and_calls_no_right_password_wrong(site):
    motor, gateway = overloaded_login(site)
    with Connection(gateway, "viewer") as reader, Connection(gateway) as stopper:
        reader.ask("GET", "/session")
        stopper.ask("POST", STOP)
        assert (reader.status(), stopper.status()) in [(200, 200), (429, 200)]
    assert not motor.is_running


def test_an_overloaded_login_calls_no_right_password_wrong_on_opcua(site):
    _, gateway = overloaded_login(site)
    try:
        site.opcua(gateway, user="operator")
    except ua.UaStatusCodeError as error:
        assert ua.StatusCode(error.code).name not in WRONG_PASSWORD


def processor_time(gateway):
    """The seconds for which it has run. Unlike the time of day, they do not grow with the machine's load."""
    threads = Path(f"/proc/{gateway.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def test_misspelt_writes_hold_a_stop_no_longer_than_other_invalid_ones(site):
    setting = {"path": "parameters/program/{n}/ramp_time", "at": 0x1000, "type": "u16", "range": [0, 10]}
    settings = {"count": 300, "stride": 1, "points": [setting | {"rate": "never", "access": "parameters"}]}
    plant = Plant(site, profile={**motor_profile(), "repeat": [settings]})
    Api(plant.gateway.url, "engineer").get("/session")

    def work_before_a_stop(interface, behind):
        times = []
        stopped = plant.motors[interface].once(
            lambda request: request.writes(CONTROL), lambda _: times.append(processor_time(plant.gateway))
        )
        with frozen(plant.gateway):
            for number in range(100 if interface == "mqtt" else 20):
                plant.send_write(interface, interface, f"parameters/program/{number}/{behind}", 11)
            plant.send(interface, interface, "stop")
            before = processor_time(plant.gateway)
        until(stopped.is_set, "the stop")
        return times[0] - before

    usual = {name: work_before_a_stop(name, "ramp_time") for name in INTERFACES}
    misspelt = {name: work_before_a_stop(name, "rmap_time") for name in reversed(INTERFACES)}
    assert [name for name in INTERFACES if misspelt[name] > 3 * usual[name] + 0.25] == [], (usual, misspelt)
