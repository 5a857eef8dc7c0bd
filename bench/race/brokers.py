"""NATS JetStream and RabbitMQ, with their defaults and on loopback only."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .process import free_port, serving
from .setting import Setting


def measure(setting: Setting, *arguments: object) -> float:
    """Runs a command of isbm-bench-peers."""
    return float(subprocess.check_output([setting.binaries / "isbm-bench-peers", *map(str, arguments)], timeout=600))


@contextmanager
def nats(setting: Setting) -> Iterator[str]:
    """Gives its URL."""
    with tempfile.TemporaryDirectory(dir=setting.scratch) as folder:
        port = free_port()
        command = ["nats-server", "--jetstream", "--store_dir", folder, "--addr", "127.0.0.1", "--port", port]
        with serving(command, port, Path(folder, "log")):
            yield f"nats://127.0.0.1:{port}"


def amqp_url(port: int) -> str:
    return f"amqp://guest:guest@127.0.0.1:{port}/%2f"


@contextmanager
def rabbitmq(setting: Setting) -> Iterator[int]:
    """Gives its port. It has a folder and an Erlang port mapper of its own, apart from any installed node."""
    with tempfile.TemporaryDirectory(dir=setting.scratch) as name:
        folder, port, mapper_port = Path(name), free_port(), free_port()
        (folder / "rabbitmq.conf").write_text(f"listeners.tcp.1 = 127.0.0.1:{port}\n")
        (folder / "plugins").write_text("[].\n")
        variables = {
            "HOME": folder,
            "ERL_EPMD_PORT": mapper_port,
            "RABBITMQ_NODENAME": "bench@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder,
        }
        command = [
            "env",
            *(f"{key}={value}" for key, value in variables.items()),
            "/usr/lib/rabbitmq/bin/rabbitmq-server",
        ]
        mapper = ["epmd", "-address", "127.0.0.1", "-port", mapper_port]
        with serving(mapper, mapper_port, folder / "mapper.log"), serving(command, port, folder / "log"):
            yield port
