"""Where a file could be read two ways: what is assumed, what is said, and the flag that settles it."""

import gzip
import random

from support import Case, random_accesses

ADDRESSES = [0x50001000 + 832 * i for i in range(150)]
PAGES = [address >> 12 for address in ADDRESSES]


def lines(shape, values):
    return "".join(shape.format(value) + "\n" for value in values)


class Guesses(Case):
    def check(self, content, pages, *words, flags=()):
        """With no words, there must be no warning."""
        done = self.call("export", self.write("trace", content), "--to", "decimal", *flags)
        self.assertEqual([int(page) for page in done.stdout.split()], pages)
        for word in words:
            self.assertIn(word, done.stderr)
        self.assertEqual(bool(done.stderr), bool(words), done.stderr)

    def test_decimal_addresses_in_formats_that_are_usually_hexadecimal(self):
        in_hex = [int(str(address), 16) >> 12 for address in ADDRESSES]
        for shape in ("W {}", "{} R", "s {}", "l {} 3", "r {} 4", "{} READ 9"):
            with self.subTest(shape):
                text = lines(shape, ADDRESSES)
                self.check(text, PAGES, "as decimal", "--base 16")
                self.check(text, PAGES, flags=("--base", 10))
                self.check(text, in_hex, flags=("--base", 16))

    def test_hexadecimal_addresses_that_happen_to_have_no_letters(self):
        pages = [*range(0x10, 0x1A), *range(0x20, 0x2A)]
        self.check(lines("{:05x}000 R", pages), pages)
        self.check(lines("{:x}000 R", pages), pages, "as hexadecimal", "--base 10")
        self.check(lines("0 {:x}000", pages), pages, "as din", "--from ramulator")

    def test_from_keeps_its_formats_usual_reading(self):
        in_hex = [int(str(address), 16) >> 12 for address in ADDRESSES]
        self.check(lines("W {}", ADDRESSES), in_hex, "--base 10", flags=("--from", "rw"))
        self.check(lines("{:x}", ADDRESSES), ADDRESSES, "--unit byte", flags=("--from", "hex"))

    def test_ramulator_with_counts_that_are_dins_labels(self):
        text = "".join(f"{i % 3} {address}\n" for i, address in enumerate(ADDRESSES))
        self.check(text, PAGES, "as ramulator", "--from din")
        self.check(text, PAGES, flags=("--from", "ramulator"))

    def test_bare_byte_addresses(self):
        pointers = [0x7FFC50001001 + 831 * i for i in range(5)]
        for shape, values in (("{:#x}", pointers), ("{}", pointers), ("{:x}", ADDRESSES), ("{}", ADDRESSES)):
            with self.subTest(shape):
                self.check(lines(shape, values), [value >> 12 for value in values], "--unit page")
                self.assertEqual(self.pages("trace", "--unit", "page"), values)
                self.assertEqual(self.pages("trace", "--page-size", 64), [value >> 6 for value in values])

    def test_addresses_in_base_2(self):
        addresses = [0x1004, 0xFFFC, 0x1008, 0x2000]
        for shape in ("{:016b}", "{:032b}", "{:#b}"):
            with self.subTest(shape):
                self.check(lines(shape, addresses), [1, 15, 1, 2], "base 2", "--from bits")
                self.check(lines(shape, addresses), [1, 15, 1, 2], flags=("--from", "bits"))
        self.check("1000000000000\n", [10**12], flags=("--base", 10, "--unit", "page"))
        self.check("0\n1\n10\n11\n", [0, 1, 10, 11], "as decimal")

    def test_numbers_that_could_be_either_stay_pages(self):
        scattered = random.Random(1).sample(range(65536), 500)
        blocks = range(40_000_000, 40_004_000, 8)
        for values in (scattered, list(blocks)):
            self.check(lines("{}", values), values, "--unit byte")
            flags = ("--base", 10, "--unit", "byte")
            self.check(lines("{}", values), [value >> 12 for value in values], flags=flags)

    def test_multiples_of_4096_get_a_warning(self):
        for values in ([0x1000, 0x2000, 0x3000, 0x1004], [0, 0x1000]):
            text = lines("{:#x}", values)
            for flags in ((), ("--from", "hex")):
                self.check(text, values, "multiples of 4096", "--unit byte", flags=flags)
            self.check(text, values, flags=("--unit", "page"))
        self.check("0xfff\n0x1000\n0x1001\n", [0xFFF, 0x1000, 0x1001])

    def test_a_heading_of_addresses_sets_the_unit(self):
        values = list(range(0x1000, 0x4000))
        for heading in ("address", '"Addr"', "Virtual address"):
            text = heading + "\n" + lines("{:#x}", values)
            self.check(text, [value >> 12 for value in values], "by its heading", "--unit page")
        self.check(text, values, "title", flags=("--unit", "page"))
        self.check(text, values, "--unit byte", flags=("--from", "hex"))
        self.check("page address\n" + lines("{:#x}", values), values, "title")

    def test_a_file_cut_off_in_an_address_gets_a_warning(self):
        for shape in ("0x401100: R {:#x}", "W {:x}", "{:x}", "{:#x}"):
            for addresses in (ADDRESSES[1:3], ADDRESSES * 200):
                text, flags = lines(shape, addresses), ("--unit", "page", "--base", 16)
                self.check(text + shape.format(0x5000), [*addresses, 0x5000], "cut off", flags=flags)
                for last, end in ((0x5000, "\n"), (0x50002000, ""), (0x601040, "")):
                    self.check(text + shape.format(last) + end, [*addresses, last], flags=flags)
        self.check("1a\n1b\n1", [26, 27, 1])
        self.check("50001a00 R\n50002a00 R\n5000 W", [0x50001, 0x50002, 5])

    def test_usual_headings_say_what_a_table_holds(self):
        for count in (3, 40):
            pages = [100 + i % 3 for i in range(count)]
            for top, shape, flag in (
                ("time,page", "{0},{1}", "time=1,page=2"),
                ("Time Page", "{0} {1}", "time=1,page=2"),
                (",page", "{0},{1}", "page=2"),
                ("time;address", "{0};{2:#x}", "time=1,address=2"),
                ("Address,Size", "{2:#x},4", "address=1,size=2"),
            ):
                text = top + "\n" + "".join(shape.format(i, p, p << 12) + "\n" for i, p in enumerate(pages))
                self.check(text, pages, f"--columns {flag} ")
                self.assertEqual(self.pages("trace", "--columns", flag), pages)
        for title in ("page trace", "op,address"):
            self.check(title + "\n0 a000\n1 b000\n", [10, 11], "title")

    def test_page_numbers_get_no_warning(self):
        for first in (0, 0x77F00, 0xABCDE00, 0x7FFC50001, 3 << 45 | 0x55CB2681B):
            pages = [first + page for page, _ in random_accesses(1, 30000, 300)]
            self.check(lines("{:x}", pages), pages)

    def test_page_numbers_where_addresses_are_usual(self):
        self.check("R 0x1\nW 0x2\n", [0, 0], "--unit page")
        self.check("R 0x1\nW 0x2\n", [1, 2], flags=("--unit", "page"))
        self.check("page,op\n0x5000,R\n0x9000,W\n", [5, 9], "speaks of pages", "--unit page")
        self.assertEqual(self.pages("trace", "--unit", "page"), [0x5000, 0x9000])

    def test_a_guess_is_checked_against_the_rest(self):
        for shape, last, flag in (
            ("{}", "5000a000", "--base 16"),
            ("W {}", "W 5000a000", "--base 16"),
            ("W {}", "W 0x50001000", "--base 16"),
            ("1 {}", "1 5000a000", "--from din"),
            ("1 {}000", "9 1342181376", "--from ramulator"),
        ):
            self.write("trace", lines(shape, ADDRESSES) * 60 + last)
            self.assert_refused(["info", "trace"], "line 9001", flag)
        pages, addresses = lines("{:x}", range(0xA000, 0xB000)) * 8, lines("{:x}", ADDRESSES) * 200
        for text in (pages + addresses, addresses + pages):
            self.assertIn("look otherwise; --unit", self.call("info", self.write("trace", text)).stderr)

    def test_flags_that_cannot_apply_are_refused(self):
        self.call("export", self.write("trace", "I  1000,3\n"), "--to", "ptrail", "-o", "native")
        self.assert_refused(["info", "trace", "--base", 10], "lackey", "--base")
        self.assert_refused(["info", "trace", "--from", "rw", "--columns", "key=1"], "--from")
        self.assert_refused(["info", "native", "--unit", "byte"], "not text")
        for flag, value in (("--base", 8), ("--unit", "line")):
            self.assert_refused(["info", "trace", flag, value], "choose", status=2)


def snapshots(origin):
    rows = (f"{n},{origin + (n + 1) * 10**8},7,{page}\n" for n in range(20) for page in range(n, n + 3))
    return "snapshot,time_ns,pid,page\n" + "".join(rows)


class OwnCsv(Case):
    def test_the_origin_of_its_times_changes_no_result(self):
        for command in (
            ["export", "--to", "csv", "--start", "1s"],
            ["sim", "--policy", "ws", "--windows", "300ms"],
        ):
            wanted = self.text(*command, self.write("trace", snapshots(0)))
            for origin in (5 * 10**9, 10**14, 17 * 10**17):
                self.assertEqual(self.text(*command, self.write("trace", snapshots(origin))), wanted)
                self.assertEqual(self.json("info", "trace")["duration_ns"], 2 * 10**9)
        self.assertEqual(self.json("info", "trace")["start_unix_ns"], 17 * 10**17)

    def test_an_exported_part_keeps_its_times_and_its_duration(self):
        part = self.text("export", self.write("trace", snapshots(0)), "--to", "csv", "--start", "1.55s")
        self.assertEqual(self.text("export", self.write("part", part), "--to", "csv"), part)
        self.assertEqual(self.json("info", "part")["duration_ns"], 5 * 10**8)

    def test_its_kind_does_not_go_by_its_start(self):
        rows = "snapshot,time_ns,pid,page\n" + "".join(f"{n},0,0,5\n" for n in range(20000))
        self.assertEqual(self.json("info", self.write("trace", rows))["snapshots"], 0)
        info = self.json("info", "-", stdin=gzip.compress(f"{rows}20000,9,7,5\n20000,9,7,6\n".encode()))
        self.assertEqual((info["snapshots"], info["duration_ns"]), (20001, 9))
        self.assertIn(7, [process["pid"] for process in info["processes"]])

    def test_a_kind_that_shows_only_past_the_lookahead_is_refused(self):
        rows = "".join(f"{n},5,{'x' * 4000}\n" for n in (*range(4400), 4399))
        self.write("trace", "snapshot,page,remark\n" + rows)
        self.assert_refused(["info", "trace"], "line 4402", "--columns snapshot")
        self.assertEqual(self.json("info", "trace", "--columns", "snapshot,page")["snapshots"], 4400)
