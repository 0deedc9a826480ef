"""The configuration of docs/fleet.md, and what the fleet guide's check does with a mistake."""

import os
import subprocess

from harness.gateway import password_hash
from harness.process import BINARY, ROOT, drivegate
from harness.reader import BLOCK, FILE


def write_examples(page, folder):
    """Each file's block begins with its path."""
    for _, _, text in BLOCK.findall((ROOT / page).read_text()):
        if (heading := FILE.match(text)) and not heading[1]:
            file = folder / heading[2].lstrip("/")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text.replace("<hash>", password_hash()))


def test_the_gateway_with_several_ports_is_valid(tmp_path):
    write_examples("docs/fleet.md", tmp_path)
    result = drivegate("check", "-c", tmp_path / "etc/drivegate/drivegate.toml")
    assert result.returncode == 0, result.stderr
    assert all(name in result.stdout for name in ("feeder", "cutter", "guide", "infeed"))


def test_the_fleets_check_passes_until_one_gateway_is_wrong(tmp_path):
    write_examples("docs/guides/fleet.md", tmp_path)
    (tmp_path / "drivegate").symlink_to(BINARY)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}

    def check():
        return subprocess.run(["sh", "stage.sh"], cwd=tmp_path, env=env, capture_output=True)

    assert (result := check()).returncode == 0 and b"feeder" in result.stdout, result.stderr
    file = tmp_path / "gateways/cell-1/cell.toml"
    file.write_text(file.read_text().replace('"servo"', '"sevro"'))
    assert (result := check()).returncode != 0 and b"sevro" in result.stderr
