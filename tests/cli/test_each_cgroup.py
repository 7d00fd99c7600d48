"""One recorder for many cgroups."""

import os
import re
import time
from pathlib import Path

from support import PAGETRAIL, UNSANITIZED, Case, needs_backend, needs_root


def pages_that_cost(case, seconds):
    """How many pages in use make a snapshot this dear, at the prices that this machine has."""
    number, unit = re.search(r"costs about\s+([\d.]+)\s+(\w+)", case.text("doctor")).groups()
    return int(2**18 * seconds / (float(number) * {"us": 1e-6, "ms": 1e-3, "s": 1}[unit]))


@needs_backend
class EachCgroup(Case):
    def setUp(self):
        super().setUp()
        self.group = self.make_cgroup()

    def record(self, *flags, pattern="*.service"):
        flags = ["-i", "100ms", "--max-overhead", 50, "-o", "out", "--metrics", "m.prom", *flags]
        return self.start_recorder("--each-cgroup", f"{self.group}/{pattern}", *flags)

    def by_cgroup(self, metric):
        return {Path(labels["cgroup"]).name: value for labels, value in self.metrics("m.prom")[metric]}

    def await_snapshots(self, *names):
        self.wait_for(lambda: all(self.by_cgroup("snapshots_total").get(name, 0) >= 3 for name in names))

    def test_cgroups_are_recorded_apart_as_they_come_and_go(self):
        first = self.start_service(self.group / "a.service", "loop", "hot=300")
        self.start_service(self.group / "b.service/inner.service", "loop", "hot=900")
        self.start_service(self.group / "other.scope", "loop")
        (self.group / "empty.service").mkdir()
        recorder = self.record()
        self.await_snapshots("a.service", "b.service")
        first.kill()
        self.remove_cgroup(self.group / "a.service")
        self.start_service(self.group / 'c "\\x2d.service', "loop", "hot=600")
        self.wait_for(lambda: "a.service" not in self.by_cgroup("snapshots_total"))
        self.assertFalse(self.json("info", "out/a.service")["truncated"])
        again = self.start_service(self.group / "a.service", "loop", "hot=100")
        self.await_snapshots("a.service", 'c \\"\\\\x2d.service')
        sizes = self.by_cgroup("working_set_bytes")
        self.stop(recorder)
        self.assertEqual(
            sorted(os.listdir(self.directory / "out")), ["a.service", "b.service", 'c "\\x2d.service']
        )
        for name, hot in (("a.service", 100), ("b.service", 900), ('c \\"\\\\x2d.service', 600)):
            self.assertAlmostEqual(sizes[name] / 4096, hot, delta=30)
        info = self.json("info", "out/a.service")
        self.assertEqual(
            ([each["pid"] for each in info["processes"]], info["gaps"]), ([first.pid, again.pid], 1)
        )

    def test_a_target_that_fails_stops_no_other_and_is_tried_again(self):
        busy = self.start_service(self.group / "busy.service", "loop")
        self.start_service(self.group / "blocked.service", "loop")
        self.start_service(self.group / "good.service", "loop")
        other = self.start_recorder("-p", busy.pid, "-o", "other")
        (self.directory / "out").mkdir()
        self.write("out/blocked.service", "mine")
        recorder = self.record()
        self.await_snapshots("good.service")
        self.assertGreaterEqual(self.metrics("m.prom")["failures_total"][0][1], 2)
        self.stop(other)
        self.await_snapshots("busy.service")
        self.assertRegex(self.stop(recorder), "blocked.service: .*directory.*tried again")
        self.assertEqual(self.read("out/blocked.service"), b"mine")

    def test_a_process_that_another_recording_has_is_declared_and_then_taken_up(self):
        for name in "ab":
            self.start_service(self.group / f"{name}.service", "loop", "hot=100")
        moved = self.start_workload("loop", "hot=700")
        other = self.start_recorder("-p", moved.pid, "-o", "other")
        recorder = self.record()
        self.await_snapshots("a.service", "b.service")
        (self.group / "a.service/cgroup.procs").write_text(str(moved.pid))
        self.assertIn(b"another recording has it", recorder.stderr.readline())
        self.wait_for(lambda: self.json("info", "out/a.service")["left_out"])
        self.stop(other)
        for name in ("a.service", "b.service", "a.service"):
            (self.group / name / "cgroup.procs").write_text(str(moved.pid))
            self.wait_for(lambda: abs(self.by_cgroup("working_set_bytes")[name] / 4096 - 800) < 50)
        self.stop(recorder)
        self.assertIn("lack a process", self.text("info", "out/a.service"))

    @needs_root
    def test_a_start_on_a_full_disk_leaves_no_directory(self):
        self.start_service(self.group / "a.service", "loop")
        script = f"""mkdir out && mount -t tmpfs -o size=16k none out && ! cat /dev/zero > out/filler &&
            ! $P record --each-cgroup '{self.group}/*' -d 2s --max-overhead 50 -o out && ls out"""
        done = self.call("-c", script, program="sh", prefix=["unshare", "-m"], P=str(PAGETRAIL))
        self.assertIn("tried again", done.stderr)
        self.assertEqual(done.stdout, b"filler\n")

    def test_one_limit_on_size_covers_all_and_those_that_have_gone(self):
        gone = self.start_service(self.group / "x/gone.service", "loop")
        recorder = self.record(pattern="*/*.service")
        self.await_snapshots("gone.service")
        self.stop(recorder)
        gone.kill()
        gone.wait()
        self.assertEqual(
            self.read("out/x%2Fgone.service/cgroup").decode(), f"{self.group.name}/x/gone.service\n"
        )
        self.call("-r", "out/x%2Fgone.service", "out/copy", program="cp")
        self.call("record", "-o", "out/stranger/", "--", "sleep", "0.3")
        for name in ("a", "b"):
            self.start_service(self.group / f"x/{name}.service", "loop")
        recorder = self.record(
            "-i", "5ms", "--retain-size", "24KiB", "--rotate-size", "2KiB", pattern="*/*.service"
        )
        self.wait_for(lambda: sum(self.by_cgroup("written_bytes_total").values()) > 60000)
        self.stop(recorder)
        self.assertEqual(
            sorted(os.listdir(self.directory / "out")), ["copy", "stranger", "x%2Fa.service", "x%2Fb.service"]
        )
        size = sum(path.stat().st_size for path in self.directory.glob("out/x*/*.ptrail"))
        self.assertTrue(12 * 1024 < size <= 24 * 1024, size)
        for name in ("copy", "stranger", "x%2Fa.service", "x%2Fb.service"):
            self.assertGreater(self.json("info", f"out/{name}")["snapshots"], 0)

    def test_the_budget_is_shared_and_a_large_service_cannot_starve_a_small_one(self):
        self.start_service(self.group / "small.service", "loop", "pages=64", "hot=8")
        pages = max(16384, min(pages_that_cost(self, 0.03), 2**19))
        self.start_service(self.group / "large.service", "loop", f"pages={pages}", f"hot={pages}")
        flags = ["-i", "2ms", "--max-overhead", 4, "-o", "out", "-d", "10s"]
        self.call("record", "--each-cgroup", f"{self.group}/*", *flags, program=UNSANITIZED)
        small, large = (self.json("info", f"out/{name}.service") for name in ("small", "large"))
        costs = [info["target_overhead"] + info["recorder_overhead"] for info in (small, large)]
        self.assertLess(sum(costs), 0.04 * 1.5)
        self.assertGreater(costs[0], 0.04 / 4)
        self.assertGreater(costs[0], costs[1] / 1.4)
        self.assertGreater(small["snapshots"], 3 * large["snapshots"])

    def test_a_cgroup_that_waits_for_the_budget_sleeps_and_then_gets_its_snapshot(self):
        self.start_service(self.group / "only.service", "loop", "pages=64", "hot=8")
        flags = ["-i", "1ms", "--max-overhead", 2, "-o", "out", "-d", "5s"]
        recorder = self.start(UNSANITIZED, "record", "--each-cgroup", f"{self.group}/*", *flags)
        wakings = os.wait4(recorder.pid, 0)[2].ru_nvcsw
        snapshots = self.json("info", "out/only.service")["snapshots"]
        self.assertLess(wakings, 40 * snapshots)

    def test_a_harvest_that_cannot_be_divided_does_not_hold_up_the_others(self):
        self.start_service(self.group / "small.service", "loop", "pages=64", "hot=8")
        self.start_service(self.group / "large.service", "loop", "kind=shared", "pages=32768", "hot=32768")
        flags = ["-i", "200ms", "--max-overhead", 4, "--clear", "refs", "-o", "out", "-d", "25s"]
        self.call("record", "--each-cgroup", f"{self.group}/*", *flags, program=UNSANITIZED)

        def longest_interval(name):
            times = sorted({int(row["time_ns"]) for row in self.rows("export", f"out/{name}", "--to", "csv")})
            return max(later - earlier for earlier, later in zip([0] + times, times))

        small, large = longest_interval("small.service"), longest_interval("large.service")
        if large < 3e9:
            self.skipTest("bits are too cheap on this machine for one harvest to be dear")
        self.assertLess(small, large / 2)

    def test_it_waits_for_a_first_match_and_refuses_what_cannot_match(self):
        self.assert_refused(["record", "--each-cgroup", "absent/*", "-o", "out"], "absent/ is not a cgroup")
        self.assert_refused(["record", "--each-cgroup", "*", "-p", 1, "-o", "out"], "other targets", status=2)
        self.assert_refused(["record", "--each-cgroup", "*", "-o", "-"], "directory", status=2)
        start = time.monotonic()
        done = self.call("record", "--each-cgroup", f"{self.group.name}/*", "-o", "out", "-d", "1s")
        self.assertIn("no cgroup with a process in it matches", done.stderr)
        self.assertGreater(time.monotonic() - start, 1)
