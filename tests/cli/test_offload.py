"""Offload figures, cold ranges, warm-ups, and spans from the end or by the clock.

The phases have a snapshot every 100 ms from 2023-11-14 22:13:20 UTC. They touch 100, 400 and 200 pages
of the heap for 30 s each, and always 10 of the stack, in 10,000 resident.
"""

import time

from support import GOLDEN, Case, lru_faults, needs_backend, random_accesses

SECOND = 10**9


def by_age(report):
    return {row["idle_ns"] // SECOND: row for row in report["offload"]}


def pages_in(ranges):
    return {page for row in ranges for page in range(int(row["start"], 16) >> 12, int(row["end"], 16) >> 12)}


class Table(Case):
    def test_no_age_is_recommended_from_a_few_snapshots(self):
        for snapshots, recommended in ((5, []), (20, [1])):
            rows = "".join(f"{i},{(i + 1) * SECOND},1,{page}\n" for i in range(snapshots) for page in (7, 8))
            report = self.json("report", self.write("t.csv", "snapshot,time_ns,pid,page\n" + rows))
            self.assertEqual([age for age, row in by_age(report).items() if row["recommended"]], recommended)
            self.assertEqual("far off" in report["offload_notes"][0], not recommended)

    def test_known_phases_refault_at_ages_under_their_absence(self):
        """Each page is away for 60 s in 90, so 700 come back in every 90 s, and 9,290 never."""
        report = self.json("report", self.synthesize("trace", "phases", 9300))
        rows = by_age(report)
        self.assertEqual(list(rows), [1, 2, 5, 10, 30, 60, 120, 300, 600])
        self.assertAlmostEqual(rows[30]["refaults_per_minute"], 700 * 60 / 90)
        self.assertEqual(rows[30]["pages"], round(9290 + 700 * 30.1 / 90))
        self.assertEqual((rows[120]["pages"], rows[120]["refaults_per_minute"]), (9290, 0))
        self.assertEqual([age for age, row in rows.items() if row["recommended"]], [120])
        self.assertEqual(
            {each["from_ns"] // SECOND: each["pages"] for each in report["idle_ages"] if each["pages"]},
            {0: 110, 30: 200, 60: 400, 600: 9290},
        )
        self.assertIsNone(rows[30]["file_pages"])
        self.assertRegex(self.text("report", "trace"), r"\n +> 2 min +36.3 MiB +0 ")

    def test_a_sample_is_within_its_margins_and_a_pipe_changes_nothing(self):
        whole = self.json("report", self.synthesize("trace", "service", 300))
        self.assertEqual(self.json("report", "-", stdin=self.read("trace"))["offload"], whole["offload"])
        within = []
        for seed in range(8):
            sample = by_age(self.json("report", "trace", "--sample", 16, "--sample-seed", seed))
            for age, row in by_age(whole).items():
                for figure, margin in (("pages", "margin_pages"), ("refaults_per_minute", "refaults_margin")):
                    within.append(abs(sample[age][figure] - row[figure]) <= sample[age][margin])
                    self.assertLess(sample[age][margin], 0.25 * row[figure])
        self.assertGreaterEqual(sum(within) / len(within), 0.9)

    def test_an_import_has_only_the_pages_that_it_touched(self):
        rows = "".join(f"{n},{(n + 1) * SECOND},7,{page}\n" for n in range(41) for page in (1, 10 + n % 4))
        rows = by_age(self.json("report", self.write("trace", "snapshot,time_ns,pid,page\n" + rows)))
        self.assertEqual((rows[2]["pages"], rows[5]["pages"], rows[5]["refaults_per_minute"]), (2, 0, 0))
        self.assertAlmostEqual(rows[2]["refaults_per_minute"], 60, delta=4)

    def test_a_trace_that_cannot_judge_an_age_says_why(self):
        for arguments, words in (((9,), "too short"), ((900, 800), "need the full trace")):
            report = self.json("report", self.synthesize("trace", "phases", *arguments))
            self.assertEqual((report["offload"], report["idle_ages"]), ([], []))
            self.assertIn(words, report["offload_notes"][0])
        self.assertIn("No age", self.text("report", self.synthesize("trace", "service", 30)))


class Ranges(Case):
    def test_they_are_the_resident_pages_that_the_last_snapshots_lack(self):
        """The buffer in the last 64 pages is freed after 10 s, and every 20 s."""
        self.synthesize("trace", "service", 35)
        touched = {int(row["page"]) for row in self.rows("export", "trace", "--to", "csv", "--start", "-5s")}
        ranges = self.rows("export", "trace", "--to", "ranges", "--idle", "5s")
        self.assertEqual(pages_in(ranges), set(range(0x10000, 0x20000 - 64)) - touched)
        self.assertEqual({row["pid"] for row in ranges}, {"42"})
        self.assertFalse({row["start"] for row in ranges} & {row["end"] for row in ranges})
        self.assertIn("sample", self.call(*"export trace --to ranges --idle 5s --sample 8".split()).stderr)

    def test_without_residency_they_have_what_was_touched_earlier(self):
        done = self.call("export", self.synthesize("trace", "phases", 900), "--to", "ranges", "--idle", "40s")
        self.assertEqual(done.stdout, b"pid,start,end\n42,0x10000000,0x10064000\n")
        self.assertIn("which pages were resident", done.stderr)

    def test_what_cannot_give_ranges_is_refused(self):
        ranges = ["export", "--to", "ranges", "--idle"]
        self.synthesize("trace", "service", 5)
        self.assert_refused([*ranges, "6s", "trace", "-o", "out"], "only 5 s", "6 s")
        self.assertFalse((self.directory / "out").exists())
        self.assert_refused([*ranges, "1s", "trace", "--pid", 43], "43")
        self.assert_refused([*ranges, "1s", self.write("hex", "a\nb\n")], "need a recording")
        self.assert_refused([*ranges, "1s", GOLDEN / "v2-sample-sad.ptrail"], "--full")
        self.assert_refused([*ranges, "5", "trace"], "duration", status=2)
        self.assert_refused(["export", "trace", "--to", "ranges"], "--idle", status=2)
        self.assert_refused(["export", "trace", "--to", "csv", "--idle", "1s"], "ranges", status=2)

    @needs_backend
    def test_a_live_workloads_cold_pages_are_listed_by_kind(self):
        in_memory = self.text("-f", "-c", "%T", ".", program="stat").strip() == "tmpfs"
        members = {"anonymous": "anonymous_pages", "file": "anonymous_pages" if in_memory else "file_pages"}
        for kind, member in members.items():
            target = self.start_workload("loop", f"kind={kind}", "path=data", "pages=20000", "hot=1000")
            recorder = self.start_recorder("-p", target.pid, "-i", "200ms", "-fo", "trace")
            time.sleep(5)
            self.stop(recorder)
            target.kill()
            region = range(target.first_page, target.first_page + 20000)
            listed = pages_in(self.rows("export", "trace", "--to", "ranges", "--idle", "2s"))
            self.assertEqual(listed & set(region), set(region[1000:]))
            self.assertAlmostEqual(by_age(self.json("report", "trace"))[2][member], 19000, delta=1000)


class Tiers(Case):
    def test_refaults_are_the_faults_after_the_warmup_less_first_touches(self):
        pages = [page for page, _ in random_accesses(4, 3000, 200)]
        self.write("trace", "".join(f"{page:x}\n" for page in pages))
        for warmup in (0, 700):
            flags = ["--policy", "lru,opt,fifo,clock,clock0,segq,linux,ws,sws,pff", "--sizes", 20]
            rows = self.json("sim", "trace", *flags, "--warmup", warmup)
            first = len(set(pages)) - len(set(pages[:warmup]))
            self.assertEqual(rows[0]["faults"], lru_faults(pages, 20) - lru_faults(pages[:warmup], 20))
            for row in rows:
                self.assertEqual((row["first_touches"], row["refaults"]), (first, row["faults"] - first))
                self.assertEqual((row["references"], row["promotions_per_minute"]), (3000 - warmup, None))
        self.assertTrue(
            self.text("sim", "trace", "--csv").startswith(
                "policy,size,faults,references,rate,writebacks,mean_size,space_time,unit,accuracy,note,"
                "faults_margin,mean_size_margin,refaults,"
            )
        )

    def test_a_tier_that_holds_one_phase_moves_pages_both_ways(self):
        self.synthesize("trace", "phases", 2700)
        flags = ["--policy", "lru,ws", "--sizes", "410,710", "--windows", "1s", "--warmup", "90s"]
        small, large, window = self.json("sim", "trace", *flags)
        pages = self.pages("trace")
        refaults = lru_faults(pages, 410) - lru_faults(pages[: 300 * 730], 410)
        self.assertEqual((small["refaults"], small["first_touches"], large["faults"]), (refaults, 0, 0))
        for row, moves in ((small, refaults), (window, 2 * 700)):
            self.assertAlmostEqual(row["promotions_per_minute"], moves / 3)
            self.assertAlmostEqual(row["demotions_per_minute"], moves / 3)
        self.assertAlmostEqual(window["mean_size"], 10 + 700 * 30.9 / 90, places=6)
        self.assertIn("after a warm-up of 1.5 min", self.text("sim", "trace", *flags))

    def test_a_freed_page_is_not_demoted(self):
        self.synthesize("trace", "service", 60)
        flags = ["--policy", "lru,clock,segq,linux,ws,opt", "--sizes", "1GiB", "--windows", "1h"]
        rows = self.json("sim", "trace", *flags)
        self.assertEqual([row["demotions_per_minute"] for row in rows], [0] * 5 + [None])

    def test_a_warmup_on_a_sample_is_scaled(self):
        flags = ["sim", self.synthesize("trace", "service", 120), "--sizes", "80M", "--warmup", "1m"]
        (whole,), (sample,) = self.json(*flags), self.json(*flags, "--sample", 8)
        self.assertAlmostEqual(sample["refaults"], whole["refaults"], delta=sample["refaults_margin"])
        self.assertLess(sample["refaults_margin"], whole["refaults"] / 5)

    def test_sizes_times_and_references_are_never_mixed(self):
        self.synthesize("trace", "phases", 100)
        for flags, word in [
            ("--policy lru,ws --sizes 64M", "--windows"),
            ("--policy lru,ws --sizes 64m", "--windows"),
            ("--policy ws,lru --sizes 10s", "--windows"),
            ("--policy pff --sizes 64M", "--windows"),
            ("--policy ws --sizes 1GiB", "--windows"),
            ("--policy ws --windows 1M", "minutes"),
            ("--policy ws --windows 10..1us", "range"),
            ("--policy ws --windows 100 --fault-time 10ms", "--fault-time"),
            ("--policy ws --windows 1s,100 --fault-time 10ms", "--fault-time"),
            ("--policy ws --windows 1s --fault-time 100", "--fault-time"),
            ("--warmup 5M", "minutes"),
        ]:
            self.assert_refused(["sim", "trace", *flags.split()], word, status=2)
        self.assert_refused(["sim", "trace", "--warmup", 5], "as a time")
        self.assert_refused(["sim", "trace", "--warmup", "10s"], "leaves nothing", "10 s")
        self.write("hex", "a\nb\n")
        self.assert_refused(["sim", "hex", "--warmup", "1s"], "no clock times")
        self.assert_refused(["sim", "hex", "--policy", "ws", "--fault-time", "1ms"], "no clock times")
        for flags, unit in [
            ("--sizes 5m", "ns"),
            ("--fault-time 9", "references"),
            ("--fault-time 1ms", "ns"),
        ]:
            self.assertEqual(self.json("sim", "trace", "--policy", "ws", *flags.split())[0]["unit"], unit)


class Spans(Case):
    def span(self, *flags, trace="trace", zone="UTC", **options):
        """The ends of the first and the last snapshot, in seconds."""
        info = self.json("info", trace, *flags, TZ=zone, **options)
        first = info["start_ns"] + info["interval_ns"]
        return first / SECOND, (info["start_ns"] + info["duration_ns"]) / SECOND

    def test_times_from_the_end(self):
        self.synthesize("trace", "phases", 6000)
        self.assertEqual(self.span("--start", "-1m"), (540.1, 600))
        self.assertEqual(self.span("--end", "-1m"), (0.1, 540))
        self.assertEqual(self.span("--start", "-5m", "--end", "-90s"), (300.1, 510))
        self.assertEqual(self.span("--start", "-5m", "--end", "400s"), (300.1, 399.9))
        self.assertEqual(self.span("--start", "-1d"), (0.1, 600))
        self.assertEqual(self.span("--start=-1m", trace="-", stdin=self.read("trace")), (540.1, 600))
        self.assertEqual(self.json("report", "trace", "--start", "-1m")["trace"]["snapshots"], 600)

    @needs_backend
    def test_the_end_of_a_directory_is_that_of_its_last_segment(self):
        target = self.start_workload("loop")
        self.call(
            "record", "-p", target.pid, "-i", "50ms", "-d", "2s", "--rotate-time", "300ms", "-o", "trace"
        )
        rows = self.rows("export", "trace", "--to", "csv")
        info = self.json("info", "trace")
        since = info["start_ns"] + info["duration_ns"] - SECOND
        self.assertEqual(
            self.rows("export", "trace", "--to", "csv", "--start", "-1s"),
            [row for row in rows if int(row["time_ns"]) > since],
        )

    def test_references_from_the_end(self):
        self.write("hex", "".join(f"{page:x}\n" for page in range(160, 260)))
        self.assertEqual(self.pages("hex", "--start", -10, "--end", -7), [250, 251, 252])
        self.assertEqual(self.pages("hex", "--start", 97, "--end", -1), [257, 258])
        self.assert_refused(["info", "hex", "--end", -100], "before its start", "100 references")
        self.assert_refused(["info", "hex", "--start", "-1s"], "no clock times")

    def test_times_by_the_clock(self):
        self.synthesize("trace", "phases", 6000)
        self.assertEqual(self.span("--start", "22:15", "--end", "22:16:30"), (100, 189.9))
        self.assertEqual(self.span("--start", "22:13", "--end", "23:00"), (0.1, 600))
        self.assertEqual(self.span("--start", "23:58", "--end", "00:01", zone="XXX-1:42"), (160, 339.9))
        for text in ("2023-11-14T17:15", "2023-11-14 22:15:00 UTC", "2023-11-14T23:15+01:00"):
            self.assertEqual(self.span("--start", text, zone="EST5"), (100, 600))
        for text in ("24:00", "12:60", "12:", "1:2:3:4", "2023-02-30", "2023-11-14T22:15 CET", "-0s", "-"):
            self.assert_refused(["info", "trace", "--start", text], "--start", status=2)
        self.assert_refused(["info", self.write("hex", "a\n"), "--start", "05:18"], "no clock times")

    def test_a_clock_time_outside_the_trace_gets_a_warning(self):
        self.synthesize("trace", "phases", 600)
        for flags, words in (
            (("--start", "22:14"), "--start is read as 2023-11-14 22:14:00 JST, which is before"),
            (("--end", "2023-11-15T08:00"), "--end is read as 2023-11-15 08:00:00 JST, which is after"),
        ):
            for command in ("info", "report"):
                warnings = self.call(command, "trace", *flags, TZ="JST-9").stderr
                self.assertEqual(warnings.count(words), 1, warnings)
                self.assertIn("from 2023-11-15 07:13:20 JST to 2023-11-15 07:14:20 JST", warnings)
        for flags in (("--start", "22:13:20", "--end", "22:14:21"), ("--start", "-1d"), ("--end", "1h")):
            self.assertEqual(self.call("info", "trace", *flags, TZ="UTC").stderr, "")

    def test_a_time_of_day_is_on_the_last_day_that_has_it(self):
        """Three days of snapshots 10 s apart, which end at 22:13:20 as they began."""
        self.synthesize("trace", "terabyte", 3 * 8640, 2**20)
        last_day = 2 * 86400
        self.assertEqual(self.span("--start", "22:14", "--end", "22:15"), (last_day + 40, last_day + 90))
        self.assertEqual(self.span("--start", "22:13", "--end", "22:15"), (3 * 86400 - 20, 3 * 86400))

    def test_a_span_with_nothing_in_it_is_refused_with_the_reason(self):
        self.synthesize("trace", "phases", 600)
        for command in ("info", "report", "sim"):
            self.assert_refused([command, "trace", "--start", "5m"], "past its end", "1 min")
        for flags, words in [
            ("--start 22:20", "past its end; it runs from 2023-11-14 22:13:20 UTC to 2023-11-14 22:14:20"),
            ("--end 22:10", "before its start"),
            ("--end -2m", "before its start"),
            ("--end 50ms", "before the first"),
            ("--start 1.01s --end 1.02s", "nothing in it"),
            ("--start -10s --end 20s", "must come before"),
            ("--start 22:14 --end 22:13:30", "must come before"),
            ("--start -10", "as times"),
        ]:
            self.assert_refused(["info", "trace", *flags.split()], words, TZ="UTC")
        self.assert_refused(["info", "trace", "--start", "-1s", "--end", "-2s"], "before", status=2)
        self.assert_refused(["sim", self.write("hex", "a\nb\n"), "--start", 2], "after 2 references")
