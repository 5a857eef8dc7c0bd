"""Checking a document against an XML Schema: the time beside libxml2's, and the memory at two sizes."""

import importlib
import subprocess
from collections.abc import Iterator

from . import payloads
from .inner import mean_seconds, no_slower
from .setting import Benchmark, Setting, row


def against_lxml(setting: Setting, name: str, size: int) -> str:
    etree = importlib.import_module("lxml.etree")
    text = payloads.document(size)
    files, encoded = (setting.file(payloads.SCHEMA), setting.file(text)), text.encode()
    parser = etree.XMLParser(schema=etree.XMLSchema(etree.fromstring(payloads.SCHEMA)))
    ours, lxml = setting.take_turns(
        lambda: setting.measure("validate", *files),
        lambda: mean_seconds(1, lambda: etree.fromstring(encoded, parser)),
    )
    return no_slower(f"Checking {name} against an XML Schema, parsing included, against lxml", ours, lxml, 1.0)


def peak_bytes(setting: Setting, size: int) -> int:
    """The most memory that `isbm validate` holds for a document of this size."""
    schema, document = setting.file(payloads.SCHEMA), setting.file(payloads.document(size))
    # A process that Python starts inherits Python's own peak, so GNU time stands between them.
    report = setting.file("")
    command = ["time", "-f", "%M", "-o", report, setting.binaries / "isbm", "validate", "--schema", schema, document]
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return int(report.read_text()) << 10


def validation(setting: Setting) -> Iterator[str]:
    yield against_lxml(setting, "5 KiB", 5 << 10)
    yield against_lxml(setting, "2.3 MB", 2_300_000)
    peaks = ", ".join(f"{peak_bytes(setting, size) / 1e6:.0f} MB" for size in (5 << 10, 2_300_000, 23_000_000))
    yield row("The peak memory of `isbm validate` on 5 KiB, 2.3 MB and 23 MB", peaks)


BENCHMARKS: list[Benchmark] = [validation]
