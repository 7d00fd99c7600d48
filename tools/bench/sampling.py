"""What a sample gives up: its results against those of the whole recording that it was taken from."""

import contextlib
import statistics
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import services
from common import Bench, Word, listed, measure, row, table
from services import SQLITE_ROWS, Service

SAMPLE_PAGES, SEEDS, SIZES = (8000, 2000), 40, 7
DAY_OF_SNAPSHOTS = 8640


@dataclass
class Errors:
    relative: list[float] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)

    def add(self, estimate: float, margin: float, truth: float) -> None:
        self.covered.append(abs(estimate - truth) <= margin)
        if truth:
            self.relative.append(abs(estimate / truth - 1))

    def cells(self) -> list[str]:
        worst_tenth = statistics.quantiles(self.relative, n=10)[-1]
        return [
            f"{statistics.median(self.relative):.1%}, {worst_tenth:.1%}",
            f"{statistics.mean(self.covered):.0%}",
        ]


@contextlib.contextmanager
def xz(bench: Bench) -> Iterator[Service]:
    """xz -8 on this machine's libraries."""
    with (
        subprocess.Popen(
            ["tar", "cf", "-", "/usr/lib"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as tar,
        subprocess.Popen(["xz", "-8", "-T1"], stdin=tar.stdout, stdout=subprocess.DEVNULL) as process,
    ):
        try:
            yield Service(process.pid, lambda: 0)
        finally:
            process.kill()
            tar.kill()


def compare(bench: Bench, trace: Path, one_in: int) -> tuple[Errors, Errors]:
    """Refaults under LRU at sizes across the range that the trace supports, and median working sets."""
    whole, refaults, sets = bench.json("report", trace), Errors(), Errors()
    low, high = whole["trace"]["reliable_from"], whole["trace"]["pages"]
    sizes: list[Word] = ["--sizes", listed([low + (high - low) * i // SIZES for i in range(SIZES)])]
    true_rows = bench.json("sim", trace, *sizes)
    for seed in range(SEEDS):
        sample: list[Word] = ["--sample", one_in, "--sample-seed", seed]
        report = bench.json("report", trace, *sample)
        for made, real in zip(bench.json("sim", trace, *sizes, *sample), true_rows):
            refaults.add(
                made["faults"] - report["trace"]["pages"], made["faults_margin"], real["faults"] - high
            )
        for made, real in zip(report["working_set"], whole["working_set"]):
            sets.add(made["median_pages"], made["margin_pages"], real["median_pages"])
    return refaults, sets


def errors(bench: Bench) -> None:
    table(
        "Sampled against whole: the median error and the 90th percentile, and how often the margin held",
        *("Program", "Pages in the sample", "Refaults", "covered", "Working set", "covered"),
    )
    skewed_row = f"CAST({SQLITE_ROWS} * pow(abs(random()) / 9.223372036854775807e18, 8) AS INTEGER)"
    programs = {
        "redis, skewed keys": services.busy_redis(bench, (10000, 100000, 1000000)),
        "sqlite3, skewed rows": services.sqlite(bench, skewed_row),
        "xz": xz(bench),
    }
    trace = bench.scratch / "whole.ptrail"
    for name, program in programs.items():
        with program as target:
            bench.run("record", "-p", target.pid, "-i", "100ms", "-d", "30s", "-fo", trace)
        resident = bench.json("info", trace)["peak_resident_pages"]
        for pages in SAMPLE_PAGES:
            one_in = round(resident / pages)
            refaults, sets = compare(bench, trace, one_in)
            row(name, f"{resident // one_in:,}", *refaults.cells(), *sets.cells())


def terabyte(bench: Bench) -> None:
    table("A synthetic recording of 1 TiB", "Sample", "Snapshots", "File", "Report: time, memory")
    for one_in in (2**17, 2**15):
        trace = bench.synthesize("terabyte", DAY_OF_SNAPSHOTS, one_in)
        usage = measure(bench.pagetrail, "report", trace, "--json", runs=1)
        cost = f"{usage.seconds:.1f} s, {usage.peak_mib:.0f} MiB"
        row(f"1 in {one_in:,}", f"{DAY_OF_SNAPSHOTS:,}", f"{trace.stat().st_size / 1e6:.1f} MB", cost)
