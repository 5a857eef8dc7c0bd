"""That the time of a call grows only with its own work."""

import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from . import payloads
from .load import repeat, versus
from .setting import Benchmark, Setting, row
from .stores import STORES, bus_on


def compare_cycles(setting: Setting, store: str, what: str, sizes: list[tuple[int, int]]) -> Iterator[str]:
    """Each size is the messages queued and the sessions on other topics. The first is the yardstick."""
    with ExitStack() as stack:
        turns = []
        for queued, sessions in sizes:
            server = stack.enter_context(bus_on(setting, store))
            channel = server.channel()
            repeat(setting, server.port, channel.subscribe("other"), sessions)
            repeat(setting, server.port, channel.post(), queued)
            turns.append(partial(server.drive, channel.cycle()))
        small, *larger = setting.take_turns(*turns)
    column = 0 if what == "queued" else 1
    for size, runs in zip(sizes[1:], larger, strict=True):
        yield versus(
            f"Post, read and remove, {store}: {size[column]:,} {what}, against {sizes[0][column]:,}", runs, small, 0.9
        )


def backlog(setting: Setting) -> Iterator[str]:
    # The largest sizes leave room under the default limits for the calls in flight.
    for store in STORES:
        yield from compare_cycles(setting, store, "queued", [(1_000, 1), (100_000, 1), (999_000, 1)])


def sessions(setting: Setting) -> Iterator[str]:
    for store in STORES:
        yield from compare_cycles(
            setting, store, "sessions on other topics", [(1_000, 10), (1_000, 10_000), (1_000, 99_900)]
        )


def stalls(setting: Setting) -> Iterator[str]:
    for store in STORES:
        for size in [100_000, 999_000]:
            with bus_on(setting, store) as server, ThreadPoolExecutor() as pool:
                large, other = server.channel("large"), server.channel("other")
                repeat(setting, server.port, large.post(), size)
                repeat(setting, server.port, other.post(), 100)
                quiet = server.drive(other.cycle(), connections=4)
                running = pool.submit(server.drive, other.cycle(), 4, 5 if store == "memory" else 5 + size // 30_000)
                time.sleep(0.5)
                # Closing the publisher expires the backlog, and closing the subscriber then drops its queue.
                server.call("DELETE", f"/sessions/{large.publisher}")
                time.sleep(1.5)
                server.call("DELETE", f"/sessions/{large.subscriber}")
                slowest = running.result().slowest
            result = f"slowest call {slowest * 1e3:.0f} ms, and {quiet.slowest * 1e3:.0f} ms before"
            yield row(
                f"Another channel while {size:,} messages expire and their sessions close, {store}",
                result,
                "< 100 ms",
                slowest < 0.1,
            )


def filters(setting: Setting) -> Iterator[str]:
    file = setting.file(payloads.document(1 << 20))
    counts = [1, 100, 1_000]
    runs = setting.take_turns(
        *(
            partial(setting.measure, "filter", file, "/b:Schedule/b:Site[1] = 'North'", payloads.NAMESPACE, count)
            for count in counts
        )
    )
    one, *more = map(statistics.median, runs)
    for count, seconds in zip(counts[1:], more, strict=True):
        result = f"{seconds * 1e3:.1f} ms, against {one * 1e3:.1f} ms for one"
        yield row(f"{count:,} filters on a 1 MiB document", result, "one parse", seconds < one * (1 + count / 20))


BENCHMARKS: list[Benchmark] = [backlog, sessions, stalls, filters]
