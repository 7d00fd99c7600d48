"""Files from each released format version must read the same for ever."""

import gzip
import struct
import subprocess
import zlib

from support import GOLDEN, Case


class Golden(Case):
    def test_traces_read_as_they_did(self):
        traces = sorted(GOLDEN.glob("*.ptrail"))
        self.assertTrue(traces)
        for trace in traces:
            with self.subTest(trace.name):
                self.assertEqual(
                    self.call("export", trace, "--to", "csv").stdout,
                    gzip.decompress(trace.with_suffix(".csv.gz").read_bytes()),
                )

    def test_a_recording_keeps_its_metadata(self):
        info = self.json("info", GOLDEN / "v1-recording.ptrail", "--mappings")
        self.assertEqual((info["backend"], info["order"], info["truncated"]), ("bpf", "stride", False))
        self.assertGreater(info["huge_page_touches"], 0)
        self.assertTrue(
            any(
                len(mapping["build_id"]) == 40
                for process in info["processes"]
                for mapping in process["mappings"]
            )
        )

    def test_version_2_keeps_its_sharing_freeing_and_sample(self):
        """Four processes share a segment of 512 pages; then 256 pages are touched and freed three times."""
        for name in ("v2-recording", "v2-sample-sad"):
            with self.subTest(name):
                trace = GOLDEN / f"{name}.ptrail"
                self.assertEqual(self.json("report", trace)["memory"]["shared_pages"], 512)
                self.assertEqual(
                    [
                        row["faults"]
                        for row in self.json("sim", trace, "--policy", "lru,opt", "--sizes", "600,900,9000")
                    ],
                    list(map(int, trace.with_suffix(".faults").read_text().split())),
                )

    def test_models_generate_what_they_did(self):
        models = sorted(GOLDEN.glob("*.json"))
        self.assertEqual(len(models), 4)
        for model in models:
            with self.subTest(model.name):
                self.assertEqual(
                    self.text("model", "generate", model, "--seed", 1, "--to", "hex", "-o", "-").split(),
                    model.with_suffix(".txt").read_text().split(),
                )

    def test_a_newer_version_is_refused_by_name(self):
        frame = subprocess.check_output(
            ["zstd", "-qc", self.directory / self.write("content", b"PTRAIL\x07{}")]
        )
        envelope = struct.pack("<III", 0x184D2A57, 8, len(frame))
        self.assert_refused(
            ["info", self.write("new", envelope + struct.pack("<I", zlib.crc32(envelope)) + frame)],
            "version 7",
        )

    def test_a_cut_file_warns_and_damage_fails_unless_skipped(self):
        whole = self.read(self.synthesize("whole", "phases", 300))
        self.assertIn("truncated", self.call("sim", self.write("cut", whole[: len(whole) // 2])).stderr)
        self.assertTrue(self.json("info", "cut")["truncated"])
        middle = len(whole) // 2
        self.write("damaged", whole[:middle] + bytes([whole[middle] ^ 0xFF]) + whole[middle + 1 :])
        self.assert_refused(["info", "damaged"], "damaged", "--skip-damaged")
        self.assertIn("30 snapshots", self.call("info", "damaged", "--skip-damaged").stderr)
        self.assertEqual(self.json("info", "damaged", "--skip-damaged")["snapshots"], 270)
        self.call("reduce", "damaged", "--skip-damaged", "--sad", 5, "-o", "copy")
        self.assertEqual(self.json("info", "copy")["lru_exact_from"], 0)
