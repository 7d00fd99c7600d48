"""bench.py BUILD NAME... runs benchmarks, or groups of them.

TRACES may name the directory of real traces, LIBCACHESIM that of libCacheSim's programs, and
BASELINE another build of pagetrail.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import accuracy
import capture
import fleet
import memory
import overhead
import report
import sampling
import speed
from common import Bench

HERE = Path(__file__).resolve().parent


def in_guests(bench: Bench, script: str, programs: str = "", kernels: str = "6.1 6.12") -> None:
    settings = {"MEMORY": "3072", "TIMEOUT": "1800", "GUEST_PROGRAMS": programs}
    for series in kernels.split():
        command = [HERE.parent / "vm/boot.sh", bench.build, "amd64", series, HERE / script]
        subprocess.run(list(map(str, command)), check=True, env={**os.environ, **settings})


GROUPS: dict[str, dict[str, Callable[[Bench], None]]] = {
    "bench": {
        "cost": capture.cost,
        "stalls": capture.stalls,
        "sample-error": sampling.errors,
        "terabyte": sampling.terabyte,
        "memory": memory.against_pss,
        "size": capture.steady_size,
        "growth": capture.against_baseline,
        "peers": speed.peers,
        "reducers": speed.reducers,
        "parsing": speed.parsing,
        "scaling": speed.scaling,
        "long": speed.long_recordings,
        "report": report.long_reports,
    },
    "bench-vm": {
        "guests": lambda bench: in_guests(bench, "guest.sh"),
        "idle": lambda bench: in_guests(bench, "guest.sh", kernels="idle"),
        "limits": lambda bench: in_guests(bench, "limits.sh", "redis-server redis-cli sqlite3"),
    },
    "bench-long": {
        "overhead": overhead.stated_and_measured,
        "latency": overhead.redis_latency,
        "large": overhead.large_targets,
        "snapshot-error": accuracy.snapshots,
        "reducer-error": accuracy.reducers,
        "model-error": accuracy.models,
        "services": fleet.many_services,
        "top": fleet.top,
        "sad-phases": fleet.sad_phases,
        "soak": fleet.soak,
    },
}


def main(build: str, *names: str) -> None:
    everything = {name: run for group in GROUPS.values() for name, run in group.items()}
    if not set(names) <= {*GROUPS, *everything}:
        sys.exit(f"Choose from: {' '.join(everything)}")
    traces, peer = (
        Path(os.environ[name]).resolve() if os.environ.get(name) else None
        for name in ("TRACES", "LIBCACHESIM")
    )
    with tempfile.TemporaryDirectory(dir=build) as scratch:
        bench = Bench(Path(build).resolve(), Path(scratch).resolve(), traces, peer)
        for name in names:
            for run in GROUPS[name].values() if name in GROUPS else [everything[name]]:
                run(bench)


if __name__ == "__main__":
    main(*sys.argv[1:])
