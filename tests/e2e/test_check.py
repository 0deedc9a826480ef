"""`drivegate check`, and `run` with a bad file."""

import json
import socket

import pytest

from harness.gateway import Gateway
from harness.process import drivegate
from harness.site import one_drive

CLEAN = """name = "cell-1"
# 表示ソフト
[lines.rs485]
port = "no-such-port"
protocol = "modbus-rtu"
baud = 115200

[devices.feeder]
line = "rs485"
profile = "st-servo-ntl"
address = 7
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "shift_jis"])
def test_a_file_saved_on_windows_loads_like_the_clean_one(tmp_path, encoding):
    file = tmp_path / "a.toml"
    file.write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    checked = drivegate("check", "-c", file)
    assert checked.returncode == 0, checked.stderr
    assert "modbus-rtu at 115200 8N1" in checked.stdout
    assert "feeder: st-servo-ntl at address 7" in checked.stdout
    assert "warning" in checked.stderr and "no-such-port" in checked.stderr


@pytest.mark.parametrize("command", ["check", "run"])
def test_all_errors_are_listed_at_once(tmp_path, command):
    file = tmp_path / "a.toml"
    file.write_text(CLEAN.replace("baud", "boud").replace("modbus-rtu", "sikonetz5"))
    checked = drivegate(command, "-c", file)
    assert checked.returncode == 1
    assert f'{file}:6: lines.rs485.boud: unknown key; did you mean "baud"?' in checked.stderr
    assert f"{file}:10: devices.feeder.profile:" in checked.stderr


def test_check_opens_no_port_and_writes_nothing(site):
    simulator = site.simulator()
    gateway = Gateway(site.folder / "g", {**one_drive(simulator), "opcua": {}})
    assert gateway.check().returncode == 0
    assert list(gateway.file.parent.iterdir()) == [gateway.file]
    assert simulator.requests() == []


def test_a_taken_address_ends_the_start_before_any_drive_is_touched(site):
    simulator = site.simulator()
    taken = site.enter_context(socket.create_server(("127.0.0.1", 0)))
    listen = f"127.0.0.1:{taken.getsockname()[1]}"
    gateway = Gateway(site.folder / "g", {**one_drive(simulator), "http": {"listen": listen}})
    gateway.write()
    ran = drivegate("run", "-c", gateway.file)
    assert ran.returncode == 1
    assert f"cannot listen on {listen}" in ran.stderr
    assert simulator.requests() == []


def test_logs_can_be_json(tmp_path):
    ran = drivegate("run", "-c", tmp_path / "absent.toml", "--log-format", "json")
    entry = json.loads(ran.stderr)
    assert entry["level"] == "ERROR"
    assert "absent.toml: cannot be read" in entry["message"]


def test_a_guessed_code_page_is_named_when_it_decides_a_name(tmp_path):
    file = tmp_path / "a.toml"
    file.write_bytes(CLEAN.replace("cell-1", "搬送").encode("shift_jis"))
    checked = drivegate("check", "-c", file)
    assert "ok: gateway 搬送" in checked.stdout
    assert ":1: the file is not Unicode, so this was read as Shift_JIS" in checked.stderr


@pytest.mark.parametrize(("history", "advice"), [("7d", None), ("14d", 'set history_size = "499MiB"')])
def test_check_says_how_long_the_room_for_history_lasts(tmp_path, history, advice):
    text = "[lines.bus]\nport = 'tcp://127.0.0.1:1'\nprotocol = 'modbus-rtu'\nbaud = 115200\n"
    for n in range(1, 9):
        text += (
            f"[devices.d{n}]\nline = 'bus'\nprofile = 'st-servo-ntl'\naddress = {n}\nhistory = '{history}'\n"
        )
    (tmp_path / "site.toml").write_text(text)
    said = drivegate("check", "-c", tmp_path / "site.toml").stdout
    assert "256 MiB last about 7.2 days" in said
    assert advice in said if advice else "history_size" not in said
