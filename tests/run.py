"""run.py BUILD TESTED SUITE... runs the suites and prints one total.

They are user, vm, vm-arm64, vm-idle, vm-xen, vm-offload, vm-systemd and fleet.
"""

import collections
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HUGE_PAGES = "hugepagesz=1G hugepages=1 hugepagesz=2M hugepages=16".split()
CONTIGUOUS_PAGES = "hugepagesz=64K hugepages=64 hugepagesz=32M hugepages=2".split()
TIME_LIMIT = ["timeout", "--verbose", "--kill-after=10", "900"]  # for each program of tests on this machine
totals = collections.Counter()


def run_tap(title, command, **environment):
    """Counts a program's results. Failing without a failed test, or running none, is a failure too."""
    print(f"== {title}", flush=True)
    counts = collections.Counter()
    environment = {**os.environ, "CMOCKA_MESSAGE_OUTPUT": "TAP", **environment}
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        text=True,
        errors="replace",
    ) as program:
        for line in program.stdout:
            if re.match(r"(not )?ok \d", line):
                counts[
                    "skipped" if "# SKIP" in line else "passed" if line.startswith("ok") else "failed"
                ] += 1
                line = re.sub(r"^not ok \d+ # SKIP", "skipped -", line)
            if not re.match(r"1\.\.|# (not )?ok - ", line):
                print(line, end="", flush=True)
    if (program.returncode or not counts) and not counts["failed"]:
        print(f"not ok - {title} ended with status {program.returncode}")
        counts["failed"] += 1
    totals.update(counts)


def run_user(build, tested):
    import support  # It reads the environment that main() has set.

    for program in sorted(ROOT.glob("tests/unit/test_*.c")):
        run_tap(program.stem, [*TIME_LIMIT, tested / "tests/unit" / program.stem])
    with tempfile.TemporaryDirectory(dir=build) as scratch:
        if support.can_record():
            backend = "kmod" if Path("/dev/pagetrail").exists() else "bpf"
            for name in ("test_capture", "test_clearing", "test_budget", "test_sharing", "test_pause"):
                command = [*TIME_LIMIT, tested / "tests/live" / name]
                run_tap(f"live: {name}", command, BACKEND=backend, SCRATCH=scratch)
        else:
            print("skipped - the live tests: no backend works for this user; try sudo make test")
            totals["skipped"] += 1
    run_python("command line", "tests/cli")


def run_python(title, directory):
    print(f"== {title}", flush=True)
    suite = unittest.TestLoader().discover(str(ROOT / directory))
    result = unittest.TextTestRunner(stream=sys.stdout, verbosity=2).run(suite)
    failed = {getattr(test, "test_case", test).id() for test, _ in result.failures + result.errors}
    totals.update(
        failed=len(failed),
        skipped=len(result.skipped),
        passed=result.testsRun - len(failed) - len(result.skipped),
    )


def run_guest(build, arch, series, cpu, huge_pages):
    command = [ROOT / "tools/vm/boot.sh", build, arch, series, ROOT / "tests/vm/suite.sh", *huge_pages]
    run_tap(f"guest: {arch}, Linux {series}, CPU {cpu}", command, CPU=cpu, MEMORY="3072", TIMEOUT="2400")


def run_offload_guest(build):
    command = [ROOT / "tools/vm/boot.sh", build, "amd64", "6.12", ROOT / "tests/vm/offload.sh"]
    programs = "redis-server redis-cli"
    run_tap("guest: paging out", command, MEMORY="3072", TIMEOUT="900", GUEST_PROGRAMS=programs)


def main(build, tested, *suites):
    build, tested = Path(build).resolve(), Path(tested).resolve()
    os.environ.update(PAGETRAIL=str(tested / "pagetrail"), WORKLOAD=str(build / "workload"), BUILD=str(build))
    sys.path.append(str(ROOT / "tests/cli"))
    if "fleet" in suites:
        run_python("packages, Prometheus and the container", "tests/fleet")
    if "vm-systemd" in suites:
        run_tap("guest: systemd", [ROOT / "tools/vm/boot-systemd.sh", build, ROOT / "tests/vm/systemd.sh"])
    if "user" in suites:
        run_user(build, tested)
    if "vm" in suites:
        run_guest(build, "amd64", "6.1", "max,la57=off", HUGE_PAGES)
        run_guest(build, "amd64", "6.12", "max", HUGE_PAGES)
    for series in ("6.1", "6.12") if "vm-arm64" in suites else ():
        run_guest(build, "arm64", series, "max,pauth-impdef=on", HUGE_PAGES + CONTIGUOUS_PAGES)
    if "vm-idle" in suites:
        run_guest(build, "amd64", "idle", "max", HUGE_PAGES)
    if "vm-xen" in suites:
        run_guest(build, "amd64", "xen", "max,la57=off,smap=off,smep=off,pku=off", [])
    if "vm-offload" in suites:
        run_offload_guest(build)
    print(f"{totals['passed']} passed, {totals['failed']} failed, {totals['skipped']} skipped")
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
