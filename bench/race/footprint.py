"""That memory grows only with what is kept. All figures are resident memory, as the kernel counts it."""

import base64
import json
import statistics
import time
from collections.abc import Callable, Iterator
from xml.sax.saxutils import escape

from . import payloads
from .bus import Channel, bus, send
from .load import Call, repeat
from .setting import Benchmark, Setting, row
from .stores import STORES, bus_on

MIB = 1 << 20


def idle(setting: Setting) -> Iterator[str]:
    for store in STORES:
        with bus_on(setting, store) as server:
            time.sleep(2)
            used = server.process.memory()
        yield row(f"An idle server, {store}", f"{used / MIB:.1f} MiB", "< 20 MiB", used < 20 * MIB)


def overhead(setting: Setting) -> Iterator[str]:
    for size in [100_000, 999_000]:
        with bus(setting) as server:
            channel = server.channel()
            repeat(setting, server.port, channel.post(), 2_000)
            before = server.process.memory()
            repeat(setting, server.port, channel.post(), size - 2_000)
            each = (server.process.memory() - before) / (size - 2_000) - len(payloads.KIB)
        yield row(
            f"A queued message in memory, of {size:,}", f"its body and {each:.0f} bytes", "≤ 300 bytes", each <= 300
        )


def fan_out(setting: Setting) -> Iterator[str]:
    for subscribers in [1_000, 10_000]:
        with bus(setting) as server:
            channel = server.channel()
            repeat(setting, server.port, channel.subscribe(), subscribers)
            post = channel.post(payloads.rest_post(payloads.json_object(MIB)))
            send(server.port, post)
            before = server.process.memory()
            for _ in range(100):
                send(server.port, post)
            copies = (server.process.memory() - before) / (100 * MIB)
        yield row(
            f"A 1 MiB message for {subscribers:,} subscribers", f"{copies:.2f} × its size", "one copy", copies < 1.5
        )


def binary(size: int) -> str:
    return base64.b64encode(bytes(range(256)) * (size // 256)).decode()


def over_rest(channel: Channel, content: str, **fields: str) -> tuple[Call, Call]:
    return channel.post(payloads.rest_post(content, **fields)), channel.read()


def over_soap(channel: Channel, content: str, kind: str = "XMLContent") -> tuple[Call, Call]:
    if kind != "XMLContent":
        content = f"<i:Content>{content}</i:Content>"
    return channel.soap_post(content, kind), channel.soap_read()


# The post and the read of a message of a given size.
WAYS: dict[str, Callable[[Channel, int], tuple[Call, Call]]] = {
    "JSON over REST": lambda channel, size: over_rest(channel, payloads.json_object(size)),
    "XML over REST": lambda channel, size: over_rest(
        channel, json.dumps(payloads.document(size)), mediaType="application/xml"
    ),
    "binary over REST": lambda channel, size: over_rest(channel, json.dumps(binary(size)), contentEncoding="base64"),
    "XML over SOAP": lambda channel, size: over_soap(channel, payloads.document(size)),
    "text over SOAP": lambda channel, size: over_soap(channel, escape(payloads.document(size)), "StringContent"),
    "binary over SOAP": lambda channel, size: over_soap(channel, binary(size), "BinaryContent"),
}


def post_and_read(setting: Setting, store: str, way: str, size: int) -> tuple[float, int]:
    """The seconds that it takes on a new server, and the most bytes by which that grows."""
    with bus_on(setting, store) as server:
        (post, read), before = WAYS[way](server.channel(), size), server.process.memory()
        start = time.perf_counter()
        send(server.port, post)
        if len(send(server.port, read)) < size:
            raise RuntimeError("the message was not read whole")
        return time.perf_counter() - start, server.process.memory("VmHWM") - before


def large(setting: Setting) -> Iterator[str]:
    size = 16 * MIB
    for store, way in [*(("memory", way) for way in WAYS), *((store, "XML over SOAP") for store in STORES[1:])]:
        small, whole = ([post_and_read(setting, store, way, n) for _ in range(5)] for n in [size // 10, size])
        short, long = (statistics.median(seconds for seconds, _ in runs) for runs in [small, whole])
        peak = max(grown for _, grown in whole) / size
        result = f"{long * 1e3:.0f} ms, {long / short:.1f} × a tenth of it; peak memory {peak:.1f} × its size"
        yield row(
            f"Posting and reading 16 MiB of {way}, {store}", result, "linear; ≤ 4 ×", long < 15 * short and peak <= 4
        )


def steady(setting: Setting) -> Iterator[str]:
    with bus(setting) as server:
        channel = server.channel()
        repeat(setting, server.port, channel.post(), 1_000)
        calls, samples = 0, []
        for _ in range(10):
            calls += server.drive(channel.cycle(), seconds=max(1, round(setting.minutes * 6))).requests
            samples.append(server.process.memory() / MIB)
    result = (
        f"{samples[0]:.1f} MiB after the first tenth, {samples[-1]:.1f} MiB at the end, {max(samples):.1f} MiB at most"
    )
    yield row(
        f"{setting.minutes:g} minutes of post, read and remove ({calls:,} calls)",
        result,
        "flat",
        samples[-1] < samples[0] + 2,
    )


BENCHMARKS: list[Benchmark] = [idle, overhead, fan_out, large, steady]
