"""How far each reduction and model moves the fault curves."""

import re
import statistics
import subprocess
from pathlib import Path

from common import Bench, Word, listed, row, table

ORDERS = ("stride", "random", "linear")
PERIODS = (10000, 100000, 1000000)
# Memory as a multiple of the mean snapshot.
BANDS = ((0.5, 1.0), (1.0, 1.5), (1.5, 2.0), (2.0, 3.0), (3.0, 4.0), (4.0, 1000.0))
PROGRAMS: dict[str, list[str]] = {
    "sqlite3": [
        "sqlite3",
        ":memory:",
        "CREATE TABLE t(a PRIMARY KEY, b); WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6000) INSERT INTO t SELECT i * 7919 % 100003, printf('%0400d', i) FROM n; SELECT count(DISTINCT b) FROM t",
    ],
    "xz": ["xz", "-2c", "/bin/ls"],
    "python3": [
        "/usr/bin/python3",
        "-c",
        "import json; json.loads(json.dumps([{str(i): i} for i in range(3000)]))",
    ],
}


def errors(bench: Bench, truth: Path, other: Path, policy: str, sizes: list[int]) -> list[float]:
    rows = bench.json("compare", truth, other, "--policy", policy, "--sizes", listed(sizes))
    return [float(each["error_percent"]) for each in rows]


def spread(values: list[float]) -> str:
    """The median and the 90th percentile of the errors' sizes."""
    sizes = sorted(abs(value) for value in values)
    return f"{statistics.median(sizes):.1f}% / {sizes[len(sizes) * 9 // 10]:.1f}%" if sizes else ""


def true_string(bench: Bench, name: str) -> Path:
    path = bench.scratch / f"{name}.ptrail"
    script = '(valgrind --tool=lackey --trace-mem=yes --log-fd=3 "$@" 3>&1 >/dev/null) | "$0" export - --to ptrail -fo "$OUT"'
    subprocess.run(
        ["env", f"OUT={path}", "sh", "-c", script, str(bench.pagetrail), *PROGRAMS[name]], check=True
    )
    return path


def snapshots(bench: Bench) -> None:
    found: dict[tuple[str, str, str], list[float]] = {}
    reduced, thinned = bench.scratch / "reduced", bench.scratch / "thinned"
    policies = ("lru", "opt", "clock")
    for name in PROGRAMS:
        truth = true_string(bench, name)
        whole = bench.json("info", truth)
        sizes = sorted(
            {round(4 * 2 ** (step / 4)) for step in range(60)} & set(range(whole["pages"] * 3 // 4))
        )
        flags: list[Word] = ["--policy", ",".join(policies), "--sizes", listed(sizes)]
        exact = bench.json("sim", truth, *flags)
        print(f"\n{name}: {whole['references']:,} references to {whole['pages']:,} pages")
        for period in PERIODS:
            for order in (*ORDERS, "stride, then SAD"):
                bench.run(
                    "reduce", truth, "--snapshot", period, "--order", order.split(",")[0], "-fo", reduced
                )
                mean = bench.json("info", reduced)["mean_accessed_pages"]
                k = 2 * mean if "SAD" in order else 1
                bench.run("reduce", reduced, "--sad", k, "-fo", thinned)
                for real, got in zip(exact, bench.json("sim", thinned if k > 1 else reduced, *flags)):
                    error, times = 100 * (got["faults"] / real["faults"] - 1), real["size"] / mean
                    keys = [f"{low:g}" for low, high in BANDS if low <= times < high] + [f"T={period}"] * (
                        times >= 2
                    )
                    for key in keys if real["size"] >= k else ():
                        found.setdefault((order, real["policy"], key), []).append(error)
    bands = [f"{low:g} to {high:g}" if high < 100 else f"over {low:g}" for low, high in BANDS]
    table("Error of snapshots, by memory in mean snapshots", "Order", "Policy", *bands)
    for order in (*ORDERS, "stride, then SAD"):
        for policy in policies:
            row(order, policy, *(spread(found.get((order, policy, f"{low:g}"), [])) for low, _ in BANDS))
    table(
        "Error of stride order from 2 mean snapshots up, by interval",
        "Policy",
        *(f"{period:,} references" for period in PERIODS),
    )
    for policy in policies:
        row(policy, *(spread(found.get(("stride", policy, f"T={period}"), [])) for period in PERIODS))


def reducers(bench: Bench) -> None:
    netscape, reduced = bench.netscape(), bench.scratch / "reduced"
    if not netscape:
        return
    table(
        "Reducers on netscape",
        "Reducer",
        "Times shorter",
        "CLOCK: median, worst",
        "under 3%",
        "SEGQ: median, worst",
        "under 3%",
    )
    for reducer in (
        "sad 10",
        "sad 50",
        "sad 100",
        "olr 10",
        "olr 50",
        "olr 100",
        "stack 10",
        "stack 50",
        "snapshot 1000",
        "snapshot 10000",
    ):
        bench.run("reduce", netscape, *f"--{reducer}".split(), "-fo", reduced)
        info = bench.json("info", reduced)
        sizes, cells = list(range(max(info["reliable_from"], 20), 1000, 20)), []
        for policy in ("clock", "segq"):
            found = [abs(error) for error in errors(bench, netscape, reduced, policy, sizes)]
            cells += [
                f"{statistics.median(found):.2f}%, {max(found):.1f}%",
                f"{sum(error < 3 for error in found)} of {len(found)} sizes",
            ]
        row(f"`--{reducer}`", f"{info['original_references'] / info['references']:.1f}", *cells)


def models(bench: Bench) -> None:
    netscape, model, made = bench.netscape(), bench.scratch / "model.json", bench.scratch / "made"
    if not netscape or not bench.traces:
        return
    table(
        "Models: error at 16, 64 and 256 pages",
        "Trace",
        "Model",
        "LRU",
        "OPT",
        "Working set, T = 10,000",
        "Note",
    )
    for name, trace in (("netscape", netscape), ("gcc", bench.traces / "course-gcc.trace.gz")):
        for fit, generate in [
            ("lru-stack", ""),
            ("lru-stack", "--skip-top 16"),
            ("a0", ""),
            ("irm", ""),
            ("wf", ""),
            ("wf", "--pick cyclic"),
            ("wf --delta 50", ""),
            ("wf --delta 2000", ""),
        ]:
            shown = bench.run("model", "fit", trace, "--kind", *fit.split(), "--no-check", "-fo", model)
            bench.run("model", "generate", model, *generate.split(), "-fo", made)
            curves = [
                ", ".join(f"{error:+.1f}%" for error in errors(bench, trace, made, policy, [16, 64, 256]))
                for policy in ("lru", "opt")
            ]
            real, got = (
                bench.json("sim", each, "--policy", "ws", "--windows", 10000)[0] for each in (trace, made)
            )
            points = re.search(r"[\d,]+ points, of [\d,]+", shown)
            note = points[0] if points and "delta" in fit else ""
            if "skip" in generate:
                predicted = bench.json("sim", trace, "--sizes", 15)[0]["rate"]
                note = f"{real['references'] / bench.json('info', made)['references']:.2f} times shorter; predicted {1 / predicted:.2f}"
            row(
                name,
                f"`{fit} {generate}".strip() + "`",
                *curves,
                f"{got['mean_size'] / real['mean_size'] - 1:+.2%}",
                note,
            )
