"""What recording costs: the collector, and the target."""

import contextlib
import os
import statistics
import time
from pathlib import Path

import services
from common import GIB_PAGES, Bench, Process, Word, cpu_seconds, row, started, status_mib, table


def clear_refs_and_smaps(pid: int, flush: bool) -> float:
    """One sample as wss.pl takes it, in milliseconds. Without a flush it misses the hottest pages."""
    times = []
    for _ in range(7):
        time.sleep(0.5)
        start = time.perf_counter()
        Path(f"/proc/{pid}/smaps").read_bytes()
        for scope in "14" if flush else "1":
            Path(f"/proc/{pid}/clear_refs").write_text(scope)
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)


def cost(bench: Bench) -> None:
    table(
        "Cost of a snapshot",
        "Target",
        "Harvest",
        "Collector's CPU",
        "clear_refs + smaps",
        "Ratio",
        "With a flush",
        "Ratio",
        "Collector's peak",
    )
    pages, trace = 8 * GIB_PAGES, bench.scratch / "cost.ptrail"
    for name, settings in {
        "8 GiB, 8 MiB hot in a run": [f"pages={pages}", "hot=2048"],
        "8 GiB, 8 MiB hot, scattered": [f"pages={pages}", "hot=2048", "stride=1021"],
        "8 GiB, 256 MiB hot, scattered": [f"pages={pages}", "hot=65536", "stride=31"],
        "8 GiB, all hot": [f"pages={pages}", f"hot={pages}"],
        "16 TiB mapped, 4 MiB resident and hot": [
            f"pages={2**32}",
            "hot=1024",
            f"spacing={2**22}",
            f"stride={2**22}",
        ],
    }.items():
        with bench.workload("loop", *settings) as target:
            with bench.recorder(target.pid, "--backend", "bpf", "-i", "500ms", "-o", trace) as recorder:
                before = cpu_seconds(recorder.pid)
                time.sleep(10.4)
                cpu, peak = cpu_seconds(recorder.pid) - before, status_mib(recorder.pid, "VmHWM")
            flushed, baseline = (clear_refs_and_smaps(target.pid, flush) for flush in (True, False))
        info = bench.json("info", trace)
        harvest = info["mean_cost_ns"] / 1e6
        row(
            name,
            f"{harvest:.1f} ms",
            f"{1000 * cpu / info['snapshots']:.1f} ms",
            f"{baseline:.1f} ms",
            f"{baseline / harvest:.2f}",
            f"{flushed:.1f} ms",
            f"{flushed / harvest:.2f}",
            f"{peak:.0f} MiB",
        )


def stalls(bench: Bench) -> None:
    table("Stalls", "Resident", "Clearing", "Throughput", "Worst mmap", "Worst page fault")
    for gib in (1, 10):
        with bench.workload("latency", f"pages={gib * GIB_PAGES}", "hot=2048", "ms=5000") as target:
            assert target.stdin and target.stdout
            untraced = 0.0
            for way in ("untraced", "cold", "refs", "pause"):
                flags: list[Word] = ["--pause"] if way == "pause" else ["--clear", way]
                with contextlib.ExitStack() as stack:
                    if untraced:
                        stack.enter_context(bench.recorder(target.pid, "-i", "1s", "-o", "/dev/null", *flags))
                    print(file=target.stdin, flush=True)
                    rate, mmap, fault = map(float, target.stdout.readline().split())
                untraced = untraced or rate
                row(
                    f"{gib} GiB",
                    way,
                    f"{rate / untraced:.1%}",
                    f"{1000 * mmap:.1f} ms",
                    f"{1000 * fault:.1f} ms",
                )


def steady_size(bench: Bench) -> None:
    table("Size of a steady loop", "Hot pages", "Bytes a snapshot", "Bytes a reference")
    trace = bench.scratch / "loop.ptrail"
    with bench.workload("loop", "hot=2048") as target:
        bench.run("record", "-p", target.pid, "-i", "100ms", "-d", "30s", "-fo", trace)
    info, size = bench.json("info", trace), trace.stat().st_size
    row("2,048", f"{size / info['snapshots']:.1f}", f"{size / info['references']:.4f}")


def against_baseline(bench: Bench) -> None:
    """Two builds take turns on one process, at a fixed interval. The start of a turn is left out."""
    if not os.environ.get("BASELINE"):
        print("\nSkipped the growth: BASELINE does not name another pagetrail.")
        return
    table("This build over the baseline", "Target", "Recorder's CPU a second", "Ratio", "File", "Ratio")
    trace = bench.scratch / "growth.ptrail"

    def take_turn(program: Word, pid: int) -> tuple[float, float]:
        with started(program, "record", "-p", pid, "-i", "500ms", "-fo", trace) as recorder:
            assert recorder.stdout and any("pagetrail: recording" in line for line in recorder.stdout)
            time.sleep(1.2)
            before = services.thread_seconds(recorder.pid)
            time.sleep(5)
            used = services.thread_seconds(recorder.pid) - before
        return used / 5, trace.stat().st_size

    targets: dict[str, contextlib.AbstractContextManager[services.Service | Process]] = {
        "8 GiB, 8 MiB hot": bench.workload("loop", f"pages={8 * GIB_PAGES}", "hot=2048"),
        "sqlite3": services.sqlite(bench),
        "redis": services.busy_redis(bench),
    }
    for name, program in targets.items():
        with program as target:
            turns = [
                (*take_turn(bench.pagetrail, target.pid), *take_turn(os.environ["BASELINE"], target.pid))
                for _ in range(3)
            ]
        cpu, size, old_cpu, old_size = (statistics.median(turn[i] for turn in turns) for i in range(4))
        row(name, f"{1000 * cpu:.1f} ms", f"{cpu / old_cpu:.2f}", f"{size:,.0f} B", f"{size / old_size:.2f}")
