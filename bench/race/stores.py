"""That a durable store's backlog lives on disk."""

import os
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import rivals
from .bus import PASSWORD, USER, Bus, bus, send
from .load import repeat
from .process import free_port, serving
from .setting import Benchmark, Setting, row

MESSAGES = 1_000_000
MIB = 1 << 20
STORES = ["memory", "SQLite", "PostgreSQL"]


@contextmanager
def bus_on(setting: Setting, store: str) -> Iterator[Bus]:
    """A server on a new store of its own, of one of the kinds in `STORES`."""
    with ExitStack() as stack:
        if store == "PostgreSQL":
            cluster = stack.enter_context(rivals.postgres(setting))
            url = cluster.url(stack.enter_context(cluster.database()))
            yield stack.enter_context(bus(setting, url, [cluster.process]))
        else:
            yield stack.enter_context(bus(setting, store.lower()))


@contextmanager
def server_on(setting: Setting, store: object, folder: Path) -> Iterator[Bus]:
    # The posts in flight at the end take the queue a little past a million.
    config = setting.file(f"[limits]\nqueue_messages = {2 * MESSAGES}")
    port = free_port()
    command: Sequence[object] = [
        *(setting.server, "serve", "--listen", f"127.0.0.1:{port}", "--admin", f"{USER}:{PASSWORD}"),
        *("--store", store, "--key-file", folder / "key", "--config", config),
    ]
    with serving(command, port, folder / "log") as process:
        yield Bus(setting, port, process)


def million_on(setting: Setting, name: str, store: str | Path, folder: Path) -> Iterator[str]:
    with server_on(setting, store, folder) as server:
        channel = server.channel()
        repeat(setting, server.port, channel.post(), MESSAGES)
        peak = server.process.memory("VmHWM")
        os.kill(server.process.pid, signal.SIGKILL)
    yield row(
        f"Peak memory with a million 1 KiB messages queued, {name}",
        f"{peak / MIB:.0f} MiB",
        "< 150 MiB",
        peak < 150 * MIB,
    )

    started = time.monotonic()
    with server_on(setting, store, folder) as server:
        send(server.port, channel.read())
        restart = time.monotonic() - started
        if (queued := server.backlog()) < MESSAGES:
            raise RuntimeError(f"only {queued} messages are left")
        yield row(
            f"From a restart after `kill -9` to the first of them, {name}", f"{restart:.2f} s", "< 2 s", restart < 2
        )
        if not isinstance(store, Path):
            return

        full, started = store.stat().st_size, time.monotonic()
        server.call("DELETE", f"/sessions/{channel.publisher}")
        while store.stat().st_size > 4 * MIB:
            if time.monotonic() - started > 900:
                raise RuntimeError("the file did not shrink")
            time.sleep(0.2)
        result = f"{full / MIB:,.0f} MiB, and under 4 MiB {time.monotonic() - started:.0f} s after they expire"
        yield row(f"The file that holds them, {name}", result)


def million_sqlite(setting: Setting) -> Iterator[str]:
    with tempfile.TemporaryDirectory(dir=setting.scratch) as folder:
        yield from million_on(setting, "SQLite", Path(folder, "bus.db"), Path(folder))


def million_postgres(setting: Setting) -> Iterator[str]:
    with (
        rivals.postgres(setting) as cluster,
        cluster.database() as database,
        tempfile.TemporaryDirectory(dir=setting.scratch) as folder,
    ):
        yield from million_on(setting, "PostgreSQL", cluster.url(database), Path(folder))


BENCHMARKS: list[Benchmark] = [million_sqlite, million_postgres]
