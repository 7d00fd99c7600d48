import csv

from support import TRACES, Case, lru_faults, needs_traces, random_accesses

PAGES = [page for page, _ in random_accesses(3, 6000, 200)]


class Simulation(Case):
    def setUp(self):
        super().setUp()
        self.write("trace", "".join(f"{page:x}\n" for page in PAGES))

    def accuracy(self, trace, policies, sizes, *flags):
        return [
            row["accuracy"] for row in self.json("sim", trace, "--policy", policies, "--sizes", sizes, *flags)
        ]

    def test_sizes_may_be_pages_bytes_ranges_or_all(self):
        self.assertEqual(
            self.faults("trace", "lru", "3, 64KiB,20..22"),
            {("lru", size): lru_faults(PAGES, size) for size in (3, 16, 20, 21, 22)},
        )
        self.assertEqual(len(self.faults("trace", "lru", "all")), len(set(PAGES)))

    def test_without_sizes_the_range_reaches_the_whole_footprint(self):
        rows = self.json("sim", "trace", "--policy", "opt,ws")
        self.assertEqual([row["faults"] for row in rows if row["policy"] == "opt"][-1], len(set(PAGES)))
        self.assertTrue(all(row["mean_size"] > 0 for row in rows if row["policy"] == "ws"))

    def test_threads_do_not_change_results(self):
        self.synthesize("zipf", "zipf", 700000, 65536)
        command = [
            "sim",
            "zipf",
            "--policy",
            "lru,opt,fifo,clock,clock0,segq,ws,sws,pff",
            "--sizes",
            "10,1000,30000",
        ]
        self.assertEqual(self.json(*command, "-j", 1), self.json(*command, "-j", 4))

    def test_rows_are_marked_by_the_chain_of_reductions(self):
        self.assertEqual(self.accuracy("trace", "lru,clock,ws", "5"), ["exact"] * 3)
        self.call("reduce", "trace", "--sad", 10, "-o", "sad")
        self.assertEqual(
            self.accuracy("sad", "lru,opt,clock", "9,10"),
            ["out of range", "exact"] * 2 + ["out of range", "approximate"],
        )
        self.assertIn("10 pages", self.call("sim", "sad", "--sizes", 9).stderr)
        self.call("reduce", "sad", "--olr", 20, "-o", "both")
        self.assertEqual(
            self.accuracy("both", "lru,opt", "19,20"),
            ["out of range", "exact", "out of range", "approximate"],
        )
        self.assertEqual(self.accuracy("both", "lru", "20", "--start", 100), ["approximate"])
        info = self.json("info", "both")
        self.assertEqual([tuple(step.values()) for step in info["reductions"]], [("sad", 10), ("olr", 20)])
        self.assertEqual(info["original_references"], len(PAGES))
        self.call("reduce", "trace", "--snapshot", 50, "-o", "snapshots")
        self.assertEqual(self.accuracy("snapshots", "lru", "20,150"), ["out of range", "approximate"])
        self.assertEqual(self.accuracy("snapshots", "ws", "100,400"), ["out of range", "approximate"])

    def test_reblocking_a_reduced_trace_stays_exact(self):
        for reducer in ("--sad", "--olr"):
            self.call("reduce", "trace", reducer, 8, "-fo", "reduced")
            self.assertEqual(
                self.faults("reduced", "lru", "8,20", "--page-size", "16KiB"),
                {("lru", size): lru_faults([page // 4 for page in PAGES], size) for size in (8, 20)},
            )
        self.assert_refused(["sim", "reduced", "--page-size", 1024], "smaller")

    def test_reducers_chain_on_snapshots_in_every_order(self):
        for order in ("stride", "linear", "random"):
            self.call("reduce", "trace", "--snapshot", 30, "--order", order, "--seed", 5, "-fo", "full")
            pages = self.pages("full")
            for reducer in ("--sad", "--olr"):
                self.call("reduce", "full", reducer, 70, "-fo", "reduced")
                self.assertLess(self.json("info", "reduced")["references"], len(pages))
                self.assertEqual(
                    self.faults("reduced", "lru", "70,90"),
                    {("lru", size): lru_faults(pages, size) for size in (70, 90)},
                )

    def test_stack_deletion_with_times_keeps_the_working_set(self):
        self.call("reduce", "trace", "--stack", 3, "-o", "timed")
        self.call("reduce", "trace", "--stack", 3, "--untimed", "-o", "untimed")
        full, timed = (
            self.json("sim", name, "--policy", "ws", "--windows", 500)[0]["mean_size"]
            for name in ("trace", "timed")
        )
        self.assertAlmostEqual(timed / full, 1, delta=0.01)
        self.assertEqual(self.accuracy("untimed", "ws", "500"), ["out of range"])

    def test_windows_in_time_use_the_snapshots_times(self):
        self.synthesize("phases", "phases", 1200)
        short, long = self.json("sim", "phases", "--policy", "ws", "--windows", "1s,2m")
        self.assertEqual((short["faults"], long["faults"]), (810, 710))
        self.assert_refused(["sim", "trace", "--policy", "ws", "--windows", "1s"], "no clock times")

    def test_selection_by_time_by_count_and_by_process(self):
        self.assertEqual(self.pages("trace", "--start", 10, "--end", 25), PAGES[10:25])
        self.synthesize("phases", "phases", 900)
        info = self.json("info", "phases", "--start", "30.05s", "--end", "60.05s", "--pid", 42)
        self.assertEqual((info["snapshots"], info["pages"], info["references"]), (300, 410, 300 * 410))
        self.assert_refused(["info", "phases", "--pid", 43], "43")

    def test_compare_gives_the_length_ratio_and_errors(self):
        self.call("reduce", "trace", "--stack", 6, "-o", "reduced")
        kept = self.pages("reduced")
        (row,) = self.json("compare", "trace", "reduced", "--policy", "lru", "--sizes", 12)
        self.assertAlmostEqual(row["length_ratio"], len(PAGES) / len(kept))
        self.assertAlmostEqual(row["error_percent"], 100 * (lru_faults(kept, 12) / lru_faults(PAGES, 12) - 1))
        self.assertIn("length ratio", self.text("compare", "trace", "reduced"))

    def test_misuse_exits_2_and_names_the_mistake(self):
        for arguments, word in [
            (["nonsense"], "nonsense"),
            (["sim"], "TRACE"),
            (["sim", "trace", "extra"], "extra"),
            (["sim", "trace", "--pol", "lru"], "--policy"),
            (["sim", "trace", "--policy", "mru"], "mru"),
            (["sim", "trace", "--sizes", "0"], "0"),
            (["sim", "trace", "--sizes", "1..99999999999"], "range"),
            (["sim", "trace", "--page-size", "3000"], "power of two"),
            (["export", "trace", "--to", "lackey"], "lackey"),
            (["reduce", "trace", "--sad", "16777217", "-o", "out"], "16777216"),
            (["record", "-p", "1", "-o", "out", "-d", "5"], "duration"),
        ]:
            self.assert_refused(arguments, word, status=2)


@needs_traces
class KnownAnswers(Case):
    def test_every_expected_row(self):
        with open(TRACES / "expected.csv") as file:
            expected = list(csv.DictReader(file))
        for name in {row["trace"] for row in expected}:
            wanted = [row for row in expected if row["trace"] == name]
            policies, sizes = (",".join({row[column] for row in wanted}) for column in ("policy", "size"))
            got = self.rows("sim", TRACES / name, "--policy", policies, "--sizes", sizes, "--csv")
            answers = {(row["policy"], row["size"], row["faults"], row["references"]) for row in got}
            for row in wanted:
                self.assertIn(tuple(row.values())[1:], answers, name)

    def test_netscapes_curve_sad_lengths_and_stored_size(self):
        original = TRACES / "netscape-4k-blocked.bz2"
        self.call("export", original, "--to", "ptrail", "-o", "whole")
        self.assertLess(len(self.read("whole")), original.stat().st_size)
        misses = dict(
            map(int, line.split()) for line in (TRACES / "netscape.misses").read_text().splitlines()
        )
        self.assertEqual(
            self.faults("whole", "lru", f"1..{max(misses)}"),
            {("lru", size): faults + 1037 for size, faults in misses.items() if size},
        )
        for k, length in ((10, 2568030), (50, 354614), (100, 110804)):
            self.call("reduce", "whole", "--sad", k, "-fo", "reduced")
            self.assertEqual(self.json("info", "reduced")["references"], length)
        self.assertEqual(self.faults("reduced", "opt", "100,400"), {("opt", 100): 19775, ("opt", 400): 2024})

    def test_stack_deletion_on_a_real_trace_is_within_smiths_bound(self):
        trace = TRACES / "course-gcc.trace.gz"
        self.call("reduce", trace, "--stack", 6, "-o", "reduced")
        full, reduced = self.faults(trace, "lru", "1..300"), self.faults("reduced", "lru", "6..60")
        for (_, size), faults in reduced.items():
            self.assertTrue(full["lru", size + 4] <= faults <= full["lru", size - 4], size)
