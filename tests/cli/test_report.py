import fcntl
import os
import pty
import re
import shutil
import struct
import subprocess
import termios
import time

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from support import PAGETRAIL, WORKLOAD, Case, lru_faults, needs_backend, process_state

HOSTILE = b"<\x1b[31m\"'\xff<!--"
# The padding makes these the largest symbols in their page. An IFUNC has the size of its resolver.
SPINNER = """int spin(int) __asm__("MANGLED");
int spin(int n) { for (;;) __asm__(".rept 128; nop; .endr"); }
static void *resolve(void) { __asm__(".rept 128; nop; .endr"); return spin; }
int indirect(int) __attribute__((ifunc("resolve")));
int main(void) { return indirect(0); }
"""


def by_window(rows, *keys):
    return {row["window"]: tuple(row[key] for key in keys) for row in rows}


class Figures(Case):
    def test_known_phases_give_known_figures(self):
        """The phases have 110, 410 and 210 pages for 30 s each, twice over, in 10,000 resident."""
        report = self.json("report", self.synthesize("trace", "phases", 1800), "--fault-rates", "100,3,0")
        sets = by_window(report["working_set"], "median_pages", "p95_pages", "peak_pages")
        self.assertEqual(sets[10**8], (210, 410, 410))
        self.assertEqual(sets[10**10][2], 610)
        self.assertEqual(sets[6 * 10**10][::2], (710, 710))
        untouched = by_window(report["untouched"], "pages")
        self.assertEqual(
            untouched,
            {
                10**9: (9790,),
                10**10: (9790,),
                6 * 10**10: (9390,),
                6 * 10**11: (None,),
                None: (9290,),
            },
        )
        needs = report["memory_needed"]
        self.assertEqual([need["at_most"] for need in needs], [True, False, False])
        curve = {size: faults - 710 for (_, size), faults in self.faults("trace", "lru", "all").items()}
        self.assertEqual(
            [need["pages"] for need in needs[1:]],
            [min(size for size in curve if curve[size] <= 180 * rate) for rate in (3, 0)],
        )
        heap, stack = report["mappings"]
        self.assertEqual((heap["name"], heap["touched_pages"], heap["mapped_pages"]), ("[heap]", 700, 9990))
        self.assertEqual(stack["mean_working_set_pages"], 10)

    def test_a_reduced_trace_shows_only_what_is_still_true(self):
        report = self.json("report", self.synthesize("trace", "phases", 1800, 800))
        self.assertEqual(
            by_window(report["working_set"], "median_pages", "peak_pages"), {10**8: (210, 410)}
        )
        self.assertEqual([row["pages"] for row in report["untouched"]], [None] * 4 + [9290])
        self.assertIsNone(report["mappings"][0]["mean_working_set_pages"])
        self.assertIn("heat needs the full trace", self.text("report", "trace"))

    def test_an_imported_trace(self):
        self.write("trace", "".join(f"{0xA00 + i % (5 if i < 30000 else 20):x}\n" for i in range(40000)))
        report = self.json("report", "trace")
        self.assertEqual(by_window(report["working_set"], "median_pages", "peak_pages")[100], (5, 20))
        self.assertEqual({need["pages"] for need in report["memory_needed"]}, {20})

    def test_empty_and_single_snapshot_traces(self):
        self.assert_refused(["report", self.write("text", "")], "empty")
        self.assertIn("empty", self.text("report", self.synthesize("none", "phases", 0)))
        self.assertIn("only one snapshot", self.text("report", self.synthesize("one", "phases", 1)))

    def test_the_fault_table_has_the_rate_that_the_headline_uses(self):
        self.synthesize("trace", "phases", 1800)
        faults = lru_faults(self.pages("trace"), 512)
        row = re.search(r"\n +2 MiB +([\d,]+) +[\d,]+ +([\d.]+) ", self.text("report", "trace"))
        self.assertEqual(row.groups(), (f"{faults:,}", f"{(faults - 710) / 180:.3g}"))

    @needs_backend
    def test_an_idle_service_is_all_cold_and_still_gets_a_limit(self):
        target = self.start("sleep", "1000")
        self.wait_for(lambda: process_state(target.pid) == "S")
        self.call("record", "-p", target.pid, "-i", "200ms", "-d", "3s", "-o", "trace")
        shown = self.text("report", "trace")
        self.assertRegex(shown, r"(?s)resident is cold.*Memory limit.*Offload.*Idle ages.*or more .* 100%")
        self.assertNotIn("empty", shown)

    def test_a_part_of_a_trace_is_not_called_reduced(self):
        facts = self.text("info", self.synthesize("trace", "phases", 900), "--start", "30s")
        self.assertRegex(facts, r"part +what lies between --start and --end\n +reductions +none")

    def test_no_bound_lies_below_what_the_trace_supports(self):
        """Every snapshot has all 40 pages, so twice the mean snapshot is more than there is."""
        rows = "".join(f"{n},{n + 1}000000,7,{page}\n" for n in range(20) for page in range(40))
        self.write("trace", "snapshot,time_ns,pid,page\n" + rows)
        self.assertEqual(self.json("info", "trace")["reliable_from"], 40)
        self.assertEqual({need["pages"] for need in self.json("report", "trace")["memory_needed"]}, {40})
        rows = self.rows("sim", "trace", "--sizes", "39,40", "--csv")
        self.assertEqual([row["accuracy"] for row in rows], ["out of range", "approximate"])

    def on_terminal(self, columns, **environment):
        screen, terminal = pty.openpty()
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        self.start(PAGETRAIL, "report", "trace", stdout=terminal, env={"LANG": "C.UTF-8", **environment})
        os.close(terminal)
        shown = b""
        with open(screen, "rb", 0) as file:
            while b"supports" not in shown:
                shown += file.read(65536)
        return shown.decode()

    def test_the_terminal_version_respects_width_colour_and_pipes(self):
        self.synthesize("trace", "phases", 900)
        self.assertIn("\033[", self.on_terminal(80))
        for columns in (40, 80):
            shown = self.on_terminal(columns, NO_COLOR="1")
            self.assertEqual(max(map(len, shown.splitlines())), columns)
            self.assertTrue("█" in shown and "\033" not in shown)
        self.assertTrue(self.text("report", "trace", LC_ALL="C").replace("\n", "").isprintable())

    @needs_backend
    def test_a_live_workload_with_known_phases(self):
        target = self.start_workload("phases", "pages=20000", "hot=2000", "ms=1500")
        recorder = self.start_recorder("-p", target.pid, "-i", "100ms", "-o", "trace")
        target.stdin.write(b"\n")
        target.stdin.flush()
        time.sleep(4.5)
        self.stop(recorder)
        report = self.json("report", "trace")
        self.assertAlmostEqual(report["working_set"][0]["median_pages"], 4000, delta=30)
        self.assertEqual(report["mappings"][0]["touched_pages"], 6000)
        untouched = by_window(report["untouched"], "pages")
        self.assertAlmostEqual(untouched[10**9][0] - untouched[None][0], 2000, delta=60)

    @needs_backend
    def test_symbols_come_only_from_the_matching_file(self):
        program = shutil.copy(WORKLOAD, self.directory / "program")
        self.call("record", "-d", "400ms", "--terminate", "-o", "trace", "--", program, "loop")

        def binary():
            return next(
                each for each in self.json("report", "trace")["binaries"] if each["path"] == str(program)
            )

        self.assertIn(".text", binary()["hottest"][0]["sections"])
        self.assertTrue(any(part["symbols"] for part in binary()["hottest"]))
        subprocess.run(["strip", program], check=True)
        self.assertIn("stripped", binary()["symbols_note"])
        shutil.copy("/bin/true", program)
        self.assertIn("build id", binary()["symbols_note"])
        program.unlink()
        self.assertIn("missing", binary()["symbols_note"])
        self.assertEqual([binary()["hottest"][0][key] for key in ("sections", "symbols")], [[], []])

    @needs_backend
    def test_long_cxx_names_and_ifuncs_come_whole_from_a_linked_debugging_file(self):
        name = "spin_" + "long" * 50
        self.write("program.c", SPINNER.replace("MANGLED", f"_ZN5trail{len(name)}{name}Ei"))
        for command in (
            "gcc -Wl,--build-id -o program program.c",
            "objcopy --only-keep-debug program program.dbg",
            "objcopy --strip-all --add-gnu-debuglink=program.dbg program",
        ):
            subprocess.run(command.split(), cwd=self.directory, check=True)
        self.call("record", "-d", "400ms", "--terminate", "-o", "trace", "--", "./program")
        binary = next(
            each for each in self.json("report", "trace")["binaries"] if each["path"].endswith("/program")
        )
        names = {symbol for part in binary["hottest"] for symbol in part["symbols"]}
        self.assertLessEqual({f"trail::{name}(int)", "indirect"}, names)


class Page(Case):
    @classmethod
    def setUpClass(cls):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync window-size=1200,1500"
        for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        cls.browser = cls.enterClassContext(
            webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        )

    def open(self, trace):
        self.call("report", trace, "-fo", "report.html")
        self.browser.get((self.directory / "report.html").as_uri())
        self.browser.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(() => requestAnimationFrame(arguments[0])))"
        )
        self.assert_quiet()
        return self.browser.find_element("id", "report").text

    def assert_quiet(self):
        """A request would be either listed here or refused by the page's policy, which logs an error."""
        self.assertEqual(self.browser.get_log("browser"), [])
        self.assertEqual(self.browser.execute_script("return performance.getEntriesByType('resource')"), [])

    def pointer(self, x, y):
        """Moves to a place on the heatmap, given as shares of its size."""
        canvas = self.browser.find_element("id", "heatmap")
        return webdriver.ActionChains(self.browser, duration=0).move_to_element_with_offset(
            canvas, int((x - 0.5) * canvas.size["width"]), int((y - 0.5) * canvas.size["height"])
        )

    def hover(self, x, y):
        self.pointer(x, y).perform()
        return self.browser.find_element("id", "tip").text

    def test_hover_and_zoom(self):
        self.assertIn("Memory needed", self.open(self.synthesize("trace", "phases", 900)))
        self.assertRegex(self.hover(0.55, 0.02), r"(?s)^\[heap\].*0x10[0-9a-f]{5}.*time 4\d\.\d+ s.*100%")
        self.assertIn("untouched", self.hover(0.55, 0.5))
        self.assertIn("[stack]", self.hover(0.55, 0.88))
        self.pointer(0.2, 0.02).click_and_hold().move_by_offset(150, 40).release().perform()
        self.assertRegex(self.hover(0.55, 0.88), r"(?s)^\[heap\].*time 1\d")
        self.browser.find_element("tag name", "button").click()
        self.assertIn("[stack]", self.hover(0.55, 0.88))
        self.assert_quiet()

    def test_the_offload_table_marks_an_age_beside_its_charts(self):
        shown = self.open(self.synthesize("trace", "phases", 2700))
        self.assertIn("36.3 MiB idle for 2 min", shown)
        self.assertRegex(shown, r"Idle ages at the end(?s:.*)2 min or more 36.3 MiB")
        self.assertRegex(self.browser.find_element("css selector", ".marked").text, r"^2 min 36.3 MiB 0 ")
        self.assertEqual(len(self.browser.find_elements("css selector", "section:has(.marked) canvas")), 2)
        self.assertIn("anonymous files", self.open(self.synthesize("kinds", "service", 3)))

    def test_picking_a_process(self):
        rows = "".join(
            f"{n},{n + 1}000000,{pid},{pid * 256 + page}\n"
            for n in range(9)
            for pid in (16, 32)
            for page in range(pid)
        )
        self.open(self.write("trace", "snapshot,time_ns,pid,page\n" + rows))
        self.assertIn("(32)", self.hover(0.6, 0.4))
        Select(self.browser.find_element("tag name", "select")).select_by_visible_text("(16)")
        self.assertRegex(self.hover(0.6, 0.4), r"(?s)\(16\).*0x100")

    def test_small_reduced_and_imported_traces_draw(self):
        self.assertIn("empty", self.open(self.synthesize("none", "phases", 0)))
        self.assertIn("only one snapshot", self.open(self.synthesize("one", "phases", 1)))
        self.assertIn("First touches", self.open(self.synthesize("sad", "phases", 900, 800)))
        self.assertIn("Heat", self.open(self.write("hex", "a\nffffffffffffffff\n")))

    @needs_backend
    def test_hostile_names_stay_text_everywhere(self):
        folder = os.fsencode(self.directory) + b"/" + HOSTILE + b"<"
        os.mkdir(folder)
        path = folder + b"/script><script>document.title='broken'"
        target = self.start_workload("loop", "kind=file", b"path=" + path, b"name=</script>\x1b\xff\n")
        self.call("record", "-p", target.pid, "-d", "300ms", "-o", HOSTILE)
        shown = self.open(HOSTILE)
        self.assertIn("<!--</script><script>document.title", shown)
        self.assertIn(r"</script>\x1b\xff\x0a", shown)
        self.assertNotEqual(self.browser.title, "broken")
        for command in (
            ["report"],
            ["report", "--json"],
            ["info", "--mappings"],
            ["info", "--json", "--mappings"],
        ):
            output = self.text(*command, HOSTILE)
            self.assertTrue("\033" not in output and "x1b" in output, command)
