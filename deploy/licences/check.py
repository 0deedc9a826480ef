"""Has cargo-deny check the licences, and names each crate that fails. Usage: check.py [WORKSPACE]"""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Where tests/install puts it.
TOOLS = ROOT / "tests/.tools/cargo-deny/bin"


def main() -> int:
    workspace = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT
    command = [
        "cargo-deny",
        "--format",
        "json",
        "--locked",
        "check",
        "--config",
        str(ROOT / "deny.toml"),
        "licenses",
    ]
    environment = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(command, cwd=workspace, env=environment, capture_output=True, text=True)
    if result.returncode == 0:
        print("The licences of all dependencies are allowed.")
        return 0
    own = subprocess.check_output(["cargo", "tree", "--workspace", "--depth", "0"], cwd=workspace, text=True)
    for line in result.stderr.splitlines():
        fields = json.loads(line)["fields"] if line.startswith("{") else {}
        if fields.get("severity") == "error":
            for crate in (graph["Krate"] for graph in fields["graphs"]):
                if f"{crate['name']} v{crate['version']} " not in own:
                    print(f"{crate['name']} {crate['version']}: {fields['message']}")
    print("For the details, run: cargo deny check licenses", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
