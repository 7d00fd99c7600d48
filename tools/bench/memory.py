"""Resident sizes of real services, against the kernel's own counts."""

import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import services
from common import Bench, row, started, table

ROOT = Path(__file__).resolve().parents[2]
JAVA = """class Live {
    public static void main(String[] arguments) {
        byte[][] live = new byte[16384][65536];
        System.out.println();
        for (int round = 0;; round++)
            for (int i = 0; i < live.length / 8; i++)
                for (int at = 0; at < 65536; at += 1024) live[i][at] = (byte) round;
    }
}"""


def descendants(pid: int) -> list[int]:
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return []
    return [each for child in map(int, children) for each in (child, *descendants(child))]


def pss_pages(pids: list[int]) -> float:
    total = 0
    for pid in pids:
        try:
            total += sum(
                map(int, re.findall(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M))
            )
        except OSError:
            continue
    return total / 4


def add_row(bench: Bench, name: str, trace: Path, pss: float) -> None:
    once = bench.json("info", trace)["peak_resident_pages"]
    each = bench.json("info", trace, "--per-process")["peak_resident_pages"]
    limit = bench.json("report", trace)["limit"]
    sizes: list[float] = [pss, once, each, limit["with_swap"], limit["without_swap"]]
    row(name, *(f"{pages / 256:.0f} MiB" for pages in sizes))


def add_jvm_row(bench: Bench, trace: Path) -> None:
    if not shutil.which("javac"):
        print("Skipped for the JVM: no JDK is installed.")
        return
    source = bench.scratch / "Live.java"
    source.write_text(JAVA)
    with started("java", "-Xmx1280m", source) as jvm:
        assert jvm.stdout and jvm.stdout.readline()
        time.sleep(3)
        bench.run("record", "-p", jvm.pid, "-i", "1s", "-d", "15s", "-fo", trace)
        add_row(bench, "A JVM with 1 GiB live, 128 MiB hot", trace, pss_pages([jvm.pid]))


def against_pss(bench: Bench) -> None:
    table("Peak resident size", "Program", "PSS", "Ours", "`--per-process`", "Limit with swap", "without")
    trace = bench.scratch / "memory.ptrail"
    with services.postgresql(bench) as server:
        time.sleep(5)
        bench.run("record", "-p", server.pid, "-i", "2s", "-d", "20s", "-fo", trace)
        add_row(bench, "PostgreSQL, 4 clients", trace, pss_pages(server.processes()))
    add_jvm_row(bench, trace)
    build = ["make", "-s", "-j2", "-C", str(ROOT), f"BUILD={bench.scratch / 'build'}"]
    command = [
        str(bench.pagetrail),
        "record",
        "-i",
        "100ms",
        "-d",
        "30s",
        "--terminate",
        "-fo",
        str(trace),
        "--",
    ]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    with subprocess.Popen(command + build, stderr=subprocess.DEVNULL, env=environment) as recorder:
        peak = 0.0
        while recorder.poll() is None:
            peak = max(peak, pss_pages(descendants(recorder.pid)))
            time.sleep(0.05)
    add_row(bench, "`make -j2` of pagetrail", trace, peak)
