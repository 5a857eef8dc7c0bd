"""The parts, each against its yardstick: decoding, filters, the generator, the SDK and a held read."""

import importlib
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator

from . import payloads
from .bus import bus
from .setting import ROOT, Benchmark, Setting, paired_ratio, row


def mean_seconds(duration: float, work: Callable[[], object]) -> float:
    work()
    start, times = time.perf_counter(), 0
    while time.perf_counter() - start < duration:
        work()
        times += 1
    return (time.perf_counter() - start) / times


def no_slower(work: str, ours: list[float], theirs: list[float], at_most: float) -> str:
    ratio = paired_ratio(ours, theirs)
    times = f"{statistics.median(ours) * 1e6:,.0f} µs, against {statistics.median(theirs) * 1e6:,.0f} µs"
    return row(work, f"{ratio:.2f} × the time ({times})", f"≤ {at_most} ×", ratio <= at_most)


def decode(setting: Setting) -> Iterator[str]:
    envelope = setting.file(payloads.soap_post("session", payloads.document(100 << 10)))
    ours, bare = setting.take_turns(
        lambda: setting.measure("decode", envelope), lambda: setting.measure("scan", envelope)
    )
    yield no_slower("Decoding a 100 KiB SOAP post, against a bare quick-xml pass", ours, bare, 1.5)


def xpath(setting: Setting) -> Iterator[str]:
    etree = importlib.import_module("lxml.etree")
    text, expression = payloads.document(5 << 10), "//b:Lot[b:State = 'Released' and b:Quantity > 200]/@id"
    file, encoded = setting.file(text), text.encode()
    compiled = etree.XPath(f"boolean({expression})", namespaces={"b": payloads.NAMESPACE})
    ours, lxml = setting.take_turns(
        lambda: setting.measure("filter", file, expression, payloads.NAMESPACE, 1),
        lambda: mean_seconds(1, lambda: compiled(etree.fromstring(encoded))),
    )
    yield no_slower("One XPath filter on 5 KiB, parsing included, against lxml", ours, lxml, 1.0)


def latency(setting: Setting) -> Iterator[str]:
    with bus(setting) as server:
        [runs] = setting.take_turns(lambda: setting.measure("latency", server.url, setting.seconds))
    p99 = statistics.median(runs)
    yield row("Post to a long-polling reader, memory, 1,000 a second", f"p99 {p99 * 1e3:.2f} ms", "< 2 ms", p99 < 0.002)


def sdk(setting: Setting) -> Iterator[str]:
    etree, zeep = importlib.import_module("lxml.etree"), importlib.import_module("zeep")
    xml = payloads.document(1024)
    file = setting.file(xml)

    def through_sdk() -> float:
        with bus(setting) as server:
            return setting.measure("sdk", server.url, server.channel().publisher, file, setting.seconds)

    def through_zeep() -> float:
        with bus(setting) as server:
            client, session = zeep.Client(f"{server.url}/ProviderPublicationService?wsdl"), server.channel().publisher
            content = client.get_type(f"{{{payloads.ISBM}}}XMLContent")(etree.fromstring(xml))
            return 1 / mean_seconds(setting.seconds, lambda: client.service.PostPublication(session, content, ["t"]))

    ours, theirs = setting.take_turns(through_sdk, through_zeep)
    ratio = paired_ratio(ours, theirs)
    rates = f"{statistics.median(ours):,.0f}/s, against {statistics.median(theirs):,.0f}/s"
    yield row("The SDK on one connection, SOAP, against zeep", f"{ratio:.2f} × ({rates})", "≥ 10 ×", ratio >= 10)


def generator(setting: Setting) -> Iterator[str]:
    command = [str(setting.binaries / "isbm-codegen"), "--check"]
    seconds = mean_seconds(3, lambda: subprocess.run(command, cwd=ROOT, check=True, capture_output=True))
    yield row("Regenerating all of `specs/`", f"{seconds:.2f} s", "< 2 s", seconds < 2)


BENCHMARKS: list[Benchmark] = [decode, xpath, latency, sdk, generator]
