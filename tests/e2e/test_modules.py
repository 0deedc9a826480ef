"""The check for cycles of modules, on made-up crates. .ci/run runs it on the real ones."""

import subprocess
import sys

import pytest

from harness.process import ROOT

SOUND = {
    "lib.rs": "mod a;\npub mod b;\nmod stack;\npub use self::a::A;",
    "a.rs": 'use crate::b::{c::C, B as Other};\n// crate::A\nconst NAME: &str = "crate::A";',
    "b/mod.rs": "pub mod c;\n#[cfg(test)]\nmod tests {\n    use crate::a::A;\n}",
    "b/c.rs": "",
    "stack.rs": "use drivegate_hub::users::Role;",
}


def check(folder, files):
    for name, code in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(code)
    return subprocess.run(
        [sys.executable, "-B", ROOT / "tests/modules.py", folder], capture_output=True, text=True
    )


def test_comments_texts_and_tests_make_no_cycle(tmp_path):
    assert check(tmp_path, SOUND).returncode == 0


@pytest.mark.parametrize(
    ("file", "code", "named"),
    [
        ("b/c.rs", "use crate::{\n    stack,\n    a::{self, A},\n};", "b::c uses crate::a::A"),
        ("b/c.rs", "fn f() { super::super::a::g() }", "b::c uses super::super::a::g"),
        ("a.rs", "use super::Shared;", "a uses super::Shared"),
        ("stack.rs", "use drivegate_hub::{Device, Notices};", "stack uses drivegate_hub::Device"),
    ],
)
def test_a_wrong_import_is_named(tmp_path, file, code, named):
    result = check(tmp_path, SOUND | {file: code})
    assert result.returncode == 1
    assert named in result.stdout
