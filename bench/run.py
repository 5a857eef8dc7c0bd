#!/usr/bin/env python3
"""Builds the release binaries, runs the benchmarks on loopback, and prints a Markdown table."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from race import consumers, footprint, growth, inner, neighbours, posts, stores, typed, validation
from race.setting import ROOT, Benchmark, Setting

BENCHMARKS: dict[str, Benchmark] = {
    function.__name__: function
    for module in (posts, consumers, inner, typed, validation, growth, neighbours, footprint, stores)
    for function in module.BENCHMARKS
}
PEERS = ["--manifest-path", "bench/peers/Cargo.toml"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=9, help="how often the contenders take turns")
    parser.add_argument("--seconds", type=int, default=2, help="the length of one turn")
    parser.add_argument("--minutes", type=float, default=10, help="the length of the steady run")
    parser.add_argument("--binaries", type=Path, help="a folder with the four binaries, in place of a build")
    parser.add_argument("--released", type=Path, help="the last release's isbm, for against_release")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")

    binaries = options.binaries
    if binaries is None:
        target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
        # Apart, so that the generator's dependencies add no features to the server's.
        for packages in (["-p", "isbm-cli", "-p", "isbm-bench"], ["-p", "isbm-codegen"], PEERS):
            subprocess.run(["cargo", "build", "--release", "--target-dir", target, *packages], cwd=ROOT, check=True)
        binaries = target / "release"
    print("| work | result | target | |\n|---|---|---|---|")
    # /tmp is often in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        os.chmod(scratch, 0o755)
        binaries, released = binaries.resolve(), options.released and options.released.resolve()
        turns = options.rounds, options.seconds, options.minutes
        setting = Setting(binaries, Path(scratch), *turns, binaries / "isbm", released)
        for name in options.names or BENCHMARKS:
            for row in BENCHMARKS[name](setting):
                print(row, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
