"""Many services, and long runs. Costs are by the kernel's count of the recorder's time."""

import contextlib
import os
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from common import Bench, Word, cpu_seconds, redis, row, started, status_mib, table

# Five processes: a shell, two that sleep, and two that keep touching 4 MiB of the 16 that they have.
SERVICE = """echo $$ > "$0/cgroup.procs"; trap 'kill $pids; wait; exit' TERM
for i in 1 2; do sleep 9999 & pids="$pids $!"; "$1" doze pages=4096 hot=1024 ms=2000 quiet=1 & pids="$pids $!"; done
echo started; wait"""


@contextlib.contextmanager
def services(bench: Bench, count: int) -> Iterator[Path]:
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    root = (
        next(Path(mount[1]) for mount in mounts if mount[2] == "cgroup2") / f"pagetrail-bench-{os.getpid()}"
    )
    with contextlib.ExitStack() as stack:
        for group in (root, *(root / f"s{i}" for i in range(count))):
            group.mkdir()
            stack.callback(group.rmdir)
            if group != root:
                process = stack.enter_context(started("sh", "-c", SERVICE, group, bench.build / "workload"))
                assert process.stdout and process.stdout.readline()
        time.sleep(3)
        yield root


def metric(path: Path, name: str) -> list[float]:
    return [
        float(value) for value in re.findall(rf"^pagetrail_{name}\{{.*\}} (\S+)$", path.read_text(), re.M)
    ]


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def many_services(bench: Bench) -> None:
    headings = [
        "Minute",
        "Recorder's CPU",
        "Targets' loss (stated)",
        "Resident",
        "Recorded",
        "With a snapshot",
    ]
    table("200 services of 5 processes, at a budget of 1%", *headings, "Median interval")
    metrics = bench.scratch / "services.prom"
    flags: list[Word] = ["-i", "10s", "--max-overhead", 1, "--sample", "auto", "--retain-size", "1GiB"]
    with services(bench, 200) as root:
        flags += ["--each-cgroup", root / "*", "-o", bench.scratch / "services", "--metrics", metrics]
        with started(bench.pagetrail, "record", *flags) as recorder:
            time.sleep(5)
            used, lost, step = cpu_seconds(recorder.pid), 0.0, 5
            for minute in range(step, int(os.environ.get("MINUTES", 40)) + 1, step):
                time.sleep(60 * step)
                used_before, used = used, cpu_seconds(recorder.pid)
                lost_before, lost = lost, sum(metric(metrics, "target_overhead_seconds_total"))
                intervals = [each for each in metric(metrics, "interval_seconds") if each]
                row(
                    minute,
                    f"{(used - used_before) / 60 / step:.2%}",
                    f"{(lost - lost_before) / 60 / step:.2%}",
                    f"{status_mib(recorder.pid, 'VmHWM'):.0f} MiB",
                    int(metric(metrics, "recordings")[0]),
                    len(intervals),
                    f"{statistics.median(intervals):.0f} s" if intervals else "",
                )


def top(bench: Bench) -> None:
    table(
        "top, into a pipe, for a minute", "Target", "Its CPU", "It states", "Targets' loss (stated)", "Every"
    )

    def watch(title: str, *target: Word) -> None:
        with started(bench.pagetrail, "top", *target, "--by", "service") as process:
            time.sleep(5)
            before = cpu_seconds(process.pid)
            time.sleep(60)
            used = (cpu_seconds(process.pid) - before) / 60
            process.terminate()
            text = process.communicate()[0]
        stated = [list(map(float, pair)) for pair in re.findall(r"cost (\S+)% to targets, (\S+)% own", text)]
        lost, own = (statistics.mean(column) for column in zip(*stated[1:]))
        row(title, f"{used:.2%}", f"{own:.2f}%", f"{lost:.2f}%", text.strip().splitlines()[-1].split()[7])

    with redis(1000000) as (server, load), started(*load, "-t", "get", "-n", 10**9, "-c", 1):
        watch("redis with 1 GiB", "-p", server.pid)
    with services(bench, 5) as root:
        watch("5 services of 5 processes", "--each-cgroup", root / "*")


def sad_phases(bench: Bench) -> None:
    table("--sad auto on redis, quiet and busy for 10 s in turn", "Started while", "K", "References", "Bytes")
    with redis(20000) as (server, load):
        for first in ("quiet", "busy"):
            sad, full = bench.scratch / f"sad-{first}", bench.scratch / f"full-{first}"
            flags: list[Word] = [
                "-i",
                "100ms",
                "--sad",
                "auto",
                "--rotate-time",
                "30s",
                "-o",
                sad,
                "--full",
                full,
            ]
            with bench.recorder(server.pid, *flags):
                for phase in range(6):
                    keys = 20000 if phase % 2 == (first == "quiet") else 20
                    with started(*load, "-r", keys, "-t", "get", "-n", 10**9, "-c", 1):
                        time.sleep(10)
            reduced, whole = bench.json("info", sad), bench.json("info", full)
            sizes = [sum(path.stat().st_size for path in each.iterdir()) for each in (sad, full)]
            saved = [1 - reduced["references"] / whole["references"], 1 - sizes[0] / sizes[1]]
            row(first, reduced["lru_exact_from"], *(f"{share:.0%} saved" for share in saved))


def soak(bench: Bench) -> None:
    title = "Soak: a week's number of snapshots, with processes coming and going, and a reader"
    table(title, "Snapshots", "Segments so far", "Resident", "Descriptors", "On disk", "Reads", "Failed")
    directory, metrics = bench.scratch / "soak", bench.scratch / "soak.prom"
    flags: list[Word] = [
        "-i",
        "500us",
        "--rotate-size",
        "32KiB",
        "--retain-size",
        "1MiB",
        "--metrics",
        metrics,
    ]
    with started("sh", "-c", "while :; do sleep 0.2; done") as target:
        with bench.recorder(target.pid, "-o", directory, *flags) as recorder:
            reads = failed = 0
            for goal in range(100000, 600001, 100000):
                while metric(metrics, "snapshots_total")[0] < goal:
                    time.sleep(1)
                    command = [bench.pagetrail, "report", directory, "--json"]
                    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
                    reads += 1
                    if done.returncode and metric(metrics, "written_bytes_total")[0] > 4096:
                        failed += 1
                        print(done.stderr.splitlines()[-1])
                sizes = {entry.name: entry.stat().st_size for entry in os.scandir(directory)}
                row(
                    f"{goal:,}",
                    int(max(sizes).split("-")[1].split(".")[0]),
                    f"{status_mib(recorder.pid, 'VmRSS'):.1f} MiB",
                    descriptors(recorder.pid),
                    f"{sum(sizes.values()) / 1024:.0f} KiB",
                    reads,
                    failed,
                )
