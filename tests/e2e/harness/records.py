"""What a gateway has recorded, through its API; and journals of any length."""

import sqlite3
import time
from contextlib import closing
from typing import Any
from urllib.parse import urlencode

from .api import Api
from .gateway import Gateway


def journal(gateway: Gateway, **filters: object) -> list[dict[str, Any]]:
    """Every entry that matches, oldest first, up to one page."""
    query = urlencode({"oldest_first": "true", "limit": 10_000, **filters})
    return list(Api(gateway.url).get(f"/journal?{query}")["entries"])


def history(gateway: Gateway, point: str = "status/position") -> list[dict[str, Any]]:
    return list(Api(gateway.url).get(f"/devices/drive/history?point={point}&limit=10000")["values"])


def add_entries(gateway: Gateway, count: int) -> None:
    """Adds writes of 19 users to 499 parameters of 50 devices to a stopped gateway's journal."""
    with closing(sqlite3.connect(gateway.data_dir / "journal.sqlite")) as file, file:
        [(last,)] = file.execute("SELECT max(id) FROM entries")
        file.execute(
            """WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < :count)
            INSERT INTO entries
                (id, time, device, kind, code, text, severity, user, source, result, detail, class)
            SELECT :last + n, :now - (:count - n) * 1000000, 'd' || (n % 50), 'command', 0,
                'parameters/group/p' || (n * 7 % 499) || ' = ' || n,
                100, 'user' || (n % 19), 'http', 'ok', '', 2
            FROM numbers""",
            {"last": last, "count": count, "now": time.time_ns() // 1000},
        )
