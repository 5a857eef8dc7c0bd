"""The slowest call on one channel while another is used as heavily as it can be."""

import json
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from . import payloads
from .bus import Bus, Channel, send
from .load import Call, repeat
from .setting import Benchmark, Setting, row
from .stores import STORES, bus_on

SECONDS = 4
HeavyUse = Callable[[Bus, Channel, ExitStack], Call]
"""Prepares a channel, and gives the call to repeat on it."""


def subscribe(server: Bus, channel: Channel, count: int, **fields: object) -> None:
    body = json.dumps({"topics": ["t"], **fields})
    for _ in range(count):
        send(server.port, Call("POST", channel.subscribe().path, body))


def careless_filters(server: Bus, channel: Channel, _: ExitStack) -> Call:
    """50 subscribers with a quadratic XPath, and posts of 1 MB"""
    expression = {"expression": "//*[count(//*) = 0]", "language": "XPath"}
    subscribe(server, channel, 50, filterExpressions=[{"expressionString": expression}])
    return channel.post(payloads.rest_post(json.dumps(payloads.document(1_000_000)), mediaType="application/xml"))


def wide_batches(server: Bus, channel: Channel, _: ExitStack) -> Call:
    """the largest `send`: 1,000 messages to 49 subscribers"""
    subscribe(server, channel, 48)
    return channel.batch(1_000)


def silent_listener(server: Bus, channel: Channel, stack: ExitStack) -> Call:
    """posts to 1,500 sessions whose listener never answers"""
    port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    subscribe(server, channel, 1_500, listenerUrl=f"http://127.0.0.1:{port}")
    return channel.post()


def slow_readers(server: Bus, channel: Channel, stack: ExitStack) -> Call:
    """four readers of 30 MB that never read their reply"""
    send(server.port, channel.post(payloads.rest_post(payloads.json_object(30_000_000))))
    for _ in range(4):
        reader = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
        reader.sendall(f"GET {channel.read().path} HTTP/1.1\r\nhost: bus\r\n\r\n".encode())
    return channel.post()


def slowest_during(server: Bus, heavy_use: HeavyUse) -> float:
    heavy, other = server.channel("heavy"), server.channel("other")
    # The other channel has a filter too, so that it needs its share of the filters' time.
    expression = {"expression": "$.readings", "language": "JSONPath"}
    subscribe(server, other, 1, filterExpressions=[{"expressionString": expression}])
    repeat(server.setting, server.port, other.post(), 100)
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        call, end = heavy_use(server, heavy, stack), time.monotonic() + SECONDS

        def keep_busy() -> None:
            while time.monotonic() < end:
                # The bus may refuse what is too much, which is one way to protect the other channel.
                with suppress(RuntimeError):
                    send(server.port, call)

        busy = [pool.submit(keep_busy) for _ in range(2)]
        # Each call is waited for, since one that is still stalled when the time is up is the one that matters.
        slowest = 0.0
        while time.monotonic() < end:
            for ordinary in other.cycle():
                started = time.monotonic()
                send(server.port, ordinary)
                slowest = max(slowest, time.monotonic() - started)
        for each in busy:
            each.result()
    return slowest


def neighbours(setting: Setting) -> Iterator[str]:
    for heavy_use in (careless_filters, wide_batches, silent_listener, slow_readers):
        slowest = {}
        for store in STORES:
            with bus_on(setting, store) as server:
                slowest[store] = slowest_during(server, heavy_use)
        result = ", ".join(f"{store} {seconds * 1e3:,.0f} ms" for store, seconds in slowest.items())
        yield row(
            f"Another channel's slowest call during {heavy_use.__doc__}", result, "< 1 s", max(slowest.values()) < 1
        )


BENCHMARKS: list[Benchmark] = [neighbours]
