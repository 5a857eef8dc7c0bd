"""Typed payloads: MIMOSA's largest CCOM example, decoded into generated types, against lxml."""

import importlib
import os
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .inner import mean_seconds, no_slower
from .setting import ROOT, Benchmark, Setting, row

PROGRAM = "isbm-bench-payloads"


def program(setting: Setting) -> Path:
    """The one among the binaries, or else a new build. It is built apart, since it needs the CCOM schema."""
    if (setting.binaries / PROGRAM).is_file():
        return setting.binaries / PROGRAM
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "payloads"
    subprocess.run(["cargo", "build", "--release", "--target-dir", target], cwd=ROOT / "bench/payloads", check=True)
    return target / "release" / PROGRAM


def typed_payloads(setting: Setting) -> Iterator[str]:
    if "ISBM_REFERENCE" not in os.environ:
        yield row("Typed CCOM", "not measured, since ISBM_REFERENCE is not set")
        return
    file = Path(os.environ["ISBM_REFERENCE"]) / "payloads/ccom/examples/reference_data.xml"
    etree, document, binary = importlib.import_module("lxml.etree"), file.read_bytes(), program(setting)

    def measure(command: str) -> float:
        return float(subprocess.check_output([str(binary), command, str(file)]))

    decoding, encoding, lxml = setting.take_turns(
        lambda: measure("decode"), lambda: measure("encode"), lambda: mean_seconds(1, lambda: etree.fromstring(document))
    )
    size = f"{len(document) / 1e6:.2f} MB of CCOM"
    yield no_slower(f"Decoding {size} into Rust values, against lxml's parse", decoding, lxml, 3)
    yield row("Encoding it again", f"{statistics.median(encoding) * 1e6:,.0f} µs")
    peak = measure("memory")
    times = peak / len(document)
    yield row("Peak memory for both", f"{times:.1f} × its size ({peak / 1e6:.1f} MB)", "≤ 20 ×", times <= 20)


BENCHMARKS: list[Benchmark] = [typed_payloads]
