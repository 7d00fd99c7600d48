import fcntl
import random
import re
import time

from support import PAGETRAIL, Case, needs_backend, needs_root, process_state


@needs_backend
class Durability(Case):
    def segments(self, name):
        return sorted((self.directory / name).glob("segment-*.ptrail"))

    def test_200_kills_leave_a_readable_recording_and_a_running_target(self):
        target, chance = self.start_workload("loop", "threads=2"), random.Random(1)
        durable = {}
        for kill in range(200):
            flags = [[], ["--pause"], ["--sad", 100, "--checkpoint", "5ms"]][kill % 3]
            recorder = self.start_recorder(
                "-p", target.pid, "-i", "1ms", "--rotate-time", "15ms", "-o", "trace", *flags
            )
            time.sleep(chance.random() * 0.05)
            durable.update((path, path.read_bytes()) for path in self.segments("trace")[-2:])
            recorder.kill()
            recorder.communicate()
            self.wait_for(lambda: process_state(target.pid) == "R")
        for path, content in durable.items():
            self.assertTrue(path.read_bytes().startswith(content))
        info = self.json("info", "trace")
        self.assertTrue(info["truncated"] and info["gaps"] > 20 and not info["lost_frames"])
        times = [int(row["time_ns"]) for row in self.rows("export", "trace", "--to", "csv")]
        self.assertEqual(times, sorted(times))

    def test_a_kill_loses_under_five_seconds_and_the_file_reads_while_written(self):
        plain = self.start_recorder("-p", self.start("sleep", 100).pid, "-o", "plain")
        reduced = self.start_recorder(
            "-p", self.start_workload("loop").pid, "--sad", 1000, "--checkpoint", "2s", "-o", "sad"
        )
        time.sleep(5.3)
        self.assertGreater(self.json("info", "plain")["duration_ns"], 0.3e9)
        for recorder in (plain, reduced):
            recorder.kill()
            recorder.wait()
        self.assertGreater(self.json("info", "sad")["duration_ns"], 3.9e9)

    @needs_root
    def test_a_full_disk_ends_the_recording_and_leaves_it_readable(self):
        (self.directory / "small").mkdir()
        target = self.start_workload("loop")
        script = 'mount -t tmpfs -o size=8k none small && "$@"; status=$?; cp small/trace .; exit $status'
        command = [
            "record",
            "-p",
            target.pid,
            "-i",
            "2ms",
            "-d",
            "5m",
            "--sad",
            10,
            "--checkpoint",
            "50ms",
            "-o",
            "small/trace",
        ]
        self.assertIn(
            "No space left",
            self.call(*command, status=1, prefix=["unshare", "-m", "sh", "-c", script, "sh"]).stderr,
        )
        info = self.json("info", "trace")
        self.assertTrue(info["truncated"] and info["snapshots"] > 0)
        self.assertIsNone(target.poll())

    @needs_root
    def test_retention_makes_room_on_a_full_disk(self):
        (self.directory / "small").mkdir()
        record = f"$P record -p {self.start_workload('loop').pid} -i 2ms --rotate-time 30ms -o small/trace"
        # Without a limit the disk fills. With one, even one that is too large for the disk, it goes on.
        script = f"""mount -t tmpfs -o size=256k none small && ! {record} -d 5m 2> first && ls small/trace > full &&
            {record} -d 4s --retain-size 1GiB && cp -r small/trace ."""
        self.call("-c", script, program="sh", prefix=["unshare", "-m"], P=str(PAGETRAIL))
        self.assertIn(b"No space left", self.read("first"))
        self.assertGreater(self.segments("trace")[-1].name, self.read("full").decode().split()[-1])
        self.assertEqual(self.json("info", "trace")["lost_frames"], 0)

    def test_the_metrics_go_on_while_the_output_is_blocked(self):
        target = self.start_workload("random", "pages=16384", "count=1000000000", "rate=2000000")
        target.stdin.write(b"\n")
        target.stdin.flush()
        recorder = self.start_recorder("-p", target.pid, "-i", "2ms", "-o", "-", "--metrics", "m.prom")
        fcntl.fcntl(recorder.stdout, fcntl.F_SETPIPE_SZ, 4096)

        def figure(name):
            return self.metrics("m.prom")[name][0][1]

        self.wait_for(lambda: figure("backlog_bytes") > 100000)
        written, updated = figure("written_bytes_total"), figure("last_update_timestamp_seconds")
        self.wait_for(lambda: figure("last_update_timestamp_seconds") > updated)
        self.assertEqual(figure("written_bytes_total"), written)

    def test_a_closed_pipe_ends_the_recording(self):
        recorder = self.start_recorder("-p", self.start_workload("loop").pid, "-o", "-")
        recorder.stdout.close()
        self.assertEqual(recorder.wait(), 1)
        self.assertIn(b"Broken pipe", recorder.stderr.read())

    def test_sad_stays_exact_across_segments_and_after_the_start_is_deleted(self):
        target = self.start_workload("once", "pages=2048", "rate=1200", "stride=7")
        recorder = self.start_recorder(
            "-p",
            target.pid,
            "-i",
            "10ms",
            "--sad",
            80,
            "--rotate-time",
            "300ms",
            "-o",
            "sad",
            "--full",
            "full",
        )
        target.stdin.write(b"\n")
        target.stdin.flush()
        target.stdout.readline()
        self.stop(recorder)
        self.assertGreater(len(self.segments("sad")), 3)
        self.assertLess(self.json("info", "sad")["references"], self.json("info", "full")["references"])
        for _ in range(2):
            self.assertEqual(
                self.faults("sad", "lru,opt", "80..120"), self.faults("full", "lru,opt", "80..120")
            )
            self.segments("sad")[0].unlink()
            self.segments("full")[0].unlink()
        self.assertIn("deleted", self.call("info", "sad").stderr)

    def test_sad_auto_follows_a_workload_that_grows(self):
        def record(output, *flags):
            target = self.start_workload("phases", "pages=4096", "hot=1000", "ms=100")
            recorder = self.start_recorder(
                "-p", target.pid, "-i", "50ms", "--sad", "auto", "-o", output, *flags
            )
            time.sleep(1)
            target.stdin.write(b"\n")
            target.stdin.flush()
            time.sleep(4)
            return self.stop(recorder)

        messages = record("sad/", "--full", "full/")
        exact_from = self.json("info", "sad")["lru_exact_from"]
        self.assertTrue(2000 <= exact_from < 4000, exact_from)
        self.assertIn(f"K={exact_from} ", messages)
        sizes = f"{exact_from},{exact_from + 300}"
        self.assertEqual(self.faults("sad", "lru,opt", sizes), self.faults("full", "lru,opt", sizes))
        dropped = 1 - self.json("info", "sad")["references"] / self.json("info", "full")["references"]
        self.assertGreater(dropped, 0.7)
        self.assertAlmostEqual(
            float(re.search(r"SAD dropped ([\d.]+)%", messages)[1]), 100 * dropped, delta=1
        )
        self.assertRegex(record("file"), r"(?s)SAD saved little.*outgrew")

    def test_a_directory_is_its_segments_in_order_and_seeks(self):
        self.call(
            "record",
            "-p",
            self.start_workload("loop").pid,
            "-i",
            "10ms",
            "-d",
            "1s",
            "--rotate-time",
            "200ms",
            "-o",
            "trace",
        )
        rows = self.rows("export", "trace", "--to", "csv")
        self.assertEqual(
            rows, [row for path in self.segments("trace") for row in self.rows("export", path, "--to", "csv")]
        )
        self.assertEqual(
            self.rows("export", "trace", "--to", "csv", "--start", "450ms", "--end", "710ms"),
            [row for row in rows if 450e6 <= int(row["time_ns"]) < 710e6],
        )
        self.segments("trace")[2].unlink()
        self.assert_refused(["info", "trace"], "missing")
        self.assertEqual(self.json("info", "trace", "--skip-damaged")["lost_frames"], 1)

    def test_a_reader_outlives_the_deletion_of_its_segments(self):
        target = self.start_workload("loop", "pages=8192", "hot=8192")
        recorder = self.start_recorder("-p", target.pid, "-i", "10ms", "--rotate-time", "10ms", "-o", "trace")
        self.wait_for(lambda: len(self.segments("trace")) > 20)
        self.stop(recorder)
        whole = self.call("export", "trace", "--to", "hex").stdout
        # With 16 descriptors it holds only 4 segments, and must say that the rest have gone.
        export = (PAGETRAIL, "export", "trace", "--to", "hex")
        readers = [self.start(*export), self.start("prlimit", "--nofile=16", *export)]
        starts = [reader.stdout.read(1) for reader in readers]
        for path in self.segments("trace"):
            path.unlink()
        self.assertTrue(starts[0] + readers[0].stdout.read() == whole)
        self.assertEqual(readers[0].wait(), 0)
        self.assertIn(b"deleted before it could be read", readers[1].communicate()[1])
        self.assertEqual(readers[1].returncode, 1)

    def test_each_pass_of_a_report_sees_the_same_live_recording(self):
        flags = ("-i", "1ms", "--rotate-time", "20ms", "--retain-time", "200ms", "-o", "trace")
        recorder = self.start_recorder("-p", self.start_workload("loop", "pages=64").pid, *flags)
        self.wait_for(lambda: self.segments("trace")[-1].name > "segment-00000020.ptrail")
        for _ in range(20):
            rows = self.rows("sim", "trace", "--policy", "lru,opt,fifo", "--csv")
            # The sizes come from a first pass. At the largest, every policy faults once for each page.
            largest = [row for row in rows if row["size"] == rows[-1]["size"]]
            self.assertEqual(len({row["faults"] for row in largest}), 1)
            self.json("report", "trace")
        self.stop(recorder)

    def test_retention_deletes_only_its_own_oldest_segments(self):
        target = self.start_workload("loop")
        (self.directory / "trace").mkdir()
        strangers = [
            self.write(f"trace/{name}", "mine")
            for name in ("notes.txt", "other.ptrail", "segment-00000001.ptrail")
        ]
        self.call(
            "record",
            "-p",
            target.pid,
            "-i",
            "1ms",
            "-d",
            "3s",
            "--rotate-size",
            "2KiB",
            "--retain-size",
            "10KiB",
            "-o",
            "trace",
        )
        self.assertEqual([self.read(name) for name in strangers], [b"mine"] * 3)
        own = self.segments("trace")[1:]
        self.assertLess(sum(path.stat().st_size for path in own), 11 * 1024)
        self.assertGreater(own[0].name, "segment-00000002.ptrail")
        self.call(
            "record", "-p", target.pid, "-i", "10ms", "-d", "1500ms", "--retain-time", "400ms", "-o", "timed"
        )
        self.assertTrue(0.35e9 < self.json("info", "timed")["duration_ns"] < 0.9e9)

    def test_retention_spares_another_recording_under_one_of_its_names(self):
        self.call("record", "-o", "other", "--", "sleep", "0.3")
        flags = ("-i", "20ms", "--rotate-time", "100ms", "--retain-time", "2s", "-o", "trace")
        recorder = self.start_recorder("-p", self.start_workload("loop").pid, *flags)
        self.wait_for(lambda: len(self.segments("trace")) > 2)
        first, second = self.segments("trace")[:2]
        first.write_bytes(self.read("other"))
        self.wait_for(lambda: not second.exists())
        self.stop(recorder)
        self.assertEqual(first.read_bytes(), self.read("other"))

    def test_a_restart_continues_and_two_recorders_cannot_share_a_directory(self):
        target = self.start_workload("loop")
        self.call("record", "-p", target.pid, "-d", "300ms", "--rotate-time", "1h", "-o", "trace")
        recorder = self.start_recorder("-p", target.pid, "-o", "trace")
        self.assert_refused(["record", "-o", "trace", "--", "true"], "another recorder")
        time.sleep(0.3)
        self.stop(recorder)
        info = self.json("info", "trace")
        self.assertEqual((info["gaps"], [process["space"] for process in info["processes"]]), (1, [0, 1]))
        numbers = sorted({int(row["snapshot"]) for row in self.rows("export", "trace", "--to", "csv")})
        self.assertEqual(numbers, list(range(info["snapshots"])))
