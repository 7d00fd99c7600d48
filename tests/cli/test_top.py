"""top, into a pipe and in a real terminal."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import unittest
from pathlib import Path

from support import PAGETRAIL, WORKLOAD, Case, needs_backend, process_state

QUICK = ["-i", "200ms", "--max-overhead", "50", "--windows", "600ms,1h", "--idle", "600ms"]
COLUMNS = ["resident", "now", "short", "long", "cold", "cost", "every", "marks", "name"]


def pages_in(size):
    return float(size.rstrip("+KMG")) * {"K": 1, "M": 1024, "G": 1024**2, "0": 0}[size.rstrip("+")[-1]] / 4


def last_table(text):
    lines = text.strip().split("\n\n")[-1].splitlines()[2:]
    return [dict(zip(COLUMNS, line.split(maxsplit=len(COLUMNS) - 1))) for line in lines]


@needs_backend
class Piped(Case):
    def assert_sizes(self, row, slack, **wanted):
        for column, pages in wanted.items():
            self.assertAlmostEqual(pages_in(row[column]), pages, delta=slack + pages / 50, msg=(column, row))

    def test_a_known_pattern_by_service_process_and_mapping(self):
        target = self.start_workload("loop", "pages=8192", "hot=1024")
        text = self.text("top", "-p", target.pid, "--by", "mapping", "-d", "4s", *QUICK)
        self.assertNotIn("\033", text)
        self.assertRegex(text, r"cost \d+\.\d\d% to targets, \d+\.\d\d% own")
        total, process, mapping, *_ = last_table(text)
        self.assertEqual(process["name"], f"{target.pid} workload")
        self.assertEqual(mapping["name"], f"[anonymous] at {target.first_page * 4096:x}")
        self.assert_sizes(mapping, 0, resident=8192, now=1024, short=1024, long=1024, cold=7168)
        self.assertTrue(mapping["long"].endswith("+") and not mapping["short"].endswith("+"))
        kernels = int(Path(f"/proc/{target.pid}/smaps_rollup").read_text().split("Rss:")[1].split()[0]) / 4
        for row in (total, process):
            self.assert_sizes(row, 40, resident=kernels, now=1024, cold=kernels - 1024)

    def test_a_sample_is_scaled_and_marked(self):
        target = self.start_workload("loop", "pages=32768", "hot=8192")
        total = last_table(self.text("top", "-p", target.pid, "--sample", 16, "-d", "4s", *QUICK))[0]
        self.assertIn("~", total["marks"])
        self.assert_sizes(total, 100, now=8192)

    def test_shared_pages_count_once_for_the_service_and_in_each_process(self):
        target = self.start_workload("family", "pages=1", "shared=8192", "by=memfd")
        target.stdin.write(b"\n")
        target.stdin.flush()
        total, *processes = last_table(self.text("top", "-p", target.pid, "-d", "5s", *QUICK))
        self.assertEqual(len(processes), 4)
        for row in (total, *processes):
            self.assert_sizes(row, 700, resident=8192, long=8192)

    def test_each_cgroup_is_a_service(self):
        group = self.make_cgroup()
        self.start_service(group / "small", "loop", "pages=1024", "hot=256")
        self.start_service(group / "large", "loop", "pages=4096", "hot=512")
        rows = last_table(self.text("top", "--each-cgroup", f"{group}/*", "-d", "4s", *QUICK))
        self.assertEqual([row["name"] for row in rows], ["large", "small"])
        for row, hot in zip(rows, (512, 256)):
            self.assert_sizes(row, 30, now=hot)
        self.assertEqual(os.listdir(self.directory), [])

    def test_it_ends_with_its_reader_or_its_target(self):
        target = self.start_workload("loop")
        top = self.start(PAGETRAIL, "top", "-p", target.pid, *QUICK)
        top.stdout.readline()
        top.stdout.close()
        self.assertEqual(top.wait(60), 0, top.stderr.read())
        top = self.start(PAGETRAIL, "top", "-p", target.pid, *QUICK)
        top.stdout.readline()
        target.kill()
        self.assertEqual(top.wait(60), 0)

    def test_misuse_is_named(self):
        self.assert_refused(["top"], "say what to watch", status=2)
        self.assert_refused(["top", "-p", 1, "--windows", "64"], "unit", status=2)
        self.assert_refused(["top", "--cgroup", "absent"], "not a cgroup")


@needs_backend
@unittest.skipUnless(shutil.which("tmux"), "tmux is not installed")
class InTerminal(Case):
    def tmux(self, *arguments):
        command = ["tmux", "-u", "-f", "/dev/null", "-S", self.directory / "socket", *map(str, arguments)]
        return subprocess.check_output(command, text=True, env={**os.environ, "LC_ALL": "C.UTF-8"})

    def ask(self, variable):
        return self.tmux("display", "-p", f"#{{{variable}}}").strip()

    def await_screen(self, pattern):
        self.wait_for(lambda: re.search(pattern, self.tmux("capture-pane", "-p"), re.M))
        return self.tmux("capture-pane", "-p")

    def modes(self):
        return subprocess.check_output(["stty", "-g", "-F", self.ask("pane_tty")])

    def setUp(self):
        super().setUp()
        self.tmux("new-session", "-d", "-x", 100, "-y", 20, "-c", self.directory, "PS1='ready> ' sh -i")
        self.addCleanup(os.kill, int(self.ask("pid")), signal.SIGTERM)
        self.await_screen("ready>")

    def start_top(self, target):
        """Returns its process id, once it shows the target."""
        self.tmux(
            "send-keys",
            f"ulimit -c 0; {shlex.join([str(PAGETRAIL), 'top', '-p', str(target.pid), *QUICK])}",
            "Enter",
        )
        self.await_screen(rf"\.\. +{target.pid} ")
        shell = self.ask("pane_pid")
        return int(Path(f"/proc/{shell}/task/{shell}/children").read_text())

    def test_keys_and_resizes(self):
        target = self.start_workload("loop", "pages=8192", "hot=1024")
        self.start_top(target)
        self.tmux("send-keys", "m")
        self.assertIn("q quit", self.await_screen(r"32\.0M +4\.00M .*\[anonymous\]").splitlines()[19])
        self.tmux("send-keys", ">")
        self.await_screen(r"NOW\*")
        self.tmux("resize-window", "-x", 70, "-y", 6)
        self.await_screen(r"\A(.*\n){5}q quit")
        self.tmux("send-keys", "Down")
        self.await_screen(rf"NAME *\n.* {target.pid} ")
        self.tmux("resize-window", "-x", 2, "-y", 1)
        self.tmux("resize-window", "-x", 120, "-y", 40)
        self.await_screen(r"\A(.*\n){39}q quit")
        self.tmux("send-keys", "q")
        self.wait_for(lambda: self.ask("alternate_on") == "0")
        self.tmux("send-keys", "echo status $?", "Enter")
        self.await_screen("status 0")

    def test_any_signal_gives_the_terminal_back(self):
        target, modes = self.start_workload("loop"), self.modes()
        for name in ("INT", "TERM", "HUP", "QUIT", "USR1", "ALRM", "ABRT", "RTMIN"):
            with self.subTest(name):
                top = self.start_top(target)
                self.assertEqual((self.ask("alternate_on"), self.ask("cursor_flag")), ("1", "0"))
                self.assertNotEqual(self.modes(), modes)
                os.kill(top, signal.Signals["SIG" + name])
                self.wait_for(lambda: not Path(f"/proc/{top}").exists() and self.ask("alternate_on") == "0")
                self.assertEqual((self.modes(), self.ask("cursor_flag")), (modes, "1"))

    def test_it_can_be_suspended_and_resumed(self):
        target, modes = self.start_workload("loop"), self.modes()
        top = self.start_top(target)
        self.tmux("send-keys", "C-z")
        self.wait_for(lambda: process_state(top) == "T" and self.ask("alternate_on") == "0")
        self.assertEqual(self.modes(), modes)
        self.tmux("send-keys", "fg", "Enter")
        self.await_screen(rf"\.\. +{target.pid} ")
        self.tmux("send-keys", "m")
        self.await_screen(r"\[anonymous\]")

    def test_names_from_the_target_stay_text(self):
        program = self.directory / "\033]2;x\a\033[2J%sé\n"
        shutil.copy(WORKLOAD, program)
        target, title = self.start(program, "loop"), self.ask("pane_title")
        target.stdout.readline()
        self.start_top(target)
        self.tmux("send-keys", "m")
        self.await_screen(r"\\x1b\]2;x\\x07\\x1b\[2J%sé\S* at ")
        self.await_screen(rf"{target.pid} \\x1b\]2;x\\x07\\x1b\[2J%sé")
        self.assertEqual(self.ask("pane_title"), title)
