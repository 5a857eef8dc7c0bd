"""That memory grows only with what is kept. All figures are resident memory, as the kernel counts it."""

import base64
import json
import statistics
import time
from collections.abc import Callable, Iterator

from . import payloads
from .bus import Channel, bus, send
from .load import Call, repeat
from .setting import Benchmark, Setting, row

MIB = 1 << 20


def idle(setting: Setting) -> Iterator[str]:
    for store in ["memory", "sqlite"]:
        with bus(setting, store) as server:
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


def large(setting: Setting) -> Iterator[str]:
    def binary(size: int) -> str:
        return payloads.rest_post(
            json.dumps(base64.b64encode(bytes(range(256)) * (size // 256)).decode()), contentEncoding="base64"
        )

    def soap_read(channel: Channel) -> Call:
        return Call(
            "POST",
            "/ConsumerPublicationService",
            payloads.soap("ReadPublication", channel.subscriber),
            {"Content-Type": "text/xml"},
        )

    ways: list[tuple[str, Callable[[Channel, int], Call], Callable[[Channel], Call]]] = [
        (
            "JSON over REST",
            lambda channel, size: channel.post(payloads.rest_post(payloads.json_object(size))),
            Channel.read,
        ),
        ("binary over REST", lambda channel, size: channel.post(binary(size)), Channel.read),
        ("XML over SOAP", lambda channel, size: channel.soap_post(payloads.document(size)), soap_read),
    ]
    for name, post, read in ways:
        times, peak = [], 0.0
        for size in [16 * MIB // 10, 16 * MIB]:
            samples = []
            for _ in range(setting.rounds):
                with bus(setting) as server:
                    channel = server.channel()
                    call, before = post(channel, size), server.process.memory()
                    start = time.perf_counter()
                    send(server.port, call)
                    if len(send(server.port, read(channel))) < size:
                        raise RuntimeError("the message was not read whole")
                    samples.append(time.perf_counter() - start)
                    peak = max(peak, (server.process.memory("VmHWM") - before) / (16 * MIB))
            times.append(statistics.median(samples))
        result = (
            f"{times[1] * 1e3:.0f} ms, {times[1] / times[0]:.1f} × a tenth of it; peak memory {peak:.1f} × its size"
        )
        yield row(
            f"Posting and reading 16 MiB of {name}", result, "linear; ≤ 4 ×", times[1] < 15 * times[0] and peak <= 4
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
