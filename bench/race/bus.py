"""Our server, with the defaults that it ships with."""

import base64
import http.client
import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import payloads
from .load import Call, Run, drive
from .process import Process, free_port, serving
from .setting import Setting

USER, PASSWORD = "bench", "correct-horse"
SOAP = {"Content-Type": "text/xml"}
SIGNED_IN = {
    "Content-Type": "application/json",
    "Authorization": "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode(),
}


@dataclass(frozen=True)
class Channel:
    """A publication channel with one publisher and one subscriber."""

    name: str
    publisher: str
    subscriber: str

    def post(self, body: str = payloads.POST) -> Call:
        return Call("POST", f"/sessions/{self.publisher}/publications", body)

    def batch(self, count: int) -> Call:
        return Call("POST", f"/sessions/{self.publisher}/send", f'{{"messages":[{",".join([payloads.POST] * count)}]}}')

    def read(self) -> Call:
        return Call("GET", f"/sessions/{self.subscriber}/publication", headers={})

    def remove(self) -> Call:
        return Call("DELETE", f"/sessions/{self.subscriber}/publication", headers={})

    def cycle(self) -> list[Call]:
        return [self.post(), self.read(), self.remove()]

    def soap_post(self, xml: str, kind: str = "XMLContent") -> Call:
        return Call("POST", "/ProviderPublicationService", payloads.soap_post(self.publisher, xml, kind), SOAP)

    def soap_read(self) -> Call:
        return Call("POST", "/ConsumerPublicationService", payloads.soap("ReadPublication", self.subscriber), SOAP)

    def subscribe(self, topic: str = "t") -> Call:
        return Call("POST", f"/channels/{self.name}/subscription-sessions", json.dumps({"topics": [topic]}))


def send(port: int, call: Call) -> bytes:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request(call.method, call.path, call.body.encode() or None, call.headers)
        reply = connection.getresponse()
        body = reply.read()
    finally:
        connection.close()
    if reply.status >= 300:
        raise RuntimeError(f"{call.method} {call.path} got {reply.status}: {body[:300]!r}")
    return body


@dataclass(frozen=True)
class Bus:
    setting: Setting
    port: int
    process: Process
    others: Sequence[Process] = field(default_factory=list)
    """Processes that work for it, and whose CPU time counts as its own."""

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def call(self, method: str, path: str, body: object = None) -> Any:
        return json.loads(send(self.port, Call(method, path, json.dumps(body) if body else "", SIGNED_IN)) or "null")

    def channel(self, name: str = "bench", secured: bool = False) -> Channel:
        tokens = [{"username": USER, "password": PASSWORD}] if secured else []
        self.call("POST", "/channels", {"uri": name, "channelType": "Publication", "securityTokens": tokens})
        subscriber = self.call("POST", f"/channels/{name}/subscription-sessions", {"topics": ["t"]})["sessionId"]
        return Channel(name, self.call("POST", f"/channels/{name}/publication-sessions")["sessionId"], subscriber)

    def backlog(self) -> int:
        """The messages in all queues."""
        return int(self.call("GET", "/admin/status")["load"]["backlog"])

    def drive(self, calls: Sequence[Call], connections: int = 64, seconds: int = 0) -> Run:
        return drive(self.setting, self.port, calls, [self.process, *self.others], connections, seconds)

    def drive_posts(self, post: Call, connections: int = 64) -> Run:
        """Also checks that the subscriber was given every post that was answered."""
        run = self.drive([post], connections)
        if not run.requests <= (queued := self.backlog()) <= run.requests + connections:
            raise RuntimeError(f"{run.requests} posts were answered, and {queued} are queued")
        return run


@contextmanager
def bus(setting: Setting, store: str = "memory", others: Sequence[Process] = ()) -> Iterator[Bus]:
    """`store` is `memory`, `sqlite` or a PostgreSQL URL."""
    with tempfile.TemporaryDirectory(dir=setting.scratch) as name:
        folder, port = Path(name), free_port()
        command: list[object] = [
            setting.server,
            "serve",
            "--listen",
            f"127.0.0.1:{port}",
            "--admin",
            f"{USER}:{PASSWORD}",
        ]
        if store != "memory":
            command += ["--store", folder / "bus.db" if store == "sqlite" else store, "--key-file", folder / "key"]
        with serving(command, port, folder / "log") as process:
            yield Bus(setting, port, process, others)
