"""The races: 1 KiB messages from wrk, on 64 connections."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from . import payloads, rivals
from .bus import SIGNED_IN, Channel, bus
from .load import Call, Run, repeat, versus
from .process import Process
from .setting import Benchmark, Setting


def our_posts(
    setting: Setting,
    store: str = "memory",
    post: Callable[[Channel], Call] = Channel.post,
    secured: bool = False,
    others: Sequence[Process] = (),
) -> Run:
    with bus(setting, store, others) as server:
        return server.drive_posts(post(server.channel(secured=secured)))


def memory(setting: Setting) -> Iterator[str]:
    ours, nchan, webdis, axum = setting.take_turns(
        lambda: our_posts(setting),
        lambda: rivals.nchan(setting),
        lambda: rivals.webdis(setting),
        lambda: rivals.axum(setting),
    )
    yield versus("REST post, memory, against Nchan", ours, nchan, 0.9)
    yield versus("REST post, memory, against Webdis", ours, webdis, 1.25)
    yield versus("REST post, memory, against a bare axum handler", ours, axum)


def sqlite(setting: Setting) -> Iterator[str]:
    ours, webdis = setting.take_turns(lambda: our_posts(setting, "sqlite"), lambda: rivals.webdis(setting, synced=True))
    yield versus("REST post, SQLite, against Webdis with `appendfsync always`", ours, webdis, 1.0)


def cycle(setting: Setting) -> Iterator[str]:
    def our_cycle() -> Run:
        with bus(setting) as server:
            channel = server.channel()
            repeat(setting, server.port, channel.post(), 1_000)
            return server.drive(channel.cycle())

    ours, webdis = setting.take_turns(our_cycle, lambda: rivals.webdis(setting, cycle=True))
    yield versus("Post, read and remove, memory, against Webdis", ours, webdis, 1.25)


def postgres(setting: Setting) -> Iterator[str]:
    with rivals.postgres(setting) as cluster:

        def our_turn() -> Run:
            with cluster.database() as database:
                return our_posts(setting, cluster.url(database), others=[cluster.process])

        ours, pgbench = setting.take_turns(our_turn, lambda: cluster.pgbench(setting))
    yield versus("REST post, PostgreSQL, against pgbench", ours, pgbench, 0.5)


def soap(setting: Setting) -> Iterator[str]:
    xml = payloads.document(1024)
    as_rest = payloads.rest_post(json.dumps(xml), mediaType="application/xml")
    over_soap, over_rest = setting.take_turns(
        lambda: our_posts(setting, post=lambda channel: channel.soap_post(xml)),
        lambda: our_posts(setting, post=lambda channel: channel.post(as_rest)),
    )
    yield versus("SOAP post, against the same document over REST", over_soap, over_rest, 0.7)


def token(setting: Setting) -> Iterator[str]:
    secured, unsecured = setting.take_turns(
        lambda: our_posts(setting, post=lambda channel: replace(channel.post(), headers=SIGNED_IN), secured=True),
        lambda: our_posts(setting),
    )
    yield versus("Post with a token, against an open channel", secured, unsecured, 0.9)


BENCHMARKS: list[Benchmark] = [memory, sqlite, cycle, postgres, soap, token]
