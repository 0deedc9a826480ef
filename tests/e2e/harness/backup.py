"""Backup files."""

import re
from collections.abc import Mapping
from pathlib import Path


def edit(file: Path, values: Mapping[str, object]) -> None:
    """Gives these parameters other values."""
    text = file.read_text()
    for path, value in values.items():
        text, count = re.subn(f'^"{path}" = \\S+', f'"{path}" = {value}', text, flags=re.MULTILINE)
        assert count == 1, path
    file.write_text(text)
