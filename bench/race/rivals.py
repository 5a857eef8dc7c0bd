"""What a user could pick instead, from Debian's packages. Like us, each keeps every message that it takes."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import payloads
from .bus import send
from .load import Call, Run, drive, repeat
from .process import Process, free_port, serving
from .setting import Setting


def check_kept(name: str, run: Run, kept: int) -> Run:
    if kept < run.requests:
        raise RuntimeError(f"{name} answered {run.requests} posts, and kept {kept}")
    return run


def axum(setting: Setting) -> Run:
    port = free_port()
    with serving([setting.binaries / "isbm-bench", "floor", port], port, setting.scratch / "axum.log") as server:
        return drive(setting, port, [Call("POST", "/", payloads.KIB)], [server])


def nchan(setting: Setting) -> Run:
    port = free_port()
    temporary = " ".join(
        f"{kind}_temp_path {setting.scratch}/nginx;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    config = setting.file(f"""
        load_module /usr/lib/nginx/modules/ngx_nchan_module.so;
        daemon off; pid {setting.scratch}/nginx.pid; worker_processes 1;
        events {{}}
        http {{
          access_log off; keepalive_requests 100000000; nchan_shared_memory_size 2048m; {temporary}
          server {{
            listen 127.0.0.1:{port};
            location = /pub {{ nchan_publisher; nchan_channel_id bench; nchan_message_buffer_length 1000000; }}
          }}
        }}
    """)
    command = [shutil.which("nginx") or "/usr/sbin/nginx", "-e", "stderr", "-c", config]
    with serving(command, port, setting.scratch / "nginx.log") as server:
        run = drive(setting, port, [Call("POST", "/pub", payloads.KIB)], [server])
        return check_kept(
            "Nchan", run, json.loads(send(port, Call("GET", "/pub", headers={"Accept": "text/json"})))["messages"]
        )


def webdis(setting: Setting, synced: bool = False, cycle: bool = False) -> Run:
    redis_port, port = free_port(), free_port()
    config = {"redis_host": "127.0.0.1", "redis_port": redis_port, "http_host": "127.0.0.1", "http_port": port}
    file = setting.file(
        json.dumps({**config, "threads": 2, "daemonize": False, "verbosity": 0, "logfile": "/dev/null"})
    )
    durability = ["--appendonly", "yes", "--appendfsync", "always"] if synced else []
    with (
        tempfile.TemporaryDirectory(dir=setting.scratch) as folder,
        serving(
            ["redis-server", "--bind", "127.0.0.1", "--port", redis_port, "--save", "", *durability],
            redis_port,
            Path(folder, "redis.log"),
        ) as redis,
        serving(["webdis", file], port, Path(folder, "webdis.log")) as front,
    ):
        # Webdis listens before it has connected to Redis.
        time.sleep(0.3)
        push = Call("PUT", "/RPUSH/queue", payloads.KIB)
        if cycle:
            repeat(setting, port, push, 1_000)
            calls = [push, Call("GET", "/LINDEX/queue/0.raw", headers={}), Call("GET", "/LPOP/queue.raw", headers={})]
            return drive(setting, port, calls, [redis, front])
        run = drive(setting, port, [push], [redis, front])
        # Webdis can hand a new connection the reply that it owed to one of wrk's, so Redis is asked itself.
        kept = subprocess.check_output(["redis-cli", "-h", "127.0.0.1", "-p", str(redis_port), "LLEN", "queue"])
        return check_kept("Webdis", run, int(kept))


@dataclass(frozen=True)
class Postgres:
    programs: Path
    port: int
    process: Process

    def url(self, database: str) -> str:
        return f"postgres://bench@127.0.0.1:{self.port}/{database}?sslmode=disable"

    def sql(self, database: str, statement: str) -> None:
        subprocess.run([self.programs / "psql", "-qc", statement, self.url(database)], check=True, capture_output=True)

    @contextmanager
    def database(self) -> Iterator[str]:
        self.sql("postgres", "create database turn")
        yield "turn"
        self.sql("postgres", "drop database turn with (force)")

    def pgbench(self, setting: Setting) -> Run:
        with self.database() as database:
            self.sql(database, "create table message (id bigserial primary key, body bytea not null)")
            insert = setting.file(f"insert into message (body) values ('\\x{payloads.KIB.encode().hex()}');")
            options = ["-n", "-M", "prepared", "-c", "64", "-j", "1", "-T", str(setting.seconds), "-f", str(insert)]
            before = self.process.cpu_seconds()
            output = subprocess.check_output([self.programs / "pgbench", *options, self.url(database)], text=True)
            cpu = self.process.cpu_seconds() - before
        count, rate = re.findall(r"(?:actually processed: |tps = )([\d.]+)", output)
        return Run(int(count), float(rate), cpu / int(count))


@contextmanager
def postgres(setting: Setting) -> Iterator[Postgres]:
    """A throwaway cluster with PostgreSQL's defaults."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir=setting.scratch) as folder:
        if user:
            shutil.chown(folder, user)
        data, port = Path(folder, "data"), free_port()
        subprocess.run(
            [programs / "initdb", "-U", "bench", "-A", "trust", data],
            user=user,
            cwd=folder,
            check=True,
            capture_output=True,
        )
        with serving(
            [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", folder],
            port,
            Path(folder, "log"),
            user,
        ) as process:
            for _ in range(100):
                if (
                    subprocess.run(
                        [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)], check=False
                    ).returncode
                    == 0
                ):
                    break
                time.sleep(0.1)
            yield Postgres(programs, port, process)
