"""What the benchmarks share. Each prints a Markdown table of figures measured in one run."""

import contextlib
import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

Word = str | int | Path
Process = subprocess.Popen[str]
GIB_PAGES = 262144


@dataclass
class Bench:
    build: Path
    scratch: Path
    traces: Optional[Path]
    libcachesim: Optional[Path]

    @property
    def pagetrail(self) -> Path:
        return self.build / "pagetrail"

    def run(self, *arguments: Word) -> str:
        return output(self.pagetrail, *arguments)

    def json(self, *arguments: Word) -> Any:
        return json.loads(self.run(*arguments, "--json"))

    def synthesize(self, *arguments: Word) -> Path:
        path = self.scratch / "-".join(map(str, arguments))
        if not path.exists():
            with open(path, "wb") as file:
                subprocess.run([self.build / "synthesize", *map(str, arguments)], stdout=file, check=True)
        return path

    def netscape(self) -> Optional[Path]:
        path = self.scratch / "netscape.ptrail"
        if not self.traces:
            print("Skipped for netscape: TRACES is not set.")
            return None
        if not path.exists():
            self.run("export", self.traces / "netscape-4k-blocked.bz2", "--to", "ptrail", "-o", path)
        return path

    @contextlib.contextmanager
    def workload(self, *settings: Word) -> Iterator[Process]:
        with started(self.build / "workload", *settings) as process:
            assert process.stdout and process.stdout.readline()
            yield process

    @contextlib.contextmanager
    def recorder(self, pid: int, *flags: Word) -> Iterator[Process]:
        with started(self.pagetrail, "record", "-p", pid, "-f", *flags) as process:
            assert process.stdout and any("pagetrail: recording" in line for line in process.stdout)
            yield process


def output(*command: Word) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command}: {done.stderr}")
    return done.stdout


@contextlib.contextmanager
def started(*command: Word) -> Iterator[Process]:
    pipe = subprocess.PIPE
    with subprocess.Popen(
        list(map(str, command)), stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


@dataclass
class Usage:
    seconds: float
    peak_mib: float


def measure(*command: Word, runs: int = 3) -> Usage:
    """The fastest of several runs. GNU time reports memory, which Python's own would inflate."""
    best = Usage(float("inf"), 0)
    for _ in range(runs):
        start = time.perf_counter()
        words = ["/usr/bin/time", "-f", "\n%M", *map(str, command)]
        done = subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
        best = Usage(min(best.seconds, time.perf_counter() - start), int(done.stderr.split()[-1]) / 1024)
    return best


def status_mib(pid: int, field: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def redis(keys: int) -> Iterator[tuple[Process, list[Word]]]:
    """A server on loopback with about 1 KiB for each key, and the start of a command that loads it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address: list[Word] = ["-h", "127.0.0.1", "-p", port]
    with started(
        "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--loglevel", "warning"
    ) as server:
        time.sleep(1)
        fill = "for i = 0, ARGV[1] - 1 do redis.call('set', string.format('key:%012d', i), string.rep('x', 1000)) end"
        output("redis-cli", *address, "eval", fill, 0, keys)
        yield server, ["redis-benchmark", *address, "-r", keys, "-d", 1000, "--csv"]


def table(title: str, *headings: str) -> None:
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def listed(numbers: Sequence[int]) -> str:
    return ",".join(map(str, numbers))
