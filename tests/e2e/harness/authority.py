"""A certificate authority for one test."""

import subprocess
from pathlib import Path


class Authority:
    def __init__(self, folder: Path, name: str = "authority") -> None:
        self.folder = folder
        self.certificate, self.key = self._make(name)

    def issue(self, name: str, host: str = "IP:127.0.0.1") -> tuple[Path, Path]:
        """A certificate for a server or a client, and its key."""
        extensions = ["-addext", f"subjectAltName={host}", "-addext", "basicConstraints=CA:FALSE"]
        return self._make(name, "-CA", self.certificate, "-CAkey", self.key, *extensions)

    def _make(self, name: str, *options: str | Path) -> tuple[Path, Path]:
        certificate, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256".split()
        files = ["-keyout", str(key), "-out", str(certificate)]
        subprocess.run([*request, "-subj", f"/CN={name}", *files, *options], check=True, capture_output=True)
        return certificate, key
