"""Running the real pagetrail in a scratch directory."""

import collections
import csv
import functools
import json
import os
import random
import re
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BUILD", ROOT / "build"))
PAGETRAIL = Path(os.environ.get("PAGETRAIL", BUILD / "pagetrail"))
# For where the sanitizers' own pages or time would be counted as the product's.
UNSANITIZED = BUILD / "pagetrail"
WORKLOAD = BUILD / "workload"
TRACES = Path(os.environ["TRACES"]).resolve() if os.environ.get("TRACES") else None
GOLDEN = ROOT / "tests/golden"

TIMEOUT = 600  # seconds, for each test

needs_traces = unittest.skipUnless(TRACES, "TRACES does not name the directory of real traces")
needs_root = unittest.skipUnless(os.geteuid() == 0, "it needs root")


def must_record():
    """Whether this machine and user have all that eBPF needs, so that a failure to record is a fault."""

    def text(path):
        return Path(path).read_text() if Path(path).exists() else ""

    capabilities = int(re.search(r"CapEff:\s*(\w+)", text("/proc/self/status"))[1], 16)
    # CAP_DAC_OVERRIDE, CAP_SYS_PTRACE, CAP_SYS_ADMIN and CAP_SYS_NICE, outside any user namespace.
    is_root = all(capabilities >> bit & 1 for bit in (1, 19, 21, 23)) and "4294967295" in text(
        "/proc/self/uid_map"
    )
    return (
        is_root
        and tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) >= (6, 1)
        and os.sysconf("SC_PAGESIZE") == 4096
        and Path("/sys/kernel/btf/vmlinux").exists()
        and "[confidentiality]" not in text("/sys/kernel/security/lockdown")
        and text("/sys/hypervisor/guest_type") != "PV\n"
    )


@functools.cache
def can_record():
    return (
        must_record()
        or subprocess.run([PAGETRAIL, "doctor"], capture_output=True, timeout=TIMEOUT).returncode == 0
    )


def needs_backend(test):
    return unittest.skipUnless(can_record(), "no backend works for this user")(test)


def random_accesses(seed, count, pages=60):
    """Pairs of a page and whether it is written."""
    chance = random.Random(seed)
    return [(0xA0 + int(chance.random() ** 3 * pages), chance.random() < 0.2) for _ in range(count)]


def lru_faults(pages, size):
    memory, faults = collections.OrderedDict(), 0
    for page in pages:
        faults += memory.pop(page, None) is None
        memory[page] = True
        if len(memory) > size:
            memory.popitem(last=False)
    return faults


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def process_state(pid):
    return Path(f"/proc/{pid}/stat").read_bytes().rsplit(b")", 1)[1].split()[0].decode()


def time_out(*_):
    raise TimeoutError(f"the test took over {TIMEOUT} s")


class Case(unittest.TestCase):
    def run(self, result=None):
        signal.signal(signal.SIGALRM, time_out)
        # It repeats, because a subtest or a clean-up goes on after the first.
        signal.setitimer(signal.ITIMER_REAL, TIMEOUT, 10)
        try:
            return super().run(result)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def setUp(self):
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def write(self, name, content):
        (self.directory / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def read(self, name):
        return (self.directory / name).read_bytes()

    def call(self, *arguments, status=0, prefix=(), stdin=b"", program=PAGETRAIL, **environment):
        """Returns the finished process, with its standard error as text."""
        command = [str(word) if isinstance(word, int) else word for word in (*prefix, program, *arguments)]
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            cwd=self.directory,
            env={**os.environ, **environment},
        )
        done.stderr = done.stderr.decode()
        self.assertEqual(done.returncode, status, done.stderr)
        return done

    def text(self, *arguments, **options):
        return self.call(*arguments, **options).stdout.decode()

    def rows(self, *arguments, **options):
        return list(csv.DictReader(self.text(*arguments, **options).splitlines()))

    def json(self, *arguments, **options):
        return json.loads(self.text(*arguments, "--json", **options))

    def pages(self, trace, *flags):
        return [int(line) for line in self.text("export", trace, "--to", "decimal", *flags).split()]

    def faults(self, trace, policies, sizes, *flags):
        rows = self.rows("sim", trace, "--policy", policies, "--sizes", sizes, "--csv", *flags)
        return {(row["policy"], int(row["size"])): int(row["faults"]) for row in rows}

    def assert_refused(self, arguments, *words, status=1, **options):
        """The last line of standard error is the only error, and has all the words."""
        lines = [
            line
            for line in self.call(*arguments, status=status, **options).stderr.splitlines()
            if "warning:" not in line
        ]
        self.assertEqual(len(lines), 1, lines)
        for word in words:
            self.assertIn(word, lines[0])

    def synthesize(self, name, *arguments):
        return self.write(
            name, subprocess.check_output([PAGETRAIL.parent / "synthesize", *map(str, arguments)])
        )

    def start(self, *command, **options):
        """Starts a process in a group of its own, which the end of the test kills."""
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        words = [str(word) if isinstance(word, int) else word for word in command]
        process = self.enterContext(
            subprocess.Popen(words, cwd=self.directory, start_new_session=True, **options)
        )
        self.addCleanup(lambda: process.poll() is None and os.killpg(process.pid, 9))
        return process

    def start_workload(self, *settings):
        process = self.start(WORKLOAD, *settings)
        line = process.stdout.readline()
        if not line and process.wait() == 77:
            self.skipTest("this kernel cannot run that workload")
        process.first_page = int(line)
        return process

    def make_cgroup(self):
        """Returns a new cgroup, which the end of the test removes with all that is below it."""
        mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
        roots = [Path(mount[1]) for mount in mounts if mount[2] == "cgroup2" and "rw" in mount[3].split(",")]
        if not roots or os.geteuid():
            self.skipTest("no cgroup2 file system is writable")
        group = roots[0] / f"pagetrail-test-{os.getpid()}"
        group.mkdir()
        self.addCleanup(lambda: [self.remove_cgroup(Path(each[0])) for each in os.walk(group, topdown=False)])
        return group

    def remove_cgroup(self, group):
        self.wait_for(lambda: "populated 0" in (group / "cgroup.events").read_text())
        group.rmdir()

    def start_service(self, group, *settings):
        """Starts the workload in a cgroup, which it makes if need be."""
        group.mkdir(parents=True, exist_ok=True)
        script = 'echo $$ > "$0/cgroup.procs" && exec "$@"'
        process = self.start("sh", "-c", script, group, WORKLOAD, *settings)
        process.first_page = int(process.stdout.readline())
        return process

    def metrics(self, name):
        """Maps each metric's name to a list of its labels and values; empty until the file is there."""
        path, found = self.directory / name, collections.defaultdict(list)
        for metric, labels, value in re.findall(
            r"^pagetrail_(\w+)\{(.*)\} (\S+)$", path.read_text() if path.exists() else "", re.M
        ):
            found[metric].append((dict(re.findall(r'(\w+)="((?:\\.|[^"])*)"', labels)), float(value)))
        return found

    def start_recorder(self, *arguments):
        recorder = self.start(PAGETRAIL, "record", *arguments)
        self.assertIn(b"recording", recorder.stderr.readline())
        return recorder

    def stop(self, recorder):
        recorder.terminate()
        messages = recorder.stderr.read().decode()
        self.assertEqual(recorder.wait(), 0, messages)
        return messages

    def wait_for(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            self.assertLess(time.monotonic(), deadline, "waited too long")
            time.sleep(0.02)

    def start_redis(self):
        """Returns the server, and a load on it that runs to the end of the test."""
        port = free_port()
        server = self.start(
            "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", stdout=subprocess.DEVNULL
        )
        self.wait_for(lambda: is_listening(port))
        server.client = ["-h", "127.0.0.1", "-p", str(port)]
        keys = ["-r", "20000", "-d", "1000", "-q"]
        subprocess.run(
            ["redis-benchmark", *server.client, *keys, "-t", "set", "-n", "60000", "-P", "16"],
            check=True,
            capture_output=True,
        )
        return server, self.start(
            "redis-benchmark",
            *server.client,
            *keys,
            "-t",
            "get",
            "-n",
            20000000,
            "-c",
            1,
            stdout=subprocess.DEVNULL,
        )
