"""A client of the JSON API that holds every answer to the OpenAPI document."""

import base64
import functools
import http.client
import json
import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any
from urllib.parse import urlsplit

import jsonschema

from .gateway import PASSWORD
from .process import PATIENCE, ROOT


@functools.cache
def document() -> Any:
    return json.loads((ROOT / "server/http/src/api/openapi.json").read_text())


def described(method: str, path: str, status: int) -> Any:
    """The document's content types for this answer."""
    if status != 200:
        return document()["components"]["responses"]["Refusal"]["content"]
    for template, item in document()["paths"].items():
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template.replace("{point}", ".+")), path.split("?")[0]):
            return item[method.lower()]["responses"]["200"]["content"]
    raise AssertionError(f"{path} is not in the document")


def validate(data: object, schema: Mapping[str, Any]) -> None:
    jsonschema.Draft202012Validator({**schema, "components": document()["components"]}).validate(data)


class Events:
    """An open stream of server-sent events."""

    def __init__(self, response: http.client.HTTPResponse, schemas: Mapping[str, Any]) -> None:
        self.response, self.schemas = response, schemas

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        while name := self.response.readline().decode().removeprefix("event: ").strip():
            data = json.loads(self.response.readline().removeprefix(b"data: "))
            assert self.response.readline() == b"\n"
            validate(data, self.schemas[name])
            yield name, data

    def until(self, wanted: str, condition: Callable[[Any], object] = lambda _: True) -> Any:
        """The next such event. Heartbeats, which come each second, measure the patience."""
        beats = 0
        for name, data in self:
            if name == wanted and condition(data):
                return data
            beats += name in ("heartbeat", "status")
            assert beats < PATIENCE, f"no such {wanted} event came"
        raise AssertionError("the stream has ended")


class Api:
    def __init__(
        self, url: str, user: str | None = None, password: str = PASSWORD, tls: ssl.SSLContext | None = None
    ) -> None:
        self.address, self.tls = urlsplit(url).netloc, tls
        token = base64.b64encode(f"{user}:{password}".encode()).decode()
        self.headers = {"Authorization": f"Basic {token}"} if user else {}
        self.has_logged_in = False

    @contextmanager
    def open(
        self, method: str, path: str, body: bytes | None = None, headers: Mapping[str, str] | None = None
    ) -> Iterator[http.client.HTTPResponse]:
        """Any request; `path` is from the root."""
        connection = (
            http.client.HTTPSConnection(self.address, timeout=PATIENCE, context=self.tls)
            if self.tls
            else http.client.HTTPConnection(self.address, timeout=PATIENCE)
        )
        with closing(connection):
            connection.request(method, path, body, {**self.headers, **(headers or {})})
            with connection.getresponse() as response:
                yield response

    def request(
        self, method: str, path: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> tuple[int, Any]:
        if method == "POST" and self.headers and not self.has_logged_in:
            # On a loaded machine, the first check of a password can outlast a command's time limit.
            self.has_logged_in = self.request("GET", "/session")[0] == 200
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        declared = {} if data is None else {"Content-Type": "application/json"}
        with self.open(method, f"/api/v1{path}", data, {**declared, **(headers or {})}) as response:
            kind = response.headers.get_content_type()
            answer = json.load(response) if kind == "application/json" else response.read().decode()
            validate(answer, described(method, path, response.status)[kind]["schema"])
            return response.status, answer

    def get(self, path: str) -> Any:
        status, answer = self.request("GET", path)
        assert status == 200, answer
        return answer

    def latest(self, device: str, point: str) -> Any:
        """A point's sample, with nothing read for it."""
        (sample,) = self.get(f"/devices/{device}/values?points={point}")["values"].values()
        return sample

    def sample(self, device: str, point: str) -> Any:
        """Freshly read."""
        (sample,) = self.get(f"/devices/{device}/values?points={point}&fresh=true")["values"].values()
        return sample

    def value(self, device: str, point: str) -> Any:
        return self.sample(device, point)["value"]

    def set(self, device: str, point: str, value: object, **more: object) -> Any:
        return self.request("POST", f"/devices/{device}/set/{point}", {"value": value, **more})[1]

    def call(self, device: str, command: str, **arguments: object) -> Any:
        return self.request("POST", f"/devices/{device}/call/{command}", {"arguments": arguments})[1]

    @contextmanager
    def stream(self, path: str) -> Iterator[Events]:
        with self.open("GET", f"/api/v1{path}") as response:
            assert response.status == 200, response.read()
            yield Events(response, described("GET", path, 200)["text/event-stream"]["x-events"])
