"""How long a report takes on long recordings."""

import os
import resource
import time
from pathlib import Path

from common import Bench, output, row, table

DAY = 86400


def timed_report(program: Path, trace: Path, page: Path) -> str:
    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    start, cpu = time.perf_counter(), cpu_seconds()
    output(program, "report", trace, "-fo", page)
    return f"{time.perf_counter() - start:.1f} s, {cpu_seconds() - cpu:.1f} s of CPU"


def long_reports(bench: Bench) -> None:
    """With BASELINE, that build is timed too, which can take several minutes."""
    table("Reporting on long recordings", "Recording", "References", "Reading it", "Report", "Baseline")
    baseline, page = os.environ.get("BASELINE"), bench.scratch / "report.html"
    for name, trace in (
        ("a day of 1 s snapshots, 8,000 pages in each", bench.synthesize("service", DAY)),
        ("a million small snapshots", bench.synthesize("phases", 1000000, 0)),
    ):
        start = time.perf_counter()
        references = bench.json("info", trace)["references"]
        row(
            name,
            f"{references:,}",
            f"{time.perf_counter() - start:.1f} s",
            timed_report(bench.pagetrail, trace, page),
            timed_report(Path(baseline), trace, page) if baseline else "",
        )
