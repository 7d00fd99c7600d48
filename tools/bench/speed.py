"""Simulating, reducing and reading, beside the peers. Times are of whole commands."""

import re
import subprocess
from pathlib import Path

from common import Bench, Word, measure, output, row, table

ZIPF_PAGES = 262144


def peer_faults(cachesim: Path, oracle: Path, policy: str, size: int) -> tuple[list[Word], float]:
    """libCacheSim's command for one simulation, and the miss ratio that it prints."""
    command: list[Word] = [
        cachesim,
        oracle,
        "oracleGeneral",
        policy,
        size,
        "--ignore-obj-size",
        1,
        "--num-thread",
        1,
        "-o",
        "/dev/null",
    ]
    found = re.search(r"miss ratio ([\d.]+)", output(*command))
    assert found
    return command, float(found[1])


def peers(bench: Bench) -> None:
    if not bench.libcachesim:
        print("\nSkipped the peers: LIBCACHESIM does not name the directory of cachesim and distUtil.")
        return
    table("Simulation, one thread", "Trace", "Work", "pagetrail", "libCacheSim", "Ratio")
    live = bench.scratch / "live.ptrail"
    bench.run(
        "record",
        "-i",
        "10ms",
        "-fo",
        live,
        "--",
        "sh",
        "-c",
        f"sqlite3 :memory: < {Path(__file__).parent.parent}/demo.sql",
    )
    traces = [
        ("netscape", bench.netscape(), 100),
        ("Zipf", bench.synthesize("zipf", 20000000, ZIPF_PAGES), 32768),
        ("a recording", live, 4096),
    ]
    for name, trace, size in traces:
        if not trace:
            continue
        oracle = bench.scratch / "trace.oracleGeneral"
        bench.run("export", trace, "--to", "oracle", "-fo", oracle)
        works: list[tuple[str, list[Word], list[Word]]] = []
        for ours, theirs in (("lru", "lru"), ("opt", "belady")):
            command, ratio = peer_faults(bench.libcachesim / "cachesim", oracle, theirs, size)
            flags: list[Word] = ["--policy", ours, "--sizes", size]
            assert abs(bench.json("sim", trace, *flags)[0]["rate"] - ratio) <= 0.00005, "the results differ"
            works.append((f"{ours.upper()} at {size:,}", flags, command))
        distances: list[Word] = [
            bench.libcachesim / "distUtil",
            oracle,
            "oracleGeneral",
            "stack_dist",
            "cntTxt",
            bench.scratch / "distances",
        ]
        works.append(("whole LRU curve", [], distances))
        for work, flags, command in works:
            us, them = (
                measure(bench.pagetrail, "sim", trace, "-j", 1, *flags, runs=5).seconds,
                measure(*command, runs=2).seconds,
            )
            row(name, work, f"{us:.3f} s", f"{them:.3f} s", f"{them / us:.1f}")


def reducers(bench: Bench) -> None:
    table("Reducers against our own LRU", "Trace", "K", "LRU", "SAD", "OLR")
    for name, trace, k in [
        ("netscape", bench.netscape(), 100),
        ("Zipf, 2M pages", bench.synthesize("zipf", 20000000, 2**21), 1000000),
    ]:
        if trace:
            lru = measure(bench.pagetrail, "sim", trace, "--sizes", k, "-j", 1, runs=5).seconds
            times = [
                measure(bench.pagetrail, "reduce", trace, flag, k, "-o", "/dev/null", runs=5).seconds
                for flag in ("--sad", "--olr")
            ]
            row(name, f"{k:,}", f"{lru:.3f} s", *(f"{time / lru:.2f} times" for time in times))


def parsing(bench: Bench) -> None:
    table("Reading text with `info`", "Format", "Size", "pagetrail", "wc -l", "Ratio")
    files = {"hex": bench.scratch / "trace.hex", "lackey": bench.scratch / "trace.lackey"}
    bench.run(
        "export",
        bench.netscape() or bench.synthesize("zipf", 20000000, 1024),
        "--to",
        "hex",
        "-fo",
        files["hex"],
    )
    subprocess.run(
        [
            "valgrind",
            "--tool=lackey",
            "--trace-mem=yes",
            f"--log-file={files['lackey']}",
            "gzip",
            "-9c",
            "/bin/ls",
        ],
        stdout=subprocess.DEVNULL,
        check=True,
    )
    for name, path in files.items():
        us, them = (
            measure(bench.pagetrail, "info", path, runs=5).seconds,
            measure("wc", "-l", path, runs=5).seconds,
        )
        row(name, f"{path.stat().st_size / 1e6:.0f} MB", f"{us:.3f} s", f"{them:.3f} s", f"{us / them:.1f}")
        path.unlink()
    netscape = bench.netscape()
    if netscape:
        print(f"\nnetscape stored whole: {netscape.stat().st_size:,} bytes.")


def scaling(bench: Bench) -> None:
    table("Ten times the input: 2M and 20M references to 65,536 pages", "Command", "Time", "Memory")
    out, model = bench.scratch / "out", bench.scratch / "model.json"
    small, large = (bench.synthesize("zipf", count, 65536) for count in (2000000, 20000000))
    for command in [
        "info TRACE",
        "export TRACE --to csv",
        "export TRACE --to oracle --max-memory 16MiB",
        "reduce TRACE --sad 1000 -fo OUT",
        "reduce TRACE --olr 1000 -fo OUT",
        "reduce TRACE --stack 1000 -fo OUT",
        "reduce TRACE --snapshot 10000 -fo OUT",
        "sim TRACE --policy lru,opt,clock,segq,ws --sizes 1000",
        "compare TRACE TRACE --sizes 1000",
        "report TRACE -fo OUT",
        "model fit TRACE --kind lru-stack --no-check -fo MODEL",
        "model generate MODEL -n COUNT -fo OUT",
        "replay TRACE",
    ]:
        usages = []
        for trace, count in ((small, 2000000), (large, 20000000)):
            words: dict[str, Word] = {"TRACE": trace, "OUT": out, "MODEL": model, "COUNT": count}
            usages.append(
                measure(bench.pagetrail, *(words.get(word, word) for word in command.split()), runs=2)
            )
        name = re.sub(r" (TRACE|-fo|OUT|MODEL|--no-check|-n|COUNT)\b", "", command)
        row(
            f"`{name}`",
            f"{usages[1].seconds / usages[0].seconds:.1f} times",
            f"{usages[0].peak_mib:.0f} to {usages[1].peak_mib:.0f} MiB",
        )


def long_recordings(bench: Bench) -> None:
    table(
        "A long synthetic recording",
        "Snapshots",
        "File",
        "Reading all",
        "One minute from the middle",
        "Report: time, memory, page",
    )
    page = bench.scratch / "report.html"
    for snapshots, k in ((100000, 0), (1000000, 0), (1000000, 800)):
        trace, middle = bench.synthesize("phases", snapshots, k), snapshots // 20
        whole = measure(bench.pagetrail, "info", trace).seconds
        minute = measure(
            bench.pagetrail, "info", trace, "--start", f"{middle}s", "--end", f"{middle + 60}s", runs=10
        ).seconds
        idle = measure(bench.pagetrail, "--version", runs=10).seconds
        report = measure(bench.pagetrail, "report", trace, "-fo", page, runs=1)
        row(
            f"{snapshots:,}{' through SAD' if k else ''}",
            f"{trace.stat().st_size / 1e6:.1f} MB",
            f"{whole:.2f} s",
            f"{minute / whole:.2%}; {(minute - idle) / whole:.2%} without start-up",
            f"{report.seconds:.1f} s, {report.peak_mib:.0f} MiB, {page.stat().st_size / 1e6:.1f} MB",
        )
