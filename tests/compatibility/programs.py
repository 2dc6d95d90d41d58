"""Runs the programs of a build. Servers listen on the loopback, or on a Unix socket."""

import os
import re
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
BUILD = Path(os.environ.get("N1N2_BUILD", ROOT / "build")).resolve()
PROGRAM = BUILD / "bin/n1n2"
PATIENCE_SECONDS = 300


def run(*command: str | Path, status: int = 0, given: bytes = b"") -> str:
    done = subprocess.run(command, input=given, capture_output=True, timeout=PATIENCE_SECONDS)
    if done.returncode != status:
        raise AssertionError(f"{command}: status {done.returncode}\n{done.stderr.decode()}")
    return done.stdout.decode()


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it does not happen"
        time.sleep(0.02)


@contextmanager
def started(*command: str | Path, **streams: Any) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, text=True, **streams) as process:
        try:
            yield process
        finally:
            process.terminate()


@dataclass
class Server:
    ngap: str
    metrics_url: str
    log: Path

    def metrics(self) -> str:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.metrics_url, timeout=PATIENCE_SECONDS) as response:
            return str(response.read().decode())

    def metric(self, name: str) -> float:
        return sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)$", self.metrics(), re.M)))

    def load(self, settings: Path, *more: str | Path) -> list[str | Path]:
        """The command that runs `n1n2 load` against it."""
        return [PROGRAM, "load", "-c", settings, "--amf", self.ngap, "-f", "json", *more]


@contextmanager
def serving(settings: Path) -> Iterator[Server]:
    """The log goes beside the settings, so they must be a copy."""
    log = settings.with_suffix(".log")
    ports = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]
    with (
        log.open("w") as errors,
        started(
            PROGRAM, "serve", "-c", settings, *ports, stdout=subprocess.PIPE, stderr=errors
        ) as process,
    ):
        assert process.stdout
        said = process.stdout.readline() + process.stdout.readline()
        found = re.match(r"NGAP on (\S+),.*\nMetrics on (\S+)", said)
        assert found, log.read_text()
        yield Server(found[1], found[2], log)


class Redis:
    """Speaks just enough of the protocol to copy keys out and in, whatever bytes they hold."""

    def __init__(self, connection: socket.socket, path: Path) -> None:
        self.stream = connection.makefile("rwb")
        self.path = path

    def __call__(self, *words: str) -> Any:
        self.stream.write(b"*%d\r\n" % len(words))
        for word in words:
            self.stream.write(b"$%d\r\n%s\r\n" % (len(word), word.encode("latin-1")))
        self.stream.flush()
        return self.answer()

    def answer(self) -> Any:
        line = self.stream.readline().decode().rstrip()
        assert not line.startswith("-"), line
        if line.startswith("*"):
            return [self.answer() for _ in range(int(line[1:]))]
        if line.startswith("$"):
            return self.stream.read(int(line[1:]) + 2)[:-2].decode("latin-1")
        return line[1:]


@contextmanager
def redis_in(folder: Path) -> Iterator[Redis]:
    path = folder / "redis.sock"
    command: list[str | Path] = ["redis-server", "--port", "0", "--unixsocket", path]
    command += ["--dir", folder, "--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    with started(*command, stdout=subprocess.DEVNULL), socket.socket(socket.AF_UNIX) as connection:
        wait_until(lambda: connection.connect_ex(str(path)) == 0)
        redis = Redis(connection, path)
        with redis.stream:
            yield redis
