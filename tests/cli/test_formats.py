import bz2
import gzip
import lzma
import os
import struct
import subprocess

from support import PAGETRAIL, ROOT, Case, lru_faults, random_accesses

ACCESSES = random_accesses(1, 400)
PAGES = [page for page, _ in ACCESSES]
SHAPES = {
    "hex": lambda i, page, write: f"{page:x}",
    "decimal": lambda i, page, write: f"{page}",
    "rw": lambda i, page, write: f"{page * 4096 + i:08x} {'W' if write else 'R'}",
    "din": lambda i, page, write: f"{1 if write else i % 2 * 2} {page * 4096 + i:x}",
    "ucsd": lambda i, page, write: f"{'s' if write else 'l'} 0x{page * 4096 + i:08x} {i % 7}",
    "lackey": lambda i, page, write: f"{(' S', ' M')[i % 2] if write else ('I ', ' L')[i % 2]} {page * 4096 + i:08x},{1 + i % 32}",
    "perf": lambda i, page, write: f"  71/72   240.{945174 + i}: page-faults:  {page * 4096 + i:x} ffffffff817d4191",
    "xdin": lambda i, page, write: f"{'w' if write else 'rim'[i % 3]} {page * 4096 + i:x} {1 + i % 32:x}",
    "pin": lambda i, page, write: f"{0x401100 + i:#x}: {'RW'[write]} {page * 4096 + i:#x}",
    "ramulator": lambda i, page, write: f"{i % 9} {page * 4096 + i} {'RW'[write]}",
    "ldst": lambda i, page, write: f"{('LD', 'ST')[write]} {page * 4096 + i:{('d', '#x')[i % 2]}}",
    "dramsim3": lambda i, page, write: f"0x{page * 4096 + i:08X} {('READ', 'WRITE')[write]} {7 * i}",
    "drmemtrace": lambda i, page, write: f"{i:12}{i:12}: W0.T77 {'write' if write else ('read', 'ifetch')[i % 2]:12} 8 byte(s) @ {page * 4096 + i:#018x}",
    "csv": lambda i, page, write: f"{i // 10},{i // 10 * 1000 + 1000},71,{page}",
}
HEADER = "snapshot,time_ns,pid,page\n"


def sample(name):
    return HEADER * (name == "csv") + "".join(
        SHAPES[name](i, *access) + "\n" for i, access in enumerate(ACCESSES)
    )


def zstd(data):
    return subprocess.check_output(["zstd", "-q"], input=data)


COMPRESSORS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}


class Reading(Case):
    def test_each_format_is_detected_from_its_content(self):
        for name in SHAPES:
            with self.subTest(name):
                self.assertEqual(self.json("info", self.write("trace", sample(name)))["format"], name)
                self.assertEqual(self.pages("trace"), PAGES)

    def test_bash_completes_the_formats_the_policies_and_the_flags_for_reading(self):
        def completions(*words):
            script = """. "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _pagetrail "$1"; echo "${COMPREPLY[@]}" """
            arguments = ("-c", script, ROOT / "tools/package/completion.bash", PAGETRAIL, *words)
            return set(self.text(*arguments, program="bash").split())

        others = {"ptrail", "oracle", "champsim", "champsim-code", "list", "bits"}
        self.assertEqual(completions("sim", "--from", ""), SHAPES.keys() | others)
        self.assertEqual(completions("model", "fit", "--from", "dr"), {"dramsim3", "drmemtrace"})
        written = {"ptrail", "hex", "decimal", "csv", "oracle", "rw", "din", "ranges"}
        self.assertEqual(completions("export", "--to", ""), written)
        policies = {"lru", "opt", "fifo", "clock", "clock0", "segq", "linux", "ws", "sws", "pff"}
        self.assertEqual(completions("sim", "--policy", ""), policies)
        self.assertEqual(completions("compare", "--policy", "cl"), {"clock", "clock0"})
        self.assertEqual(completions("sim", "--unit", ""), {"byte", "page", "sector"})
        self.assertLessEqual({"--base", "--unit", "--columns"}, completions("info", "--"))

    def test_write_marks_are_read(self):
        for name in SHAPES.keys() - {"hex", "decimal", "perf", "csv"}:
            rows = self.rows("export", self.write("trace", sample(name)), "--to", "csv")
            self.assertEqual([row["write"] == "1" for row in rows], [write for _, write in ACCESSES], name)

    def test_untidy_text_gives_the_clean_result(self):
        changes = {
            "CRLF": lambda text: text.replace("\n", "\r\n"),
            "CR": lambda text: text.replace("\n", "\r"),
            "BOM": lambda text: text.encode("utf-8-sig"),
            "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
            "UTF-16BE without a mark": lambda text: text.encode("utf-16-be"),
            "upper case": str.upper,
            "lower case": str.lower,
            "tabs": lambda text: text.replace(" ", "\t").replace("\n", " \t\n"),
            "blanks and comments": lambda text: "\n# made by hand\n"
            + text.replace("\n", "\n\n# note\n*\n", 50),
            "title": lambda text: "Trace of run 7, März\n" + text,
            "a short title with a digit": lambda text: "gcc run 3\n" + text,
            "a date for a title": lambda text: "2024-05-01\n" + text,
            "header": lambda text: "address op\n" + text,
            "no last newline": str.rstrip,
        }
        for name in SHAPES:
            for change, apply in changes.items():
                with self.subTest(f"{name}, {change}"):
                    self.assertEqual(self.pages(self.write("trace", apply(sample(name)))), PAGES)

    def test_hex_may_have_a_prefix(self):
        self.assertEqual(self.pages(self.write("trace", "0x10\n0X1F\n")), [16, 31])
        self.assertEqual(self.pages(self.write("trace", "0x1000 w\n")), [1])

    def test_csv_comes_back_from_a_spreadsheet(self):
        text = '\ufeffsep=;\r\n"Page";"PID";"note";"Snapshot"\r\n"1.234.567";"9";"a;b";"0"\r\n;;;\r\n12,0;9;;0\r\n'
        self.assertEqual(self.pages(self.write("trace", text)), [1234567, 12])
        self.assert_refused(["info", self.write("trace", HEADER + "0,0,1,3.4E+10\n")], "line 2", "3.4E+10")
        self.assert_refused(
            ["info", self.write("trace", HEADER + "1,0,1,3\n1,0,1,4\n0,0,1,3\n")], "line 4", "sort"
        )

    def test_numbers_come_back_from_a_spreadsheet(self):
        for mark in (",", ".", "'", " ", "\u00a0", "\u202f", "\u2019"):
            text = f'pid;page\n0E+00;"1{mark}234{mark}567"\n0,00E+00;1.25E+02\n0;7.0000\n'
            self.assertEqual(self.pages(self.write("trace", text)), [1234567, 125, 7], mark)
        self.assertEqual(self.pages(self.write("trace", b"pid;page\n0;1\xa0234\n")), [1234])
        self.assertEqual(self.pages(self.write("trace", '"1,234"\n"2,345,678"\n12\n')), [1234, 2345678, 12])
        for rounded in ("1.2E+02", "1.255E+02", "5.000"):
            self.assert_refused(["info", self.write("trace", f"pid;page\n0;{rounded}\n")], "line 2", rounded)

    def test_a_file_without_references_is_an_error(self):
        for content in ("", "\n\n", "# nothing\n", "\ufeff", HEADER, gzip.compress(b"")):
            self.assert_refused(["sim", self.write("trace", content)], "no references")
        for name in (*SHAPES, "oracle", "champsim"):
            self.assert_refused(["sim", self.write("trace", ""), "--from", name], "empty")
        self.assert_refused(["sim", self.write("trace", "a,b\n"), "--columns", "page=b"], "empty")

    def test_a_spreadsheets_error_is_not_a_comment(self):
        self.assert_refused(["info", self.write("trace", HEADER + "0,0,1,3\n#N/A,0,1,4\n")], "line 3", "#N/A")

    def test_column_names_may_be_written_as_words(self):
        self.assertEqual(
            self.rows("export", self.write("trace", "Time Ns,Page\n7,3\n"), "--to", "csv")[0]["time_ns"], "7"
        )

    def test_an_all_digit_file_says_which_base_was_assumed(self):
        self.write("trace", "10\n11\n")
        self.assertIn("decimal", self.call("info", "trace").stderr)
        self.assertEqual(self.pages("trace", "--from", "hex"), [16, 17])

    def test_a_lackey_access_can_span_two_pages(self):
        text = "==7== Lackey\n--7-- note\n" + "I  00001ffe,3\n L 00001ffc,4\n" * 2
        self.assertEqual(self.pages(self.write("trace", text)), [1, 2, 1] * 2)
        self.assertEqual(self.pages("trace", "--page-size", "1KiB"), [7, 8, 7] * 2)

    def test_compressed_files_and_pipes(self):
        text = sample("rw").encode()
        for name, compress in COMPRESSORS.items():
            packed = compress(text[:1000]) + compress(text[1000:])
            with self.subTest(name):
                self.assertEqual(self.pages(self.write("trace", packed)), PAGES)
                self.assertEqual(
                    self.json("sim", "-", "--policy", "opt", stdin=packed),
                    self.json("sim", "trace", "--policy", "opt"),
                )

    def test_zstd_may_start_with_any_skippable_frame(self):
        """Kind 7 with 8 bytes is how a .ptrail file starts, too."""
        for kind, size in ((0, 4), (0, 8), (7, 8), (7, 0), (7, 200), (8, 12), (15, 8), (7, 8 + (3 << 16))):
            frame = struct.pack("<II", 0x184D2A50 + kind, size) + b"x" * size
            self.assertEqual(self.pages(self.write("trace", frame + zstd(sample("rw").encode()))), PAGES)

    def test_a_ptrail_file_with_a_damaged_envelope_is_not_taken_for_other_zstd(self):
        self.call("export", self.write("trace", sample("rw")), "--to", "ptrail", "-o", "whole")
        for at in range(16):
            data = bytearray(self.read("whole"))
            data[at] ^= 1
            self.assertNotIn("binary", self.call("info", self.write("trace", bytes(data)), status=1).stderr)

    def test_bytes_after_gzip_or_bzip2_data_get_a_warning(self):
        for name in ("gzip", "bzip2"):
            self.write("trace", COMPRESSORS[name](sample("rw").encode()) + b"\n<html>")
            self.assertEqual(self.pages("trace"), PAGES)
            self.assertIn(f"after the end of the {name} data", self.call("info", "trace").stderr)

    def test_truncated_or_damaged_compression_is_an_error(self):
        for name, compress in COMPRESSORS.items():
            packed = compress(sample("hex").encode() * 300)
            for cut in (len(packed) // 2, len(packed) - 1):
                self.assert_refused(["sim", self.write("trace", packed[:cut])], name, "truncated")
        stored = gzip.compress(sample("hex").encode(), 0)
        self.assert_refused(["sim", self.write("trace", stored.replace(b"a0", b"a1", 1))], "damaged")

    def test_a_bad_line_gives_its_number_and_text(self):
        for name in SHAPES:
            lines = (sample(name) + sample(name).removeprefix(HEADER) * 60 * (name != "csv")).splitlines()
            lines[-3] = "12 g\033[2J"
            self.assert_refused(
                ["info", self.write("trace", "\n".join(lines))], f"line {len(lines) - 2},", r"12 g\x1b[2J"
            )

    def test_absurd_input_is_refused_at_once(self):
        endless = ["sh", "-c", "(echo 1f; tr '\\0' 1 </dev/zero) 2>&- | \"$@\"", "sh"]
        self.assert_refused(["info", "-"], "line 2", "too long", prefix=endless)
        self.assert_refused(
            ["info", self.write("trace", "I  1000,3\n L 2000,99999999999\n")], "line 2", "size"
        )
        self.assert_refused(["info", self.write("trace", "ab\n" + "f" * 17)], "line 2")
        self.assert_refused(["info", "/dev/zero"], "binary")
        self.assert_refused(["info", "absent"], "absent", "No such file")

    def test_valgrind_feeds_reduce_through_a_pipe(self):
        log = subprocess.run(
            "valgrind --tool=lackey --trace-mem=yes /bin/true".split(), capture_output=True, check=True
        ).stderr
        self.call("reduce", "-", "--sad", 10, "-o", "t.ptrail", stdin=log)
        accesses = [line[3:].split(",") for line in log.decode().splitlines() if not line.startswith("==")]
        pages = [
            page
            for at, size in accesses
            for page in range(int(at, 16) >> 12, (int(at, 16) + int(size) - 1 >> 12) + 1)
        ]
        self.assertEqual(self.faults("t.ptrail", "lru", "10"), {("lru", 10): lru_faults(pages, 10)})
        self.assertEqual(self.json("info", "t.ptrail")["original_references"], len(pages))


class Writing(Case):
    def test_every_export_reads_back(self):
        for seed in range(5):
            accesses = random_accesses(seed, 1 + 9000 * seed, 10**seed * 50)
            self.write("trace", "".join(f"{page << 12:x} {'RW'[write]}\n" for page, write in accesses))
            for name in ("hex", "decimal", "csv", "oracle", "rw", "din", "ptrail"):
                with self.subTest(f"{name}, seed {seed}"):
                    self.call("export", "trace", "--to", name, "-f", "-o", f"out.{name}")
                    self.assertEqual(self.pages(f"out.{name}"), [page for page, _ in accesses])
                    if name in ("csv", "rw", "din", "ptrail"):
                        self.assertEqual(
                            self.text("export", f"out.{name}", "--to", "rw"),
                            self.text("export", "trace", "--to", "rw"),
                        )

    def test_a_recording_survives_csv(self):
        self.synthesize("trace", "phases", 20)
        table = self.text("export", "trace", "--to", "csv")
        self.assertEqual(self.text("export", "-", "--to", "csv", stdin=table.encode()), table)
        self.assertEqual(self.json("info", "-", stdin=table.encode())["snapshots"], 20)

    def test_oracle_links_each_request_to_the_next_whether_or_not_it_spills(self):
        pages = [page for page, _ in random_accesses(2, 40000, 3000)]
        self.write("trace", "".join(f"{page:x}\n" for page in pages))
        later, wanted = {}, []
        for index, page in reversed(list(enumerate(pages, 1))):
            wanted.append((0, page, 4096, later.get(page, -1)))
            later[page] = index
        for budget in ("1GiB", "500KiB"):
            data = self.call("export", "trace", "--to", "oracle", "--max-memory", budget).stdout
            self.assertEqual(list(struct.iter_unpack("<IQIq", data)), wanted[::-1])
        self.assert_refused(
            ["export", "trace", "--to", "oracle", "--max-memory", "1KiB"], "scratch", TMPDIR="/absent"
        )
        self.assert_refused(["info", self.write("cut", data[:-5])], "truncated")

    def test_zst_output_and_ptrail_files_pass_zstds_own_test(self):
        self.write("trace", sample("hex"))
        self.call("export", "trace", "--to", "hex", "-o", "out.zst")
        self.assertEqual(
            subprocess.check_output(["zstd", "-dc", self.directory / "out.zst"]).decode(), sample("hex")
        )
        self.call("reduce", "trace", "--sad", 5, "-o", "out.ptrail")
        subprocess.run(["zstd", "-qt", self.directory / "out.ptrail"], check=True)

    def test_a_failure_leaves_no_output_and_spares_an_old_one(self):
        self.write("trace", sample("hex") * 200 + "nonsense\n")
        self.write("old", "precious")
        for command in (
            ["export", "trace", "--to", "csv"],
            ["reduce", "trace", "--sad", 3],
            ["report", "trace"],
            ["model", "fit", "trace", "--kind", "irm"],
        ):
            self.assert_refused([*command, "-o", "new"], "nonsense")
            self.assert_refused([*command, "-o", "old", "--force"], "nonsense")
            self.assert_refused([*command, "-o", "old"], "exists", "--force")
        self.assertEqual(sorted(os.listdir(self.directory)), ["old", "trace"])
        self.assertEqual(self.read("old"), b"precious")

    def test_outputs_are_private_and_a_full_device_is_an_error(self):
        self.call("export", self.write("trace", sample("hex")), "--to", "csv", "-o", "out")
        self.assertEqual((self.directory / "out").stat().st_mode & 0o777, 0o600)
        self.assert_refused(["export", "trace", "--to", "csv", "-o", "/dev/full"], "No space")
        self.assert_refused(["sim", "trace"], "standard output", prefix=["sh", "-c", '"$@" >/dev/full', "sh"])

    def test_the_example_simulator_agrees_with_sim(self):
        self.write("trace", gzip.compress(sample("rw").encode()))
        output = subprocess.check_output(
            [PAGETRAIL.parent / "example", self.directory / "trace", "9"], text=True
        )
        self.assertEqual(output, f"{self.faults('trace', 'fifo', '9')['fifo', 9]} faults\n")
