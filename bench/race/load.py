"""Load from wrk: one thread, on loopback."""

import re
import statistics
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field

from .process import Process
from .setting import Setting, paired_ratio, row


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    body: str = ""
    headers: dict[str, str] = field(default_factory=lambda: {"Content-Type": "application/json"})

    def lua(self) -> str:
        headers = ", ".join(f'["{name}"] = "{value}"' for name, value in self.headers.items())
        body = f"[==[{self.body}]==]" if self.body else "nil"
        return f'wrk.format("{self.method}", "{self.path}", {{{headers}}}, {body})'


@dataclass(frozen=True)
class Run:
    requests: int
    rate: float
    cpu_each: float
    """The server's CPU seconds a request."""
    slowest: float = 0


def script(calls: Sequence[Call]) -> str:
    formatted = ", ".join(call.lua() for call in calls)
    return f"""
        local calls, turn = nil, 0
        function init() calls = {{{formatted}}} end
        function request() turn = turn % #calls + 1; return calls[turn] end
        function done(summary, latency)
          local e = summary.errors
          print("result", summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout, latency.max)
        end
    """


def wrk(setting: Setting, port: int, lua: str, seconds: int, connections: int) -> str:
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "-s", str(setting.file(lua))]
    return subprocess.check_output(["wrk", *options, f"http://127.0.0.1:{port}"], text=True)


def drive(
    setting: Setting,
    port: int,
    calls: Sequence[Call],
    servers: Sequence[Process],
    connections: int = 64,
    seconds: int = 0,
) -> Run:
    """Makes `calls` in rotation for one turn. Any failed call is an error."""
    before = sum(server.cpu_seconds() for server in servers)
    output = wrk(setting, port, script(calls), seconds or setting.seconds, connections)
    cpu = sum(server.cpu_seconds() for server in servers) - before
    found = re.search(r"^result\t(\d+)\t(\d+)\t0\t(\d+)", output, re.MULTILINE)
    if not found:
        raise RuntimeError(f"some calls failed:\n{output}")
    requests, microseconds, slowest = map(int, found.groups())
    return Run(requests, requests / microseconds * 1e6, cpu / requests, slowest / 1e6)


def repeat(setting: Setting, port: int, call: Call, times: int) -> None:
    """Makes `call` about `times` times: those in flight at the end may add up to 63."""
    stop = f"""
        local left = {times}
        function response(status)
          left = left - 1
          if status >= 300 then os.exit(1) elseif left == 0 then print("all made") os.exit(0) end
        end
    """
    if "all made" not in wrk(setting, port, script([call]) + stop, 600, min(64, times)):
        raise RuntimeError(f"{times} calls took more than ten minutes")


def figures(runs: Sequence[Run]) -> str:
    rate, cpu = statistics.median(run.rate for run in runs), statistics.median(run.cpu_each for run in runs)
    return f"{round(rate, -2 if rate > 2_000 else 0):,.0f}/s at {cpu * 1e6:.0f} µs"


def versus(work: str, ours: Sequence[Run], theirs: Sequence[Run], at_least: float | None = None) -> str:
    ratio = paired_ratio([run.rate for run in ours], [run.rate for run in theirs])
    result = f"{ratio:.2f} × ({figures(ours)}, against {figures(theirs)})"
    return row(work, result, f"≥ {at_least} ×", ratio >= at_least) if at_least else row(work, result)
