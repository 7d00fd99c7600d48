"""What recording says of its cost, the limit on that, and results from a sample."""

import os
import re
import time
from pathlib import Path

from support import GOLDEN, UNSANITIZED, WORKLOAD, Case, lru_faults, needs_backend

GIB_PAGES = 262144


def hot(pages):
    return "loop", f"pages={pages}", f"hot={pages}"


def pages_worth_sampling(case):
    """At least 1 GiB, and more where bits are so cheap that only a sparse sample saves anything."""
    target = case.start_workload(*hot(1000))
    said = case.call("record", "-p", target.pid, "--sample", 2, "-d", "100ms", "-o", "priced").stderr
    target.kill()
    saves_from = re.search(r"--sample (\d+) and up do", said)
    # A sample must keep 1,500 pages and save clearly, and the prices move between runs.
    pages = max(GIB_PAGES, 4 * 2048 * int(saves_from[1])) if saves_from else GIB_PAGES
    available_kib = int(re.search(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())[1])
    if pages * 4 > 0.75 * available_kib:
        case.skipTest(f"a sample pays here only from {pages // GIB_PAGES} GiB, and that much is not free")
    return pages


@needs_backend
class Cost(Case):
    def test_doctor_gives_the_four_prices(self):
        shown = self.text("doctor")
        for what in ("bit, set again", "an interrupt", "TLB flush", "mmap lock"):
            self.assertRegex(shown, rf"{what}.* [1-9][\d.]* [num]?s\n")

    def test_every_figure_of_cost_has_both_shares(self):
        target = self.start_workload(*hot(2000))
        flags = ["-i", "200ms", "-d", "1s", "--metrics", "m.prom"]
        said = self.call("record", "-p", target.pid, "-o", "trace", *flags).stderr
        for text in (said, self.text("info", "trace"), self.text("report", "trace")):
            self.assertRegex(text, r"target lost about [\d.]+% of a CPU, and the recorder used [\d.]+%")
        info, metrics = self.json("info", "trace"), self.read("m.prom").decode()
        for share in ("target", "recorder"):
            seconds = float(
                re.search(rf"^pagetrail_{share}_overhead_seconds_total\S+ (.*)", metrics, re.M)[1]
            )
            self.assertTrue(0 < info[f"{share}_overhead"] <= seconds / (info["duration_ns"] / 1e9) * 1.001)

    def test_the_recorders_share_is_the_kernels_count(self):
        target = self.start_workload(*hot(4000))
        recorder = self.start_recorder("-p", target.pid, "-i", "2ms", "-d", "2s", "-o", "trace")
        with open(f"/proc/{recorder.pid}/schedstat") as file:
            start_up = int(file.read().split()[0]) / 1e9
        usage = os.wait4(recorder.pid, 0)[2]
        used = usage.ru_utime + usage.ru_stime - start_up
        self.assertAlmostEqual(self.json("info", "trace")["recorder_overhead"] * 2 / used, 1, delta=0.2)

    def test_the_targets_share_covers_the_bits_that_it_set_again(self):
        self.call(
            "record", "-p", self.start_workload(*hot(8000)).pid, "-i", "200ms", "-d", "2s", "-o", "trace"
        )
        info = self.json("info", "trace")
        # The price is measured again during the recording, and moves with the load.
        bits_ns = 8000 * info["snapshots"] * info["bit_price_ns"]
        self.assertGreater(info["target_overhead"] * info["duration_ns"], bits_ns / 2)

    def test_pages_that_are_new_or_idle_cost_the_target_nothing(self):
        """Each page of this workload is touched once, by its page fault."""
        self.call(
            "record",
            "-i",
            "100ms",
            "-d",
            "2s",
            "--terminate",
            "-o",
            "trace",
            "--",
            "sh",
            "-c",
            f'sleep 9 | "{WORKLOAD}" once pages=50000',
        )
        info = self.json("info", "trace")
        self.assertGreater(info["pages"], 50000)
        self.assertLess(
            info["target_overhead"] * info["duration_ns"], 0.1 * 50000 * info["bit_price_ns"] + 2e7
        )

    def test_only_an_interval_without_a_budget_has_no_limit(self):
        target = self.start_workload("loop")
        for flags, limit in (
            ([], 0.05),
            (["-i", "50ms"], None),
            (["-i", "50ms", "--max-overhead", "2"], 0.02),
        ):
            self.call("record", "-p", target.pid, "-d", "300ms", "-fo", "trace", *flags)
            info = self.json("info", "trace")
            self.assertEqual((info["max_overhead"], info["sample"]), (limit, 1))

    def test_a_budget_bounds_both_shares_from_the_first_clear_and_says_what_to_try(self):
        pages = pages_worth_sampling(self)
        target = self.start_workload(*hot(pages))
        said = self.call(
            "record",
            "-p",
            target.pid,
            "--max-overhead",
            "0.2",
            "-d",
            "3s",
            "-o",
            "trace",
            program=UNSANITIZED,
        ).stderr
        info = self.json("info", "trace")
        # The first and the last look cannot wait for the budget, and their speed is the machine's.
        looks = 2 * info["peak_cost_ns"] / info["duration_ns"]
        self.assertLess(info["target_overhead"], 0.002)
        self.assertLess(info["target_overhead"] + info["recorder_overhead"] - looks, 0.002 * 1.5)
        self.assertEqual(info["snapshots"], 1)
        self.assertGreaterEqual(info["duration_ns"], 3e9)
        self.assertAlmostEqual((info["unreached_pages"] + info["pages"]) / pages, 1, delta=0.01)
        self.assertRegex(said, r"budget of 0.2% left only 1 snapshot.* try --sample auto, -d \d+[sm]")
        self.assertIn("nothing is known of those pages", " ".join(self.json("report", "trace")["warnings"]))

    def test_a_stretched_recording_keeps_within_its_budget_to_a_last_snapshot(self):
        target = self.start_workload(*hot(4096))
        self.call("record", "-p", target.pid, "-i", "1ms", "--max-overhead", "5%", "-d", "4s", "-o", "trace")
        info = self.json("info", "trace")
        self.assertGreater(info["stretched"], max(info["snapshots"] - 3, 2))
        self.assertLess(info["target_overhead"] + info["recorder_overhead"], 0.055)
        self.assertGreaterEqual(info["duration_ns"], 4e9 - 1e6)
        self.assertAlmostEqual(info["peak_accessed_pages"], 4096, delta=30)

    def test_an_interval_that_slows_the_target_is_obeyed_with_a_warning_at_once(self):
        """Stopping the target for each harvest of 512 MiB takes most of its time on any machine."""
        target = self.start_workload(*hot(GIB_PAGES // 2))
        recorder = self.start_recorder("-p", target.pid, "-i", "1ms", "--pause", "-o", "trace")
        self.assertRegex(
            recorder.stderr.readline(), rb"taking about \d+% of the target's time; add --max-overhead"
        )
        self.stop(recorder)
        report = self.json("report", "trace")
        self.assertEqual(report["trace"]["stretched"], 0)
        self.assertIn("working sets and fault rates are too small", " ".join(report["warnings"]))

    def test_a_version_1_recording_does_not_claim_that_the_target_lost_nothing(self):
        info = self.json("info", GOLDEN / "v1-recording.ptrail")
        self.assertEqual((info["target_overhead"], info["sample"]), (None, 1))
        self.assertIn(
            "what the target lost was not recorded", self.text("info", GOLDEN / "v1-recording.ptrail")
        )


@needs_backend
class Sampling(Case):
    def test_results_are_scaled_and_marked(self):
        target = self.start_workload("loop", "pages=65536", "hot=16384")
        flags = ["--sample", 32, "-i", "300ms", "-d", "1500ms", "--metrics", "m.prom"]
        self.assertIn("one page in 32", self.call("record", "-p", target.pid, "-o", "trace", *flags).stderr)
        report = self.json("report", "trace")
        working_set = report["working_set"][0]
        self.assertAlmostEqual(working_set["median_pages"], 16384, delta=200)
        self.assertAlmostEqual(report["resident"]["last_pages"], 65536 + 400, delta=600)
        self.assertAlmostEqual(report["untouched"][-1]["pages"], 65536 - 16384 + 400, delta=600)
        self.assertAlmostEqual(report["mappings"][0]["touched_pages"], 16384, delta=64)
        self.assertTrue(0 < working_set["margin_pages"] < 2000 and "estimates" in report["warnings"][0])
        self.assertRegex(self.text("report", "trace"), r"64\S* MiB +\+-[\d.]+ MiB")
        metrics = dict(re.findall(r"^pagetrail_(\w+)\S+ (.*)", self.read("m.prom").decode(), re.M))
        self.assertAlmostEqual(float(metrics["working_set_bytes"]) / 4096, 16384, delta=200)
        self.assertTrue(metrics["sample"] == "32" and float(metrics["working_set_margin_bytes"]) > 0)

    def test_sad_is_exact_for_the_sample(self):
        script = f'for n in 1 2 3; do timeout 0.5 "{WORKLOAD}" loop pages=9000 hot=$((n * 800)); done >/dev/null; true'
        flags = ["-i", "30ms", "--sample", 16, "--sad", 3000]
        self.call("record", *flags, "-o", "sad", "--full", "full", "--", "sh", "-c", script)
        info, full = self.json("info", "sad"), self.json("info", "full")
        self.assertLess(info["references"], full["references"])
        self.assertEqual(info["lru_exact_from"], 3000)
        sizes = ",".join(map(str, range(3000, full["pages"], 101)))
        self.assertEqual(self.faults("sad", "lru,opt", sizes), self.faults("full", "lru,opt", sizes))

    def test_auto_leaves_a_small_process_whole_and_samples_a_large_one(self):
        large = pages_worth_sampling(self)
        for pages, least, most in ((1000, 1, 1), (large, 2, large // 1500)):
            target = self.start_workload(*hot(pages))
            self.call(
                "record",
                "-p",
                target.pid,
                "--sample",
                "auto",
                "--max-overhead",
                20,
                "-d",
                "2s",
                "-fo",
                "trace",
            )
            info = self.json("info", "trace")
            self.assertTrue(least <= info["sample"] <= most, info["sample"])
            self.assertAlmostEqual(info["peak_accessed_pages"] / pages, 1, delta=0.03)
            target.kill()

    def test_auto_thins_the_sample_as_a_command_grows(self):
        flags = ["--sample", "auto", "--max-overhead", 20, "-i", "20ms", "--terminate", "--rotate-time", "1s"]
        pages = pages_worth_sampling(self)
        recorder = self.start_recorder(*flags, "-o", "trace", "--", WORKLOAD, *hot(pages))
        recorder.stdout.readline()  # It has now touched every page.
        time.sleep(3)
        self.stop(recorder)
        info = self.json("info", "trace")
        self.assertTrue(1 < info["sample"] <= pages // 1500, info["sample"])
        self.assertAlmostEqual(info["pages"] / pages, 1, delta=0.01)

    def test_a_sample_that_cannot_be_had_gets_one_line(self):
        target = self.start_workload(*hot(20000))
        for flags, words, sample in (
            (["--sample", 1024], r"too few to trust; --sample 8 keeps enough", 1024),
            (
                ["--sample", 16, "--backend", "bpf", "--clear", "refs"],
                r"cannot sample: --clear refs.* within 5%",
                1,
            ),
        ):
            said = self.call(
                "record", "-p", target.pid, "-i", "1s", "-d", "200ms", "-fo", "trace", *flags
            ).stderr
            self.assertEqual(len(re.findall(words, said)), 1, said)
            self.assertEqual(self.json("info", "trace")["sample"], sample)
        for value in ("0", "-4", "1.5", "half", "2097152"):
            self.assert_refused(
                ["record", "-p", target.pid, "--sample", value, "-o", "x"], "whole number", status=2
            )

    def test_a_directory_goes_on_only_with_a_sample_that_fits_its_own(self):
        record = [
            "record",
            "-p",
            self.start_workload(*hot(6400)).pid,
            "-i",
            "200ms",
            "-d",
            "400ms",
            "-o",
            "trace/",
        ]
        self.call(*record, "--sample", 16)
        self.assert_refused([*record, "--sample", 24], "--sample 16")
        self.call(*record, "--sample", 64)
        info = self.json("info", "trace")
        self.assertEqual((info["sample"], info["snapshots"]), (64, 4))
        self.assertAlmostEqual(info["mean_accessed_pages"], 6400, delta=200)


class SampledTraces(Case):
    def test_sim_simulates_the_sample_in_a_smaller_memory(self):
        trace = self.synthesize("trace", "terabyte", 30, 2**17)
        export = self.call("export", trace, "--to", "decimal")
        self.assertIn("multiply the faults by 131072", export.stderr)
        pages = export.stdout.split()
        for row in self.json("sim", trace, "--sizes", "512GiB,640GiB,768GiB"):
            self.assertEqual(row["faults"], lru_faults(pages, row["size"] // 2**17) * 2**17)
            self.assertEqual((row["references"], row["accuracy"]), (len(pages) * 2**17, "approximate"))
            self.assertTrue("sample" in row["note"] and row["faults_margin"] > 0)

    def test_margins_cover_the_whole_traces_results(self):
        trace = self.synthesize("trace", "terabyte", 30, 2**13)
        asked = ["--policy", "lru,opt,clock,ws", "--sizes", "448GiB,512GiB,576GiB", "--windows", "60s"]
        truths, covered = self.json("sim", trace, *asked), []
        for one_in in (2**15, 2**16, 2**17, 2**18):
            for made, real in zip(self.json("sim", trace, *asked, "--sample", one_in), truths):
                covered.append(abs(made["faults"] - real["faults"]) <= made["faults_margin"])
                self.assertLess(made["faults_margin"], 0.3 * real["faults"])
        self.assertGreaterEqual(sum(covered), 0.9 * len(covered))

    def test_what_a_sample_cannot_answer_is_refused_or_said(self):
        trace = self.synthesize("trace", "terabyte", 30, 2**17)
        self.assert_refused(["sim", trace, "--page-size", "2MiB"], "sample", "re-block")
        self.assert_refused(["sim", trace, "--sample", 1000], "one page in 131072")
        self.assert_refused(["sim", self.write("text", "a\nb\n"), "--sample", 2], "only a recording")
        said = self.call("model", "fit", trace, "--kind", "lru-stack", "-o", "model").stderr
        self.assertIn("the model is of that sample", said)
