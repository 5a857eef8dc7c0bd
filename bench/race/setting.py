"""What every benchmark is given, how contenders take turns, and how a result is put."""

import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    binaries: Path
    scratch: Path
    rounds: int
    seconds: int
    minutes: float
    server: Path
    """The `isbm` that serves."""
    released: Path | None
    """The `isbm` of the last release, to compare with."""

    def file(self, content: str) -> Path:
        with tempfile.NamedTemporaryFile("w", dir=self.scratch, delete=False, encoding="utf-8") as file:
            file.write(content)
        return Path(file.name)

    def measure(self, *arguments: object) -> float:
        """Runs a command of isbm-bench."""
        return float(subprocess.check_output([self.binaries / "isbm-bench", *map(str, arguments)]))

    def take_turns(self, *contenders: Callable[[], T]) -> list[list[T]]:
        """Each contender's result in each round. The order rotates, so that none always follows another."""
        results: list[list[T]] = [[] for _ in contenders]
        for turn in range(self.rounds * len(contenders)):
            index = (turn + turn // len(contenders)) % len(contenders)
            results[index].append(contenders[index]())
        return results


def paired_ratio(ours: Sequence[float], theirs: Sequence[float]) -> float:
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def row(work: str, result: str, target: str = "", met: bool | None = None) -> str:
    return f"| {work} | {result} | {target} | {'' if met is None else 'met' if met else '**missed**'} |"


Benchmark = Callable[[Setting], Iterator[str]]
