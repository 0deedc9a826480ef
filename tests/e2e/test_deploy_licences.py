"""The licence check, on a workspace with made-up dependencies. .ci/run runs it on the real one."""

import subprocess
import sys

from harness.process import ROOT

ALLOWED = {
    "either": "MIT OR GPL-3.0-only",
    "old-style": "MIT/Apache-2.0",
    "nested": "(MIT OR GPL-2.0-only) AND Unicode-3.0",
    "excepted": "Apache-2.0 WITH LLVM-exception",
    "async-opcua-types": "MPL-2.0",
}
REFUSED = {
    "copyleft": "GPL-3.0-only",
    "both": "MIT AND GPL-3.0-only",
    "unlisted-mozilla": "MPL-2.0",
    "restricted": "MIT WITH Commons-Clause",
    "garbled": "MIT OR (",
    "silent": "",
}


def write_crate(folder, name, rest):
    (folder / name / "src").mkdir(parents=True)
    (folder / name / "src/lib.rs").touch()
    (folder / name / "Cargo.toml").write_text(f'[package]\nname = "{name}"\nversion = "1.0.0"\n{rest}\n')


def test_it_names_just_the_crates_that_cannot_be_used(tmp_path):
    crates = ALLOWED | REFUSED
    for name, licence in crates.items():
        write_crate(tmp_path, name, f'license = "{licence}"' if licence else "")
    dependencies = "".join(f'{name}.path = "../{name}"\n' for name in crates)
    write_crate(tmp_path, "app", f"[workspace]\n[dependencies]\n{dependencies}")
    subprocess.run(["cargo", "generate-lockfile", "--offline"], cwd=tmp_path / "app", check=True)

    check = [sys.executable, "-B", ROOT / "deploy/licences/check.py", tmp_path / "app"]
    result = subprocess.run(check, capture_output=True, text=True)
    assert result.returncode == 1
    assert {line.split()[0] for line in result.stdout.splitlines()} == set(REFUSED), result.stderr
