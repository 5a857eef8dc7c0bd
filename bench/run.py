#!/usr/bin/env python3
"""Builds the release binaries, runs the benchmarks on loopback, and prints a Markdown table."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from race import footprint, growth, inner, posts, stores
from race.setting import ROOT, Benchmark, Setting

BENCHMARKS: dict[str, Benchmark] = {
    function.__name__: function
    for module in (posts, inner, growth, footprint, stores)
    for function in module.BENCHMARKS
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=9, help="how often the contenders take turns")
    parser.add_argument("--seconds", type=int, default=2, help="the length of one turn")
    parser.add_argument("--minutes", type=float, default=10, help="the length of the steady run")
    parser.add_argument("--binaries", type=Path, help="a folder with the three binaries, in place of a build")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")

    binaries = options.binaries
    if binaries is None:
        # Apart, so that the generator's dependencies add no features to the server's.
        for packages in (["-p", "isbm-cli", "-p", "isbm-bench"], ["-p", "isbm-codegen"]):
            subprocess.run(["cargo", "build", "--release", *packages], cwd=ROOT, check=True)
        binaries = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
    print("| work | result | target | |\n|---|---|---|---|")
    # /tmp is often in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        os.chmod(scratch, 0o755)
        setting = Setting(binaries.resolve(), Path(scratch), options.rounds, options.seconds, options.minutes)
        for name in options.names or BENCHMARKS:
            for row in BENCHMARKS[name](setting):
                print(row, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
