"""Fails unless every dependency can be used under allowed licences. Usage: check.py [WORKSPACE]"""

import re
import sys
from pathlib import Path
from typing import Any

from crates import ROOT, Crate, every_crate
from license_expression import AND, OR, ExpressionError, Licensing

PERMISSIVE = {
    "0BSD",
    "Apache-2.0",
    "Apache-2.0 WITH LLVM-exception",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CC0-1.0",
    "ISC",
    "MIT",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
}
# MPL-2.0 binds only a crate's own files, which drivegate uses unchanged. docs/deploy.md names these.
MOZILLA_CRATES = re.compile(r"async-opcua(-.+)?|serialport")


def allowed_for(crate: Crate) -> set[str]:
    return PERMISSIVE | {"MPL-2.0"} if MOZILLA_CRATES.fullmatch(crate.name) else PERMISSIVE


def is_satisfied(expression: Any, allowed: set[str]) -> bool:
    if isinstance(expression, AND | OR):
        combine = all if isinstance(expression, AND) else any
        return combine(is_satisfied(part, allowed) for part in expression.args)
    return str(expression) in allowed


def objection(crate: Crate) -> str | None:
    try:
        expression = Licensing().parse(crate.licence, simple=True)
    except ExpressionError:
        return f"{crate.licence!r} is not an SPDX expression"
    if expression is None:
        return "declares no licence"
    return None if is_satisfied(expression, allowed_for(crate)) else f"{crate.licence} is not allowed"


def main() -> int:
    crates = every_crate(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT)
    refused = [f"{crate.name} {crate.version}: {why}" for crate in crates if (why := objection(crate))]
    print("\n".join(refused) or f"The licences of all {len(crates)} dependencies are allowed.")
    return 1 if refused else 0


if __name__ == "__main__":
    sys.exit(main())
