"""Real programs under steady load, each with a count of its own work. Servers run on loopback."""

import contextlib
import mmap
import os
import pwd
import re
import shutil
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from common import Bench, Word, output, redis, started

SQLITE_ROWS = 1500000
SQLITE_FILL = f"""CREATE TABLE t(id INTEGER PRIMARY KEY, note TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {SQLITE_ROWS})
INSERT INTO t SELECT i, printf('%0150d', i) FROM n;"""


@dataclass
class Service:
    pid: int
    work: Callable[[], float]

    def processes(self) -> list[int]:
        return [self.pid, *map(int, Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split())]

    def cpu_seconds(self) -> float:
        return sum(map(thread_seconds, self.processes()))

    def pin(self, cpus: list[int]) -> "Service":
        for pid in self.processes():
            for thread in Path(f"/proc/{pid}/task").iterdir():
                os.sched_setaffinity(int(thread.name), cpus)
        return self


def thread_seconds(pid: int) -> float:
    """The scheduler's own count, which is in nanoseconds where /proc/PID/stat has ticks."""
    return (
        sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def line_counter(path: Path) -> Callable[[], float]:
    offset, lines = 0, 0

    def count() -> float:
        nonlocal offset, lines
        with open(path, "rb") as file:
            file.seek(offset)
            new = file.read()
        offset, lines = offset + len(new), lines + new.count(b"\n")
        return lines

    return count


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError("a program did not start its work")
        time.sleep(0.1)


@contextlib.contextmanager
def page_loop(bench: Bench, pages: int = 65536) -> Iterator[Service]:
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as counter:
        with bench.workload("count", f"pages={pages}", f"hot={pages}", f"counter={counter.name}") as process:
            wait_for(lambda: os.path.getsize(counter.name))
            with mmap.mmap(counter.fileno(), 8) as rounds:
                yield Service(process.pid, lambda: float(struct.unpack("Q", rounds)[0]))


@contextlib.contextmanager
def sqlite(bench: Bench, row: str = f"abs(random()) % {SQLITE_ROWS}") -> Iterator[Service]:
    """About 250 MiB in memory, and a line of output for each thousand look-ups of `row`."""
    query = f"""WITH RECURSIVE n(i, k) AS (SELECT 1, 1 UNION ALL SELECT i + 1, {row} FROM n WHERE i < 1000)
        SELECT sum(length(note)) FROM n CROSS JOIN t ON id = k;"""
    with tempfile.NamedTemporaryFile(dir=bench.scratch) as lines:
        with (
            subprocess.Popen(
                ["sh", "-c", 'printf "%s\n" "$1"; exec yes "$2"', "sh", SQLITE_FILL, query],
                stdout=subprocess.PIPE,
            ) as queries,
            subprocess.Popen(["sqlite3", ":memory:"], stdin=queries.stdout, stdout=lines) as process,
        ):
            try:
                service = Service(process.pid, line_counter(Path(lines.name)))
                wait_for(service.work)
                yield service
            finally:
                process.kill()
                queries.kill()


@contextlib.contextmanager
def busy_redis(bench: Bench, ranges: tuple[int, ...] = (1000000,)) -> Iterator[Service]:
    """1 GiB, with a client that GETs random keys from each of the ranges."""
    with contextlib.ExitStack() as stack:
        server, load = stack.enter_context(redis(1000000))
        link = stack.enter_context(socket.create_connection(("127.0.0.1", int(str(load[4])))))

        def commands() -> float:
            link.sendall(b"INFO stats\r\n")
            reply = b""
            while not reply.endswith(b"\r\n\r\n"):
                reply += link.recv(65536)
            found = re.search(rb"total_commands_processed:(\d+)", reply)
            assert found
            return int(found[1])

        for keys in ranges:
            stack.enter_context(started(*load, "-r", keys, "-t", "get", "-n", 2 * 10**9, "-c", 8, "-P", 64))
        yield Service(server.pid, commands)


@contextlib.contextmanager
def postgresql(bench: Bench) -> Iterator[Service]:
    """pgbench's read-only load from 4 clients, on 150 MiB of tables and 128 MiB of shared buffers."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: int(path.parent.name))
    nobody = pwd.getpwnam("nobody")
    as_nobody: list[Word] = ["setpriv", "--reuid", nobody.pw_uid, "--regid", nobody.pw_gid, "--clear-groups"]
    with tempfile.TemporaryDirectory() as name:
        shutil.chown(name, nobody.pw_uid)
        data, client = Path(name, "data"), ["-h", name, "-U", "bench", "postgres"]
        output(*as_nobody, programs / "initdb", "-D", data, "-U", "bench", "--no-sync", "--locale", "C")
        settings = ["-k", name, "-c", "listen_addresses=", "-c", "autovacuum=off", "-c", "fsync=off"]
        with started(*as_nobody, programs / "postgres", "-D", data, *settings) as server:
            wait_for(lambda: not subprocess.call([programs / "pg_isready", "-q", *client[:4]]))
            output(programs / "pgbench", "-i", "-s", 10, *client)
            load: list[Word] = ["-S", "-M", "prepared", "-c", 4, "-T", 7200, "-l", f"--log-prefix={name}/log"]
            with started(programs / "pgbench", *load, *client) as pgbench:
                log = Path(name, f"log.{pgbench.pid}")
                wait_for(log.exists)
                yield Service(server.pid, line_counter(log))
