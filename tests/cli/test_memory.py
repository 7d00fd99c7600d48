"""The memory limit, and sizes of processes that share and free pages."""

import re
import sys
import time
from pathlib import Path

from support import GOLDEN, WORKLOAD, Case, free_port, is_listening, lru_faults, needs_backend
from test_services import NGINX, children

WORKERS = """import os, time
table = [str(i) * 9 for i in range(600000)]
for worker in range(4):
    if not os.fork():
        while True:
            sum(map(len, table[worker * 30000:][:30000]))
            time.sleep(0.1)
print(flush=True)
os.wait()"""
READER = """import sys, time
with open(sys.argv[1], "rb", buffering=0) as file:
    print(flush=True)
    while True:
        file.read(1 << 20) or file.seek(0)
        time.sleep(0.005)"""


def kernel_pages(pid, *names):
    texts = [Path(f"/proc/{each}/smaps_rollup").read_text() for each in (pid, *children(pid))]
    return sum(int(re.search(rf"^{name}: +(\d+)", text, re.M)[1]) for text in texts for name in names) / 4


@needs_backend
class Memory(Case):
    def report(self, pid, *flags):
        self.call("record", "-p", pid, "-i", "200ms", "-d", "2400ms", "-fo", "trace", *flags)
        return self.json("report", "trace")

    def start_family(self, *settings):
        target = self.start_workload("family", "pages=1", *settings)
        target.stdin.write(b"\n")
        target.stdin.flush()
        self.wait_for(lambda: len(children(target.pid)) == 3)
        time.sleep(0.5)
        return target

    def test_forked_python_workers_match_the_kernels_pss(self):
        target = self.start(sys.executable, "-c", WORKERS)
        target.stdout.readline()
        time.sleep(1)
        report = self.report(target.pid)
        self.assertAlmostEqual(
            report["memory"]["anonymous_pages"] / kernel_pages(target.pid, "Pss_Anon"), 1, delta=0.05
        )
        each = self.json("info", "trace", "--per-process")["peak_resident_pages"]
        self.assertAlmostEqual(each / kernel_pages(target.pid, "Rss"), 1, delta=0.05)
        self.assertEqual([row["processes"] for row in report["programs"]], [5])

    def test_nginx_matches_the_kernels_pss(self):
        """The PSS of a library's page depends on what else is running, so files are left out."""
        port = free_port()
        self.write("nginx.conf", NGINX % port)
        master = self.start("/usr/sbin/nginx", "-p", self.directory, "-c", "nginx.conf", "-e", "stderr")
        self.wait_for(lambda: is_listening(port) and len(children(master.pid)) == 3)
        memory = self.report(master.pid)["memory"]
        ours = memory["anonymous_pages"] + memory["shared_pages"]
        self.assertAlmostEqual(ours / kernel_pages(master.pid, "Pss_Anon", "Pss_Shmem"), 1, delta=0.1)

    def test_without_swap_the_limit_holds_all_anonymous_memory(self):
        report = self.report(self.start_workload("loop", "pages=65536", "hot=4096").pid)
        limit = report["limit"]
        self.assertTrue(4096 < limit["with_swap"] < 4096 * 1.15, limit)
        self.assertTrue(65536 < limit["without_swap"] < 65536 * 1.06, limit)
        self.assertEqual(limit["host_has_swap"], len(Path("/proc/swaps").read_text().splitlines()) > 1)
        self.assertRegex(self.text("report", "trace"), r"without swap +26\d MiB")

    def test_a_shared_segment_counts_once_everywhere(self):
        target = self.start_family("by=memfd", "shared=4096")
        report = self.report(target.pid, "--metrics", "m.prom")
        self.assertAlmostEqual(report["working_set"][0]["median_pages"], 4096, delta=200)
        self.assertEqual(
            (report["mappings"][0]["touched_pages"], report["mappings"][0]["name"][:7]), (4096, "/memfd:")
        )
        gauge = re.search(r"^pagetrail_working_set_bytes\S+ (.*)", self.read("m.prom").decode(), re.M)[1]
        # The gauge is of the last snapshot, which the end of the recording can cut short.
        last = self.rows("export", "trace", "--to", "csv")[-1]["time_ns"]
        self.assertEqual(float(gauge) / 4096, len(self.pages("trace", "--start", f"{last}ns")))
        self.assertLess(float(gauge) / 4096, 4096 + 200)
        self.assertAlmostEqual(len(set(self.pages("trace"))), 4096, delta=300)
        self.assertAlmostEqual(len(set(self.pages("trace", "--per-process"))), 4 * 4096, delta=300)
        self.assertEqual(len({row["pid"] for row in self.rows("export", "trace", "--to", "csv")}), 4)
        self.assertEqual(
            self.faults("trace", "lru", "4000")["lru", 4000], lru_faults(self.pages("trace"), 4000)
        )

    def test_freed_pages_are_not_needed_and_sad_stays_exact(self):
        script = f'for by in unmap discard exit; do echo | "{WORKLOAD}" cycle pages=1 each=1024 ms=200 by=$by; done'
        flags = ["-i", "40ms", "--sad", 700, "--rotate-time", "1h", "--full", "full"]
        summary = self.call("record", *flags, "-o", "sad", "--", "sh", "-c", script).stderr
        for name in ("sad", "full"):
            size = sum(path.stat().st_size for path in (self.directory / name).glob("*.ptrail"))
            self.assertAlmostEqual(
                float(re.search(rf"to {name} \((.*) KiB", summary)[1]), size / 1024, delta=0.6
            )
        self.assertIn("first toucher", self.call("sim", "sad", "--per-process").stderr)
        report = self.json("report", "full")
        self.assertLess(max(need["pages"] for need in report["memory_needed"]), 1024 + 800)
        sizes = "700,900,1030,1100,1300,2000"
        self.assertEqual(self.faults("sad", "lru,opt", sizes), self.faults("full", "lru,opt", sizes))
        self.assertAlmostEqual(
            self.faults("full", "lru", "1GiB")["lru", 262144] / (9 * 1024), 1.15, delta=0.15
        )
        self.assertIn("freed", self.call("export", "full", "--to", "hex").stderr)

    def test_memory_that_comes_and_goes_between_snapshots_is_in_the_limit(self):
        script = "import time; time.sleep(0.3); b'x' * (100 << 20); time.sleep(2)"
        self.call("record", "-i", "1s", "-o", "trace", "--", sys.executable, "-c", script)
        self.assertTrue(25600 < self.json("report", "trace")["limit"]["without_swap"] < 25600 * 1.2)

    def test_a_target_that_reads_its_file_gets_the_first_warning(self):
        self.write("data", bytes(32 << 20))
        target = self.start(sys.executable, "-c", READER, "data")
        target.stdout.readline()
        report = self.report(target.pid)
        self.assertRegex(report["warnings"][0], r"through read\(\).* add up to 32")

    def test_a_target_that_has_read_little_of_its_file_is_warned_of_all_of_it(self):
        self.write("data", bytes(64 << 20))
        target = self.start(sys.executable, "-c", READER.replace("0.005", "0.2"), "data")
        target.stdout.readline()
        self.assertRegex(
            self.report(target.pid)["warnings"][0], r"add up to [\d.]+ MiB .* the 64 MiB of its open files"
        )

    def test_the_limit_has_the_page_tables_of_a_sparse_process(self):
        target = self.start_workload("loop", "pages=2097152", "spacing=512", "hot=64", "stride=512")
        tables = int(re.search(r"VmPTE:\s+(\d+)", Path(f"/proc/{target.pid}/status").read_text())[1]) / 4
        self.assertGreater(tables, 4096)
        limit = self.report(target.pid)["limit"]["without_swap"]
        self.assertAlmostEqual(limit, kernel_pages(target.pid, "Anonymous") + tables, delta=1000)

    def test_a_recording_that_still_meets_old_pages_is_too_short(self):
        target = self.start_workload("once", "pages=16384", "rate=1000")
        target.stdin.write(b"\n")
        target.stdin.flush()
        report = self.report(target.pid)
        self.assertIn("too short to judge", report["warnings"][0])
        self.assertGreater(report["limit"]["with_swap"], 16384)

    def test_the_file_of_a_launched_command_was_not_resident_before(self):
        """It goes through 64 MiB once. An attach in the middle cannot know that the rest is new."""
        command = f'(echo; sleep 9) | "{WORKLOAD}" once kind=file path=data fresh=1 pages=16384 rate=8000'
        self.call(
            "record",
            "-i",
            "100ms",
            "-d",
            "2s",
            "-o",
            "trace",
            "--",
            "sh",
            "-c",
            f"exec timeout 3 sh -c '{command}'",
        )
        limit = self.json("report", "trace")["limit"]
        self.assertFalse(limit["too_short"])
        self.assertLess(limit["with_swap"], 8192)
        self.assertTrue(self.json("report", "trace", "--start", "1s")["limit"]["too_short"])

    def test_huge_pages_get_a_warning(self):
        target = self.start_workload("loop", "kind=thp", "pages=16384", "hot=32", "stride=512")
        if not kernel_pages(target.pid, "AnonHugePages"):
            self.skipTest("this kernel gave no huge pages")
        self.assertIn("one touch counts for 2 MiB", " ".join(self.report(target.pid)["warnings"]))

    def test_a_gap_and_another_interval_are_not_taken_for_the_first(self):
        target = self.start_workload("loop")
        for interval, length in (("20ms", "100ms"), ("500ms", "2s")):
            self.call("record", "-p", target.pid, "-i", interval, "-d", length, "-o", "trace/")
            time.sleep(1)
        report = self.json("report", "trace")
        self.assertAlmostEqual(report["trace"]["observed_ns"], 2.1e9, delta=2e8)
        self.assertAlmostEqual(
            report["working_set"][0]["window"], 2.1e9 / report["trace"]["snapshots"], delta=3e7
        )


class OldTraces(Case):
    def test_a_version_1_trace_has_no_limit_and_warns_of_its_processes(self):
        report = self.json("report", GOLDEN / "v1-recording.ptrail")
        self.assertIsNone(report["limit"])
        self.assertIn("each counts in every process", " ".join(report["warnings"]))
