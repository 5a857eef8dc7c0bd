"""What one consumer gets out of a queue of 1 KiB messages, beside other brokers and beside the last release."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import brokers, payloads
from .bus import Bus, Channel, send
from .load import Run, repeat, versus
from .process import free_port, serving
from .setting import Benchmark, Setting, paired_ratio, row
from .stores import STORES, bus_on

MESSAGES = 50_000
ROUND_TRIP_MS = 40


def compare(work: str, ours: Sequence[float], theirs: Sequence[float], at_least: float | None) -> str:
    ratio = paired_ratio(ours, theirs)
    rates = [f"{round(statistics.median(rates), -2):,.0f}/s" for rates in (ours, theirs)]
    result = f"{ratio:.2f} × ({rates[0]}, against {rates[1]})"
    return row(work, result, f"≥ {at_least} ×", ratio >= at_least) if at_least else row(work, result)


def sdk(server: Bus, command: str, channel: Channel, *arguments: object) -> float:
    document = server.setting.file(payloads.KIB)
    return server.setting.measure(command, server.url, channel.publisher, channel.subscriber, document, *arguments)


def check_backlog(server: Bus, expected: int) -> None:
    if (queued := server.backlog()) != expected:
        raise RuntimeError(f"{queued} messages are queued, and not {expected}")


def our_drain(server: Bus) -> float:
    channel = server.channel()
    sdk(server, "fill", channel, MESSAGES)
    rate = sdk(server, "drain", channel, MESSAGES)
    check_backlog(server, 0)
    return rate


def on_new_bus(setting: Setting, store: str, work: Callable[[Bus], float]) -> Callable[[], float]:
    def turn() -> float:
        with bus_on(setting, store) as server:
            return work(server)

    return turn


def drain(setting: Setting) -> Iterator[str]:
    with brokers.nats(setting) as nats, brokers.rabbitmq(setting) as port:
        amqp = brokers.amqp_url(port)
        memory, sqlite, postgres, nats_memory, nats_files, quorum = setting.take_turns(
            *(on_new_bus(setting, store, our_drain) for store in STORES),
            lambda: brokers.measure(setting, "jetstream-drain", nats, MESSAGES, "--memory"),
            lambda: brokers.measure(setting, "jetstream-drain", nats, MESSAGES),
            lambda: brokers.measure(setting, "rabbitmq-drain", amqp, amqp, MESSAGES),
        )
    yield compare("Draining in batches of 100, SQLite, against a quorum queue", sqlite, quorum, 2)
    yield compare("The same, against JetStream on files, which does not sync", sqlite, nats_files, None)
    yield compare("Draining in batches of 100, memory, against JetStream in memory", memory, nats_memory, 1)
    yield compare("Draining in batches of 100, PostgreSQL, against a quorum queue", postgres, quorum, 0.5)


def our_flow(server: Bus) -> float:
    rate = sdk(server, "flow", server.channel(), MESSAGES)
    check_backlog(server, 0)
    return rate


def flow(setting: Setting) -> Iterator[str]:
    with brokers.rabbitmq(setting) as port:
        sqlite, postgres, quorum = setting.take_turns(
            *(on_new_bus(setting, store, our_flow) for store in ("SQLite", "PostgreSQL")),
            lambda: brokers.measure(setting, "rabbitmq-flow", brokers.amqp_url(port), MESSAGES),
        )
    yield compare("One publisher and one consumer at once, SQLite, against a quorum queue", sqlite, quorum, 2)
    yield compare("The same on PostgreSQL", postgres, quorum, None)


@contextmanager
def long_link(setting: Setting, to_port: int) -> Iterator[int]:
    """Gives a port that leads to `to_port` with a round trip of `ROUND_TRIP_MS`."""
    port = free_port()
    command = [setting.binaries / "isbm-bench", "link", port, to_port, ROUND_TRIP_MS]
    with serving(command, port, setting.file("")):
        yield port


def subscribe_over_link(server: Bus, messages: int = 20_000) -> float:
    setting, channel = server.setting, server.channel()
    server.call("DELETE", f"/sessions/{channel.subscriber}")
    with long_link(setting, server.port) as port, tempfile.TemporaryDirectory(dir=setting.scratch) as state:
        command = [setting.binaries / "isbm", "subscribe", channel.name, "--topic", "t", "--name", "bench"]
        command += ["--url", f"http://127.0.0.1:{port}", "--count"]
        run = partial(
            subprocess.run, env=os.environ | {"XDG_STATE_HOME": state}, capture_output=True, text=True, check=True
        )
        run([*command, "0"])
        sdk(server, "fill", channel, messages)
        started = time.monotonic()
        printed = run([*command, str(messages)]).stdout.count('"readings"')
        rate = messages / (time.monotonic() - started)
    check_backlog(server, 0)
    if printed != messages:
        raise RuntimeError(f"{printed} of {messages} messages were printed")
    return rate


@contextmanager
def bridge_until(setting: Setting, config: Path, is_done: Callable[[], bool]) -> Iterator[None]:
    with subprocess.Popen(
        [setting.binaries / "isbm", "bridge", "--config", config], stderr=subprocess.DEVNULL
    ) as bridge:
        try:
            deadline = time.monotonic() + 120
            while not is_done():
                if bridge.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("the bridge stopped, or did not finish")
                time.sleep(0.02)
            yield
        finally:
            bridge.terminate()


def bridge_over_link(near: Bus, messages: int = 20_000) -> float:
    setting, channel = near.setting, near.channel()
    near.call("DELETE", f"/sessions/{channel.subscriber}")
    with (
        bus_on(setting, "SQLite") as far,
        long_link(setting, far.port) as port,
        tempfile.TemporaryDirectory(dir=setting.scratch) as folder,
    ):
        subscriber = far.channel().subscriber
        config = Path(folder, "bridge.toml")
        config.write_text(f"""
            bus.near.url = "{near.url}"
            bus.far.url = "http://127.0.0.1:{port}"
            [[publications]]
            from = {{ bus = "near", channel = "{channel.name}" }}
            to = {{ bus = "far", channel = "{channel.name}" }}
            topics = ["t"]
        """)
        with bridge_until(setting, config, lambda: near.call("GET", "/admin/status")["load"]["sessions"] == 2):
            time.sleep(0.3)
        sdk(near, "fill", channel, messages)
        started = time.monotonic()
        with bridge_until(setting, config, lambda: near.backlog() == 0):
            rate = messages / (time.monotonic() - started)
        # The bridge has a subscription of its own there, to tell its own messages if they come back.
        sessions = far.call("GET", "/admin/sessions")["sessions"]
        [arrived] = [session["depth"] for session in sessions if session["handle"].startswith(subscriber[:8])]
        if arrived != messages:
            raise RuntimeError(f"{arrived} of {messages} messages arrived")
    return rate


def long_links(setting: Setting) -> Iterator[str]:
    with brokers.rabbitmq(setting) as port, long_link(setting, port) as far_port:
        urls = brokers.amqp_url(port), brokers.amqp_url(far_port)
        subscribe, bridge, quorum = setting.take_turns(
            on_new_bus(setting, "SQLite", subscribe_over_link),
            on_new_bus(setting, "SQLite", bridge_over_link),
            lambda: brokers.measure(setting, "rabbitmq-drain", *urls, 4_000),
        )
    yield compare(f"`isbm subscribe` over {ROUND_TRIP_MS} ms, SQLite, against a quorum queue", subscribe, quorum, 1)
    yield compare(f"The bridge over {ROUND_TRIP_MS} ms, SQLite on both sides, against the same", bridge, quorum, 1)


def read_and_remove(setting: Setting, store: str) -> Run:
    """Its rate is of messages, each of which takes two calls."""
    with bus_on(setting, store) as server:
        channel = server.channel()
        repeat(setting, server.port, channel.post(), 5_000 * setting.seconds)
        before = server.backlog()
        run = server.drive([channel.read(), channel.remove()], connections=1)
        if abs(before - server.backlog() - run.requests / 2) > 2:
            raise RuntimeError("not every remove took a message")
        return replace(run, rate=run.rate / 2, cpu_each=run.cpu_each * 2)


def single_posts(setting: Setting, store: str) -> Run:
    with bus_on(setting, store) as server:
        return server.drive_posts(server.channel().post())


def against_release(setting: Setting) -> Iterator[str]:
    if setting.released is None:
        yield row("Against the last release", "not run, since --released is not given")
        return
    both = setting, replace(setting, server=setting.released)
    for store, target in (("SQLite", 1.5), ("PostgreSQL", 2.5)):
        ours, released = setting.take_turns(*(partial(read_and_remove, each, store) for each in both))
        yield versus(f"Standard read and remove, one client, {store}, against the release", ours, released, target)
    for store in STORES:
        ours, released = setting.take_turns(*(partial(single_posts, each, store) for each in both))
        yield versus(f"Single posts, {store}, against the release", ours, released, 0.95)


def same_cost(work: str, large: Sequence[float], small: Sequence[float]) -> str:
    ratio = paired_ratio(large, small)
    times = f"{statistics.median(large) * 1e3:.2f} ms, against {statistics.median(small) * 1e3:.2f} ms"
    return row(work, f"{ratio:.2f} × the time ({times})", "≤ 1.2 ×", ratio <= 1.2)


def batch_cost(setting: Setting) -> Iterator[str]:
    for store in STORES:
        with bus_on(setting, store) as server:
            # The channels share one store, so only the length of the queue differs.
            short, long, few, many = channels = [server.channel(name) for name in ("short", "long", "few", "many")]
            for channel, queued in zip(channels, (1_000, 999_000, 1_010, 11_000), strict=True):
                # Without idempotency keys, since sweeping a million of those would be timed with the long queue.
                for first in range(0, queued, 1_000):
                    send(server.port, channel.batch(min(1_000, queued - first)))
            for channel, batches, size in ((few, 1, 10), (many, 10, 1_000)):
                for _ in range(batches):
                    server.call("POST", f"/sessions/{channel.subscriber}/receive", {"max": size, "lease": 3_600})
            times = setting.take_turns(
                *(partial(sdk, server, "batch-time", channel, 30) for channel in (short, long)),
                *(partial(sdk, server, "batch-time", channel, 30, "--lease") for channel in (few, many)),
            )
        yield same_cost(f"A batch of 100, {store}: 999,000 queued, against 1,000", times[1], times[0])
        yield same_cost(f"A leased batch of 100, {store}: 10,000 others leased, against 10", times[3], times[2])


BENCHMARKS: list[Benchmark] = [drain, flow, long_links, against_release, batch_cost]
