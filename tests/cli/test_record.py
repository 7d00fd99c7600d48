import os
import pty
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

from support import PAGETRAIL, WORKLOAD, Case, needs_backend, needs_root, process_state


@needs_backend
class Recording(Case):
    def test_a_commands_status_is_passed_on(self):
        self.call("record", "-o", "a", "--", "sh", "-c", "sleep 0.3; exit 7", status=7)
        self.call("record", "-o", "b", "--", "sh", "-c", "kill -TERM $$", status=128 + signal.SIGTERM)
        self.assertGreater(self.json("info", "a")["snapshots"], 0)
        self.assertFalse(self.json("info", "b")["truncated"])

    def test_each_way_of_stopping_leaves_a_whole_file(self):
        for number in (signal.SIGINT, signal.SIGTERM, None):
            target = self.start_workload("loop")
            recorder = self.start_recorder("-p", target.pid, "-i", "20ms", "-fo", "trace")
            time.sleep(0.3)
            recorder.send_signal(number) if number else target.kill()
            self.assertEqual(recorder.wait(), 0)
            self.assertIn(b"snapshots", recorder.stderr.read())
            info = self.json("info", "trace")
            self.assertTrue(info["snapshots"] and not info["truncated"])
            target.kill()

    def test_a_command_outlives_the_duration_unless_told_otherwise(self):
        recorder = self.start_recorder("-d", "200ms", "-o", "a", "--", "sh", "-c", "read line; echo alive")
        self.assertEqual(recorder.wait(), 0)
        self.assertEqual(recorder.communicate(b"\n")[0], b"alive\n")
        self.call("record", "-d", "200ms", "--terminate", "-o", "b", "--", "sleep", 1000)

    def test_sad_equals_the_full_trace_from_k_up(self):
        for k, order in (("300", "stride"), ("auto", "random"), ("auto", "linear")):
            script = f'for n in 1 2 3; do timeout 0.4 "{WORKLOAD}" loop pages=300 hot=$((n * 50)); done >/dev/null; true'
            self.call(
                "record",
                "-i",
                "10ms",
                "--sad",
                k,
                "--checkpoint",
                "300ms",
                "--order",
                order,
                "--seed",
                9,
                "-f",
                "-o",
                "sad",
                "--full",
                "full",
                "--",
                "sh",
                "-c",
                script,
            )
            info, full = self.json("info", "sad"), self.json("info", "full")
            self.assertLess(info["references"], full["references"])
            self.assertEqual(
                (info["original_references"], info["snapshots"]), (full["references"], full["snapshots"])
            )
            sizes = f"{info['reductions'][0]['parameter']}..{max(full['pages'], info['lru_exact_from'])}"
            self.assertEqual(self.faults("sad", "lru,opt", sizes), self.faults("full", "lru,opt", sizes))

    def test_mappings_and_build_ids_are_recorded(self):
        self.call("record", "-p", self.start_workload("loop").pid, "-d", "200ms", "-o", "trace")
        wanted = re.search(
            r"Build ID: (\w+)", subprocess.check_output(["readelf", "-n", WORKLOAD], text=True)
        )[1]
        mappings = self.json("info", "trace", "--mappings")["processes"][0]["mappings"]
        self.assertEqual(
            {mapping["build_id"] for mapping in mappings if mapping["path"] == str(WORKLOAD)}, {wanted}
        )
        self.assertIn("[stack]", [mapping["path"] for mapping in mappings])

    def test_refusals_name_the_cause_and_leave_no_file(self):
        target = self.start_workload("loop", "threads=2")
        self.wait_for(lambda: len(os.listdir(f"/proc/{target.pid}/task")) == 2)
        thread = max(set(os.listdir(f"/proc/{target.pid}/task")) - {str(target.pid)})
        gone = self.start("true")
        gone.wait()
        self.write("old", "precious")
        self.assert_refused(["record", "-p", gone.pid, "-o", "out"], "no such process")
        self.assert_refused(["record", "-p", thread, "-o", "out"], "thread", f"-p {target.pid}")
        self.assert_refused(["record", "-p", target.pid, "-o", "old"], "exists", "--force")
        self.assert_refused(["record", "-p", target.pid, "-o", "absent/out"], "cannot create")
        self.assert_refused(["record", "--cgroup", "absent", "-o", "out"], "not a cgroup")
        self.assert_refused(["record", "-fo", "old", "--", "./absent"], "cannot run")
        self.assertEqual((os.listdir(self.directory), self.read("old")), (["old"], b"precious"))

    def test_a_kernel_thread_is_refused(self):
        if not Path("/proc/2/comm").exists() or Path("/proc/2/comm").read_text() != "kthreadd\n":
            self.skipTest("no kernel thread is visible")
        self.assert_refused(["record", "-p", 2, "-o", "out"], "kernel thread")

    @needs_root
    def test_no_privilege_and_no_btf(self):
        target = self.start_workload("loop")
        self.directory.chmod(0o777)
        shutil.copy(PAGETRAIL, self.directory)
        as_nobody = [
            "sh",
            "-c",
            'shift; exec setpriv --reuid 65534 --regid 65534 --clear-groups ./pagetrail "$@"',
            "sh",
        ]
        self.assert_refused(["record", "-p", target.pid, "-o", "out"], "permission", "sudo", prefix=as_nobody)
        self.assert_refused(["record", "-o", "out", "--", "true"], "permission", "sudo", prefix=as_nobody)
        without_btf = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs none /sys/kernel/btf && exec "$@"', "sh"]
        self.assert_refused(
            ["record", "--backend", "bpf", "-p", target.pid, "-o", "out"], "no BTF", prefix=without_btf
        )

    @needs_root
    def test_under_sudo_the_file_is_the_invoking_users(self):
        self.call("record", "-o", "trace", "--", "true", SUDO_UID="1234", SUDO_GID="99")
        status = (self.directory / "trace").stat()
        self.assertEqual((status.st_uid, status.st_gid, status.st_mode & 0o777), (1234, 99, 0o600))

    def test_the_metrics_cannot_replace_the_trace(self):
        self.assert_refused(["record", "-o", "x", "--metrics", "x", "--", "true"], "same file", status=2)

    def test_a_terminal_gets_a_status_line_and_a_pipe_does_not(self):
        screen, terminal = pty.openpty()
        self.start(PAGETRAIL, "record", "-o", "a", "--", "sleep", "0.5", stderr=terminal).wait()
        shown = os.read(screen, 65536).decode()
        os.close(screen)
        os.close(terminal)
        self.assertRegex(shown, r"\r0:00:00  hot .*iB of .*iB  cost [\d.]+% target, [\d.]+% own  file .*B")
        self.assertNotIn("\r", self.call("record", "-o", "b", "--", "sleep", "0.5").stderr)

    def test_a_kvm_host_process_gets_a_warning(self):
        self.assertIn(
            "KVM",
            self.call(
                "record", "-p", self.start_workload("loop", "kvm=1").pid, "-d", "100ms", "-o", "trace"
            ).stderr,
        )

    def test_a_stopped_recorder_reports_what_it_missed(self):
        recorder = self.start_recorder("-p", self.start_workload("loop").pid, "-i", "20ms", "-o", "trace")
        for number in (signal.SIGSTOP, signal.SIGCONT):
            recorder.send_signal(number)
            time.sleep(0.4)
        self.assertIn("skipped", self.stop(recorder))
        info = self.json("info", "trace")
        self.assertTrue(info["late"] and info["skipped"] >= 10)

    def test_a_short_interval_is_reported(self):
        target = self.start_workload("loop", "pages=131072", "hot=131072")
        self.assertIn(
            "shorter than a harvest",
            self.call("record", "-p", target.pid, "-i", "100us", "-d", "300ms", "-o", "a").stderr,
        )

    def test_a_blocked_pipe_does_not_hold_up_the_harvests(self):
        target = self.start_workload("loop")
        reader, writer = os.pipe()
        recorder = self.start(
            PAGETRAIL, "record", "-p", target.pid, "-i", "20ms", "-d", "4500ms", "-o", "-", stdout=writer
        )
        self.assertIn(b"recording", recorder.stderr.readline())
        header = os.read(reader, 65536)
        # Filling the pipe blocks the flush that comes after three seconds.
        blocker = os.open(f"/proc/self/fd/{writer}", os.O_WRONLY | os.O_NONBLOCK)
        filler = os.write(blocker, bytes(1 << 20))
        os.close(blocker)
        os.close(writer)
        time.sleep(5)
        with open(reader, "rb") as pipe:
            info = self.json("info", "-", stdin=header + pipe.read()[filler:])
        self.assertGreater(info["snapshots"], 190)

    def test_a_commands_output_stays_out_of_a_streamed_trace(self):
        done = self.call("record", "-o", "-", "--", "sh", "-c", "echo noise; sleep 0.3")
        self.assertIn("noise", done.stderr)
        self.assertGreater(self.json("info", "-", stdin=done.stdout)["snapshots"], 0)

    def test_pausing_delivers_every_signal_and_keeps_a_stopped_target_stopped(self):
        target = self.start("sh", "-c", "trap 'echo got' USR1; echo ready; while :; do :; done")
        target.stdout.readline()
        recorder = self.start_recorder("-p", target.pid, "-i", "1ms", "--pause", "-o", "trace")
        for _ in range(300):
            target.send_signal(signal.SIGUSR1)
            self.assertEqual(target.stdout.readline(), b"got\n")
        target.send_signal(signal.SIGSTOP)
        time.sleep(0.2)
        self.stop(recorder)
        self.wait_for(lambda: process_state(target.pid) == "T")
        self.assertGreater(self.json("info", "trace")["paused"], 0)

    def test_a_recorder_that_is_stuck_still_ends_at_its_duration(self):
        """Opening a FIFO that nobody reads stands for a lock that never comes."""
        os.mkfifo(self.directory / "fifo")
        target = self.start_workload("loop")
        self.assert_refused(["record", "-p", target.pid, "-d", "200ms", "-o", "fifo"], "stuck")

    def test_the_proc_of_another_pid_namespace_is_refused(self):
        unshare = ["unshare", "--pid", "--fork"]
        if subprocess.run([*unshare, "true"], capture_output=True).returncode:
            self.skipTest("no PID namespace can be made here")
        # LeakSanitizer would look for its own process in /proc.
        self.assert_refused(
            ["record", "-o", "trace", "--", "true"],
            "PID namespace",
            prefix=unshare,
            ASAN_OPTIONS="detect_leaks=0",
        )

    def test_metrics_are_in_prometheus_format(self):
        self.call(
            "record",
            "-p",
            self.start_workload("loop", "hot=1000").pid,
            "-d",
            "500ms",
            "-o",
            'a"b',
            "--metrics",
            "m.prom",
        )
        lines = [line for line in self.read("m.prom").decode().splitlines() if not line.startswith("#")]
        form = r'pagetrail_(\w+)\{output="a\\"b"(?:,(?:window|le|swap)="[^"]+")?\} (\S+)'
        values = dict(re.fullmatch(form, line).groups() for line in lines)
        self.assertAlmostEqual(float(values["working_set_bytes"]) / 4096, 1000, delta=30)
        self.assertEqual(int(values["written_bytes_total"]), len(self.read('a"b')))
        self.assertLessEqual({"resident_bytes", "harvest_seconds", "late_intervals_total"}, set(values))
