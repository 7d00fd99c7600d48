"""What is peculiar to each other tool's traces."""

import gzip
import io
import lzma
import shutil
import struct
import subprocess
import tarfile
import zipfile
import zlib

from support import Case, random_accesses


class Tool(Case):
    def accesses(self, content, *flags):
        """Pairs of a page and whether it is written."""
        rows = self.rows("export", self.write("trace", content), "--to", "csv", *flags)
        return [(int(row["page"]), row.get("write") == "1") for row in rows]

    def warnings(self, *flags):
        return self.call("info", "trace", *flags).stderr


class Text(Tool):
    def test_din_has_six_labels_and_remarks(self):
        text = "3 a000 first touch\n4 0\n1 0xb000 4\n5 c000\n2 d000\n"
        self.assertEqual(self.accesses(text), [(10, False), (11, True), (13, False)])
        self.assertIn("copy-backs", self.warnings())
        self.assertIn("ends of its lines", self.warnings())

    def test_a_size_in_extended_din_is_hexadecimal(self):
        self.assertEqual(
            self.accesses("w aff0 11\nc 0 0\nr aff0 10\n"), [(10, True), (11, True), (10, False)]
        )

    def test_pin_may_give_sizes_and_values(self):
        text = (
            "#\n# Memory Access Trace\n#\n0x401: W 0xaff0 16 0x5\n0x402: R (nil)\n0x403: R 0xaff0 17\n#eof\n"
        )
        self.assertEqual(self.accesses(text), [(10, True), (10, False), (11, False)])

    def test_ramulator_writes_back_after_it_reads(self):
        self.assertEqual(self.accesses("3 40960\n8 45056 49152\n"), [(10, False), (11, False), (12, True)])

    def test_dramsim2s_operations(self):
        text = "0xA000 P_FETCH 1\n0xB000 P_MEM_WR 2\n0xC000 IFETCH 3\n"
        self.assertEqual(self.accesses(text), [(10, False), (11, True), (12, False)])

    def test_loads_and_stores_need_no_count(self):
        self.assertEqual(self.accesses("l 0xa000\ns 0xb000\n"), [(10, False), (11, True)])

    def test_a_colon_may_follow_the_operation(self):
        self.assertEqual(self.accesses("R: 0xa000\nW:0xb000\n"), [(10, False), (11, True)])

    def test_a_reference_string_on_one_line(self):
        pages = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]
        for separator in (" ", ", ", ","):
            self.write("trace", "Belady's string\n" + separator.join(map(str, pages)))
            self.assertEqual(self.faults("trace", "fifo", "3,4"), {("fifo", 3): 9, ("fifo", 4): 10})
        for text in (f"{pages}\n", "{ " + ",".join(map(str, pages)) + " };"):
            self.assertEqual(self.pages(self.write("trace", text)), pages)
        self.assertEqual(self.pages(self.write("trace", "1 2 3\n")), [1, 2, 3])
        self.assert_refused(["info", self.write("trace", "[1, 2, 3\n")], "line 1")
        self.assert_refused(["info", self.write("trace", "1 2 3 4 5\n1 2 3 4 6\n")], "--from", "--columns")
        self.assertEqual(self.pages("trace", "--from", "list"), [1, 2, 3, 4, 5, 1, 2, 3, 4, 6])

    def test_a_reference_string_on_several_lines_names_its_flag(self):
        for text in ("0 1\n2 3\n7 0\n", "7 0 1 2 0 3\n0 4 2 3 0 3\n", "1 2\n3 4\n5\n", "3\n7 0 1 2\n"):
            self.assert_refused(["info", self.write("trace", text)], "list")
            self.assertEqual(self.pages("trace", "--from", "list"), [int(page) for page in text.split()])
        self.write("trace", "0 5000\n1 6000\n2 7000\n7 0 1 2\n")
        self.assert_refused(["info", "trace"], "line 4", "--from list")

    def test_lackey_that_traced_nothing_names_valgrinds_flag(self):
        log = subprocess.run("valgrind --tool=lackey /bin/true".split(), capture_output=True, check=True)
        for output in (b"", b"Hello, world\n"):
            for flags in ((), ("--from", "lackey")):
                self.write("trace", log.stderr + output)
                self.assert_refused(["info", "trace", *flags], "--trace-mem=yes")

    def test_drmemtraces_view_has_more_than_references(self):
        lines = [
            "Output format:",
            "<--record#-> <--instr#->: <---tid---> <record details>",
            "-" * 60,
            *(f"{i} 0: 77 <marker: timestamp {i}>" for i in range(20)),
            "21 1: 77 ifetch 8 byte(s) @ 0x000000000000affc 48 8d 34 25 00 20 40 lea 0x00402000 -> %rsi",
            "21 1: 77                00",
            "22 1: 77 pref-r-L1 1 byte(s) @ 0x000000000000f000 by PC 0x000000000000affc",
            "23 1: 77 <thread 77 exited>",
            "24 1: 78 write 8 byte(s) @ 0x000000000000c000 by PC 0x000000000000affc",
            "View tool results:",
            "   1 : total instructions",
        ]
        self.assertEqual(self.accesses("\n".join(lines)), [(10, False), (11, False), (12, True)])
        self.assertRegex(self.warnings(), "(?s)prefetches.*threads")
        self.assertNotIn("title", self.warnings())


def instruction(ip, reads=(), writes=()):
    return struct.pack("<Q8x2Q4Q", ip, *(*writes, 0, 0)[:2], *(*reads, 0, 0, 0, 0)[:4])


class Binary(Tool):
    def test_champsim(self):
        accesses = random_accesses(3, 40000)
        data = b"".join(
            instruction(0x401000, **{("reads", "writes")[write]: [page << 12 | 8]}) + instruction(0x401004)
            for page, write in accesses
        )
        self.assertEqual(self.accesses(lzma.compress(data, preset=0)), accesses)
        self.assertIn("--from champsim-code", self.warnings())
        self.assert_refused(["info", self.write("trace", data[:-9])], "truncated")
        self.assert_refused(["info", self.write("trace", data + b"\xee" * 64)], "record 80001")

    def test_a_champsim_instruction_is_fetched_then_reads_then_writes(self):
        data = instruction(0x1000, reads=(0x2000, 0, 0x3000, 0x4000), writes=(0x5000, 0x6000))
        wanted = [(page, page > 4) for page in range(1, 7)]
        self.assertEqual(self.accesses(data, "--from", "champsim-code"), wanted)
        self.assertEqual(self.pages("trace", "--page-size", "2KiB"), [4, 6, 8, 10, 12])

    def test_oracle_says_when_it_drops_sizes(self):
        for sizes, pages, word in (((4096, 512), [0, 1], "sizes"), ((0, 4096), [1], "size 0")):
            self.write("trace", b"".join(struct.pack("<IQIq", 0, *item, -1) for item in enumerate(sizes)))
            self.assertEqual(self.pages("trace"), pages)
            self.assertIn(word, self.warnings())
        self.write("trace", struct.pack("<IQIq", 0, 7, 4096, -1))
        self.assertEqual(self.warnings(), "")

    def test_an_oracle_trace_may_start_with_the_number_of_drmemtraces_header(self):
        self.assertEqual(self.pages(self.write("trace", struct.pack("<IQIq", 25, 7, 4096, -1))), [7])

    def test_formats_that_are_not_read_are_named(self):
        def zipped(member):
            with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
                archive.writestr(member, "1f\n")
            return out.getvalue()

        with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
            archive.addfile(tarfile.TarInfo("trace"))
        entries = struct.pack("<" + "HHQ" * 4, 25, 0, 1, 22, 4, 77, 24, 4, 77, 0, 8, 0x50001000)
        region = "kdamond.0 77 [001] 5.1: damon:damon_aggregated: target_id=0 nr_regions=1 4096-8192: 1 1\n"
        for content, *words in (
            (gzip.compress(entries), "drmemtrace", "-tool view"),
            (struct.pack("<QQ", 6 << 61 | 3, 2 << 61 | 77), "drmemtrace"),
            (zipped("chunk.0000"), "drmemtrace"),
            (region, "DAMON", "regions"),
            (zlib.compress(b'[{"kdamond_idx": 0, "x": "' + b"y" * 5000 + b'"}]'), "DAMON"),
            (struct.pack("<3I2H2Q", 7, 512, 1, 0x2A, 0x100, 808, 1 << 50) * 3, "traceConv FILE vscsi"),
            (struct.pack("<2H3I3Q", 0x2A, 0x200, 7, 512, 1, 808, 1 << 50, 9) * 3, "traceConv FILE vscsi"),
            (struct.pack("<Q1016x", 0x123456789ABCDEF0), "traceConv FILE lcs"),
            (b"PERFILE2" + bytes(96), "perf script"),
            (struct.pack("<Q48xQ32x", 0x401000, 0x5000) * 4, "CloudSuite"),
            (zipped("[Content_Types].xml"), "save it as CSV"),
            (zipped("trace.txt"), "unzip"),
            (tar.getvalue(), "tar -x"),
        ):
            self.assert_refused(["info", self.write("trace", content)], *words)


class Perf(Tool):
    def test_a_command_may_have_any_name(self):
        for command in ("cc1", "Web Content", "sshd: 12", "kworker/0:1", "7"):
            text = f"{command:>16}    71/72    [001]  9.500000:          1 page-faults: {0xA010:16x} add {1:16x}\n"
            rows = self.rows("export", self.write("trace", text), "--to", "csv")
            self.assertEqual([(row["pid"], row["page"]) for row in rows], [("71", "10")], command)

    def test_address_0_is_no_address(self):
        addresses = (0x7FFC0000A010, 0, 0x7FFC0000B010)
        for line in ("71/72 9.5: page-faults: {:16x} 401100\n", "{:16x}\n"):
            self.write("trace", "".join(map(line.format, addresses)))
            self.assertEqual(self.pages("trace"), [0x7FFC0000A, 0x7FFC0000B])
            self.assertIn("address 0", self.warnings())

    def test_the_page_fault_tracepoint(self):
        text = "ls 7 [000] 9.5: exceptions:page_fault_user: address=0xa010 ip=0x401100 error_code=0x6\n"
        self.assertEqual(self.accesses(text), [(10, False)])

    def test_what_perf_left_out_is_said(self):
        self.write("trace", "".join(f"ls {tid} 9.5: 20 page-faults: {0xA010:16x}\n" for tid in (7, 8)))
        self.assertRegex(self.warnings(), r"(?s)-c 1.*\+pid")

    def record(self, *flags):
        if not shutil.which("perf"):
            self.skipTest("perf is not installed")
        command = ["perf", "record", "-N", "-e", "page-faults:u", "-c1", "-d", *flags, "-o", "data", "true"]
        done = subprocess.run(command, cwd=self.directory, capture_output=True, text=True)
        if done.returncode:
            self.skipTest(f"perf cannot record here: {' '.join(done.stderr.split())[:200]}")

    def script(self, *flags):
        return self.text("script", "-i", "data", *flags, program="perf")

    def check_real_perf(self, *flags):
        self.record(*flags)
        wanted = [int(address, 16) >> 12 for address in self.script("-F", "addr").split()]
        self.assertGreater(len(wanted), 10)
        for fields in (
            "+addr",
            "+pid,+addr --ns --header --show-mmap-events --show-task-events",
            "pid,tid,time,event,addr,ip",
            "comm,tid,period,event,addr,ip,sym,dso",
            "time,period,addr",
            "pid,addr",
            "addr,ip",
            "addr",
        ):
            with self.subTest(fields):
                self.assertEqual(self.pages(self.write("trace", self.script("-F", *fields.split()))), wanted)
        for fields in ([], ["-F", "pid,tid,time,event,ip"]):
            self.assert_refused(["info", self.write("trace", self.script(*fields))], "+addr")
        self.assert_refused(["info", "data"], "perf script")

    def test_real_perf(self):
        self.check_real_perf()

    def test_real_perf_with_call_chains(self):
        self.check_real_perf("-g", "--sample-cpu")
