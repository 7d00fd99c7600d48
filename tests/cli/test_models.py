import json
import math
import re
import statistics
import time

from support import GOLDEN, TRACES, UNSANITIZED, Case, needs_backend, needs_traces, random_accesses


class Models(Case):
    def setUp(self):
        super().setUp()
        self.write("trace", "".join(f"{page + 0xABCDE00:x}\n" for page, _ in random_accesses(4, 20000, 300)))

    def generate(self, *flags):
        return self.text("model", "generate", "model", "--to", "hex", "-o", "-", *flags)

    def test_each_kind_fits_reports_and_generates_reproducibly(self):
        for kind in ("lru-stack", "a0", "irm", "wf"):
            with self.subTest(kind):
                self.assertRegex(
                    self.text("model", "fit", "trace", "--kind", kind, "--window", 200, "-fo", "model"),
                    r"(?s)\nlru .*\nopt .*\nws ",
                )
                self.assertNotRegex(self.read("model").decode(), "abcde|1801[45]....[^0-9]")
                string = self.generate("--seed", 5, "-n", 3000)
                self.assertEqual(len(string.split()), 3000)
                self.assertEqual(string, self.generate("--seed", 5, "-n", 3000))
                self.assertNotEqual(string, self.generate("--seed", 6, "-n", 3000))

    def test_a_reduced_trace_is_refused_or_warned_of(self):
        self.call("reduce", "trace", "--sad", 50, "-o", "sad")
        for kind in ("a0", "irm", "wf"):
            self.assert_refused(["model", "fit", "sad", "--kind", kind, "-o", "model"], "reduced")
        self.assertIn(
            "50 pages", self.call("model", "fit", "sad", "--kind", "lru-stack", "-o", "model").stderr
        )
        self.call("model", "generate", "model", "-o", "made")
        self.assertLess(
            abs(self.json("compare", "trace", "made", "--policy", "lru", "--sizes", 60)[0]["error_percent"]),
            4,
        )

    def test_nonsense_in_any_field_is_named(self):
        for path in GOLDEN.glob("*.json"):
            model = json.loads(path.read_text())
            for field in model:
                for nonsense in ("text", -3, None, [["x"]]):
                    self.write("model", json.dumps({**model, field: nonsense}))
                    self.assert_refused(["model", "generate", "model", "-o", "out"], f"'{field}'")
        self.assert_refused(
            ["model", "generate", self.write("model", '{\n"format": ,}'), "-o", "out"], "line 2"
        )

    def test_impossible_models_are_named(self):
        wf, irm = (json.loads((GOLDEN / f"v1-{kind}.json").read_text()) for kind in ("wf", "irm"))
        for model, words in [
            ({**irm, "probabilities": irm["probabilities"][1:]}, ["'probabilities'", "add up"]),
            ({**irm, "version": 2}, ["'version'", "newer"]),
            ({**wf, "f": [], "w": [[1, 2]]}, ["'w'", "1(a)"]),
            ({**wf, "f": [], "w": [[1, 1], [90, 80]]}, ["'w'", "1(b)"]),
            ({**wf, "f": [], "w": [[1, 1], [3, 9]]}, ["'w'", "1(d)"]),
            ({**wf, "f": [3], "w": [[1, 1], [5, 5]]}, ["'f'", "1(e)"]),
            ({**wf, "f": [], "w": [[1, 1], [50, 5], [54, 1]]}, ["'w'", "1(f)"]),
        ]:
            self.assert_refused(
                ["model", "generate", self.write("model", json.dumps(model)), "-o", "out"], *words
            )

    def test_a_model_saved_on_windows_still_loads(self):
        text = (GOLDEN / "v1-irm.json").read_text()
        self.write("model", text)
        clean = self.generate()
        for encoding in ("utf-8-sig", "utf-16"):
            self.write("model", text.replace("\n", "\r\n").encode(encoding))
            self.assertEqual(self.generate(), clean)


@needs_traces
class RealTraces(Case):
    def lru_error(self, trace, kind, sizes, *flags):
        """The mean factor by which the model's LRU fault rate is off."""
        self.call("model", "fit", trace, "--kind", kind, "--no-check", "-fo", "model")
        self.call("model", "generate", "model", "-fo", "made", *flags)
        rows = self.json("compare", trace, "made", "--policy", "lru", "--sizes", sizes)
        return statistics.mean(abs(math.log(1 + row["error_percent"] / 100)) for row in rows)

    def test_a0_predicts_lru_far_better_than_frequencies(self):
        for name, sizes in (("course-gcc.trace.gz", "8,32,128,512"), ("course-bzip.trace.gz", "8,16,32,64")):
            self.assertLess(
                self.lru_error(TRACES / name, "a0", sizes),
                self.lru_error(TRACES / name, "irm", sizes) / 2,
                name,
            )

    def test_lru_stack_whole_and_shortened(self):
        trace = TRACES / "course-gcc.trace.gz"
        self.assertLess(self.lru_error(trace, "lru-stack", "1,8,64,512"), 0.015)
        self.assertLess(self.lru_error(trace, "lru-stack", "16,64,512", "--skip-top", 16), 0.015)
        self.assertAlmostEqual(
            self.json("info", "made")["references"] / self.faults(trace, "lru", "15")["lru", 15],
            1,
            delta=0.01,
        )

    def test_a_sampled_wf_model_keeps_the_mean_working_set(self):
        trace = TRACES / "course-gcc.trace.gz"
        shown = self.text(
            "model", "fit", trace, "--kind", "wf", "--delta", 500, "--mu", 2000, "--no-check", "-o", "model"
        )
        points, whole = (
            int(number.replace(",", ""))
            for number in re.search(r"([\d,]+) points, of ([\d,]+)", shown).groups()
        )
        self.assertLess(points, whole / 10)
        self.call("model", "generate", "model", "-o", "made")
        real, made = (
            self.json("sim", name, "--policy", "ws", "--windows", 10000)[0]["mean_size"]
            for name in (trace, "made")
        )
        self.assertAlmostEqual(made / real, 1, delta=0.01)

    def test_choosing_pages_keeps_lru_from_collapsing(self):
        trace = TRACES / "course-gcc.trace.gz"
        self.assertLess(
            self.lru_error(trace, "wf", "16,64"), self.lru_error(trace, "wf", "16,64", "--pick", "cyclic") / 3
        )


class Replay(Case):
    def test_too_large_a_trace_is_refused(self):
        self.assert_refused(
            ["replay", self.synthesize("trace", "phases", 900), "--max-memory", "1MiB"],
            "1 MiB",
            "--max-memory",
        )

    def test_falling_behind_is_reported(self):
        self.assertIn(
            "fell behind",
            self.text("replay", self.synthesize("trace", "zipf", 2000000, 65536), "--rate", 10**10),
        )

    def test_the_pace_follows_the_speed(self):
        self.synthesize("trace", "phases", 100)
        self.assertIn("over 500 ms", self.call("replay", "trace", "--speed", 20).stderr)
        self.assertIn("flat out", self.call("replay", "trace", "--flat-out").stderr)

    @needs_backend
    def test_recording_a_replay_of_redis_gives_its_working_sets(self):
        server, load = self.start_redis()
        time.sleep(0.5)
        self.call("record", "-p", server.pid, "-i", "100ms", "-d", "10s", "-o", "redis")
        load.kill()
        # Snapshots at the bursts' own period could hold two bursts and then none, so take ten to each.
        replay = self.start(UNSANITIZED, "replay", "redis", "--speed", "0.5")
        self.assertIn(b"replaying", replay.stderr.readline())
        # The bursts keep step with the snapshots, so without a pause all could fall in the blind time.
        self.call("record", "-p", replay.pid, "-i", "20ms", "--pause", "-o", "replayed")
        curves = [
            self.json("sim", name, "--policy", "ws", "--windows", windows)
            for name, windows in (("redis", "100ms,500ms,1s,2s"), ("replayed", "200ms,1s,2s,4s"))
        ]
        errors = [made["mean_size"] / real["mean_size"] - 1 for real, made in zip(*curves)]
        print("errors", *(f"{error:+.1%}" for error in errors), end=" ", flush=True)
        self.assertLess(max(map(abs, errors)), 0.05)
