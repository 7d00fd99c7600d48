"""What tracing costs real programs, by their own count of work, against what pagetrail states."""

import contextlib
import math
import os
import re
import signal
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import services
from common import GIB_PAGES, Bench, Word, output, redis, row, table
from services import Service

PROGRAMS: dict[str, Callable[[Bench], contextlib.AbstractContextManager[Service]]] = {
    "loop": services.page_loop,
    "sqlite3": services.sqlite,
    "redis": services.busy_redis,
    "postgresql": services.postgresql,
}
# The flags, and the seconds in a turn.
SETTINGS = {"--max-overhead 1": 20, "--max-overhead 5": 10, "--max-overhead 1 --sample auto": 20, "-i 5s": 10}
# A process with shared memory is cleared whole, which a budget takes longer to save up for.
LONGER_TURNS = {("postgresql", "--max-overhead 5"): 30}
# After a turn, the cleared bits that are left must be set again before the next begins.
SETTLE_SECONDS = 3
PAIRS_MIN, PAIRS_MAX, ERROR_WANTED = 2, 6, 0.002


@contextlib.contextmanager
def apart() -> Iterator[list[int]]:
    """Yields a CPU for the targets. This process, and so the clients and the recorder, keep off it."""
    cpus = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cpus[1:] or cpus)
    try:
        yield cpus[:1]
    finally:
        os.sched_setaffinity(0, cpus)


@dataclass
class Turn:
    """Overheads are fractions of one CPU."""

    speed: float  # the traced copy's work in a second of its CPU time, over the other's
    busy: float  # the traced copy's share of the CPU
    recorder: float
    stated_target: float
    stated_recorder: float


def take_turn(bench: Bench, traced: Service, control: Service, flags: str, seconds: float) -> Turn:
    def progress() -> list[float]:
        return [time.monotonic(), traced.work(), traced.cpu_seconds(), control.work(), control.cpu_seconds()]

    trace = bench.scratch / "overhead.ptrail"
    time.sleep(SETTLE_SECONDS)
    before = progress()
    with bench.recorder(traced.pid, "-o", trace, *flags.split()) as recorder:
        started_cpu = services.thread_seconds(recorder.pid)
        time.sleep(seconds)
        used = services.thread_seconds(recorder.pid) - started_cpu
        elapsed, work, cpu, other_work, other_cpu = (now - then for now, then in zip(progress(), before))
    info = bench.json("info", trace)
    speed = work / cpu / (other_work / other_cpu)
    return Turn(speed, cpu / elapsed, used / seconds, info["target_overhead"], info["recorder_overhead"])


def standard_error(values: list[float]) -> float:
    return statistics.stdev(values) / math.sqrt(len(values))


def measure_pairs(
    bench: Bench, first: Service, second: Service, flags: str, seconds: float
) -> tuple[list[float], list[Turn]]:
    """Each copy is traced in turn, so that any difference between them cancels."""
    losses: list[float] = []
    turns: list[Turn] = []
    while len(losses) < PAIRS_MIN or (len(losses) < PAIRS_MAX and standard_error(losses) > ERROR_WANTED):
        a, b = (take_turn(bench, *pair, flags, seconds) for pair in ((first, second), (second, first)))
        losses.append((1 - math.sqrt(a.speed * b.speed)) * (a.busy + b.busy) / 2)
        turns += [a, b]
    return losses, turns


def stated_and_measured(bench: Bench) -> None:
    """
    A machine's speed drifts by more than the costs in question. So two copies of a program share
    one CPU, in the scheduler's turns of a few milliseconds, and only one of them is traced.
    """
    table(
        "Cost, in fractions of one CPU",
        *("Program", "Flags", "Target: measured", "stated", "Recorder: measured", "stated", "Both: measured"),
    )
    for name in os.environ.get("PROGRAMS", " ".join(PROGRAMS)).split():
        with apart() as cpu, PROGRAMS[name](bench) as first, PROGRAMS[name](bench) as second:
            time.sleep(5)
            for flags in SETTINGS:
                seconds = LONGER_TURNS.get((name, flags), SETTINGS[flags])
                losses, turns = measure_pairs(bench, first.pin(cpu), second.pin(cpu), flags, seconds)
                loss, recorder = statistics.mean(losses), statistics.mean(turn.recorder for turn in turns)
                row(
                    name,
                    f"`{flags}`",
                    f"{loss:.2%} ± {standard_error(losses):.2%}",
                    f"{statistics.mean(turn.stated_target for turn in turns):.2%}",
                    f"{recorder:.2%}",
                    f"{statistics.mean(turn.stated_recorder for turn in turns):.2%}",
                    f"{loss + recorder:.2%}",
                )


def redis_latency(bench: Bench) -> None:
    """The recorder is stopped and continued, in pairs of turns of about a second."""

    def p99(load: list[Word]) -> float:
        heading, values = (re.findall(r'"([^"]*)"', line) for line in output(*load).splitlines()[-2:])
        return float(values[heading.index("p99_latency_ms")])

    table("redis with 1 GiB: p99 latency", "Load", "Flags", "Untraced", "Rise", "Pairs")
    loads: dict[str, list[Word]] = {
        "50 clients": ["-c", 50, "-n", 60000],
        "32 clients, pipelines of 64": ["-c", 32, "-P", 64, "-n", 400000],
    }
    with apart() as cpu, redis(1000000) as (server, client):
        Service(server.pid, lambda: 0).pin(cpu)
        for name, settings in loads.items():
            load = [*client, "-t", "get", *settings]
            for flags in ("--max-overhead 1", "--max-overhead 1 --sample auto"):
                pairs: list[tuple[float, float]] = []
                with bench.recorder(server.pid, "-o", bench.scratch / "latency", *flags.split()) as recorder:
                    while len(pairs) < 25:
                        p99(load)
                        traced = p99(load)
                        recorder.send_signal(signal.SIGSTOP)
                        p99(load)
                        pairs.append((traced, p99(load)))
                        recorder.send_signal(signal.SIGCONT)
                rises = [math.log(traced / untraced) for traced, untraced in pairs]
                row(
                    name,
                    f"`{flags}`",
                    f"{statistics.median(untraced for _, untraced in pairs):.2f} ms",
                    f"{math.expm1(statistics.mean(rises)):+.1%} ± {standard_error(rises):.1%}",
                    len(pairs),
                )


def large_targets(bench: Bench) -> None:
    table(
        "All hot, with --sample auto --max-overhead 1",
        *("Resident", "Sample", "Longest interval", "Cost of a snapshot", "Working set"),
    )
    trace = bench.scratch / "large.ptrail"
    for gib in (1, 16):
        with apart() as cpu, services.page_loop(bench, gib * GIB_PAGES) as target:
            flags: list[Word] = ["--sample", "auto", "--max-overhead", 1, "-d", "70s"]
            bench.run("record", "-p", target.pin(cpu).pid, "-fo", trace, *flags)
        info = bench.json("info", trace)
        times = sorted(
            {int(line.split(",")[1]) for line in bench.run("export", trace, "--to", "csv").split()[1:]}
        )
        # The first snapshot's cost includes the first clear, and the last clears nothing.
        steady = bench.json("info", trace, "--start", f"{times[0] + 1}ns", "--end", f"{times[-1]}ns")
        overhead = steady["target_overhead"] + steady["recorder_overhead"]
        row(
            f"{gib} GiB",
            f"1 in {info['sample']:,}",
            f"{max(b - a for a, b in zip(times, times[1:])) / 1e9:.1f} s; the first came at {times[0] / 1e9:.1f} s",
            f"{overhead * steady['duration_ns'] / steady['snapshots'] / 1e6:.0f} ms",
            f"{info['mean_accessed_pages'] / GIB_PAGES:.2f} GiB",
        )
