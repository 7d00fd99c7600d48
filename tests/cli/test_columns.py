"""--columns."""

import csv
import io
import re

from support import Case, lru_faults, random_accesses

ACCESSES = random_accesses(5, 300)
HEADINGS = ["Host name", "When", "Type", "Size", "Byte offset"]
ROWS = [
    ["a, b", 100 + i, ("Read", "Write")[write], 8, page * 4096 + i]
    for i, (page, write) in enumerate(ACCESSES)
]


def table(rows, **dialect):
    csv.writer(out := io.StringIO(), **dialect).writerows(rows)
    return out.getvalue()


class Columns(Case):
    def column(self, name, content, columns, *flags):
        rows = self.rows("export", self.write("trace", content), "--to", "csv", "--columns", columns, *flags)
        return [int(row[name]) for row in rows]

    def test_any_delimiter_by_number_or_by_heading(self):
        wanted = [(page, write, i * 10**9) for i, (page, write) in enumerate(ACCESSES)]
        for delimiter in ",;\t| ":
            for top, columns in (
                ([], "address=5,time=2,op=3,size=4"),
                ([HEADINGS], "address=5,time=2,op=3,size=4"),
                ([["Run 3"], HEADINGS], "address=byte_offset, time=when, op=3, size"),
            ):
                with self.subTest(f"{delimiter!r}, {columns}"):
                    self.write("trace", table(top + ROWS, delimiter=delimiter).encode("utf-8-sig"))
                    rows = self.rows("export", "trace", "--to", "csv", "--columns", columns)
                    found = [(int(row["page"]), row["write"] == "1", int(row["time_ns"])) for row in rows]
                    self.assertEqual(found, wanted)

    def test_blanks_may_align_the_columns(self):
        text = "  7   a010 R\n 12\t b010  W \n"
        self.assertEqual(self.column("page", text, "pid=1,address=2,op=3"), [10, 11])
        self.assertEqual(self.column("pid", text, "pid=1,address=2,op=3"), [7, 12])

    def test_a_key_is_any_text(self):
        names = ["k", "K", "007", "7", "a,b", 'say "x"', "#tag", "--x", "à", "é", "a b"]
        keys = [names[page % len(names)] for page, _ in random_accesses(6, 300)]
        for top in ([], [["key", "bytes"]]):
            self.write("trace", table(top + [[key, 90] for key in ["k", *keys]]))
            faults = self.faults("trace", "lru", "4,99", "--columns", "key=1")
            self.assertEqual(faults, {("lru", size): lru_faults(["k", *keys], size) for size in (4, 99)})
        self.assertIn("sizes are dropped", self.call("info", "trace", "--columns", "key=1,size=2").stderr)

    def test_a_header_row_above_keys_without_digits(self):
        rows = "foo,get\nbar,set\nfoo,get\n"
        for top, pages, words in (
            ("key,op\n", [0, 1, 0], "taken for a header row; key=key"),
            ("name,verb\n", [0, 1, 2, 1], "could be a header row; key=name"),
        ):
            self.assertEqual(self.column("page", top + rows, "key=1"), pages)
            self.assertIn(words, self.call("info", "trace", "--columns", "key=1").stderr)
        self.assertEqual(self.column("page", "name,verb\n" + rows, "key=name"), [0, 1, 0])
        self.assertEqual(self.call("info", self.write("trace", rows), "--columns", "key=1").stderr, "")

    def test_a_row_may_not_have_more_cells_than_its_header(self):
        self.write("trace", "address,op\n1,342,181,376,R\n1,342,185,472,W\n")
        for columns in ("address", "address=1", "address,op"):
            self.assert_refused(["info", "trace", "--columns", columns], "line 2", "more cells", "thousands")
        self.assert_refused(["info", self.write("trace", "pid,page\n1,5\n1,1,234\n")], "line 3", "more cells")
        self.assertEqual(self.pages(self.write("trace", "pid,page,remark\n1,5,this, that\n")), [5])
        for text in (
            "address,op\n1342181376,R,,\n",
            'address,op\n"1,342,181,376",R\n',
            "address\n1,342,181,376\n",
            "address program\n1342181376 Web Content\n",
        ):
            self.assertEqual(self.column("page", text, "address"), [0x50001], text)
        self.assertEqual(self.column("page", "My trace\nk1,get\nk2,set\n", "key=1"), [0, 1])

    def test_a_request_touches_every_page_that_it_covers(self):
        text = "800,8192\n7,1024\n"
        for unit, pages in (("sector", [100, 101, 0, 1]), ("page", [800, 801, 7]), ("byte", [0, 1, 2, 0])):
            self.assertEqual(self.column("page", text, "address=1,size=2", "--unit", unit), pages)
        self.assertEqual(self.column("page", text, "address=1,size=2"), [100, 101, 0, 1])
        self.assertIn("--unit sector", self.call("info", "trace", "--columns", "address=1,size=2").stderr)
        self.write("trace", f"0,{1 << 40}\n")
        self.assert_refused(["info", "trace", "--columns", "address=1,size=2"], "line 1", "limit")

    def test_the_unit_of_time(self):
        for heading, role, first, second in (
            ("t", "time", "1.25", "3.25"),
            ("t", "time", "1,25", "3,25"),
            ("t", "time_ms", 5, 2005),
            ("time (us)", "time", 5, 2000005),
            ("t", "time", 1700000000, 1700000002),
            ("t", "time", 1700000000000, 1700000002000),
            ("t", "time", 128166372003061629, 128166372023061629),
            ("t", "time", 17 * 10**17, 17 * 10**17 + 2 * 10**9),
        ):
            text = f"{heading};page\n{first};1\n{second};2\n"
            self.assertEqual(self.column("time_ns", text, f"page,{role}=1"), [0, 2 * 10**9], text)
            warnings = self.call("info", "trace", "--columns", f"page,{role}=1", "--base", 10).stderr
            self.assertEqual("time_ms" in warnings, (heading, role) == ("t", "time"), text)

    def test_times_that_fall_get_a_warning(self):
        self.assertEqual(
            self.column("time_ns", "1,1\n3,2\n2,3\n", "time_s=1,page=2"), [0, *[2 * 10**9] * 2]
        )
        self.assertIn("times fall", self.call("info", "trace", "--columns", "time_s=1,page=2").stderr)

    def test_a_known_table_names_the_columns_that_read_it(self):
        for top, row in (
            ("version,time,op,size,lbn\n", lambda i: f"1,{i},2a,4096,{800 + i % 3 * 8}"),
            ("", lambda i: f"{128166372003061629 + i},box,0,Read,{i % 3 * 4096},4096,77"),
            ("", lambda i: f"{i},nz:u:{i % 3},2,90,5,get,0"),
        ):
            self.write("trace", top + "".join(row(i) + "\n" for i in range(12)))
            flags = re.search(r"read it with (.*)", self.call("info", "trace", status=1).stderr)[1].split()
            info = self.json("info", "trace", *flags)
            self.assertEqual((info["references"], info["pages"]), (12, 3))

    def test_a_bad_row_is_an_error_even_at_the_top(self):
        for rows, line in (
            ([["x", "soon", "Read", 8, 0], *ROWS], "line 1,"),
            ([HEADINGS, ["x", "soon", "Read", 8, 0], *ROWS], "line 2,"),
            ([*ROWS, ["x", 999, "Trim", 8, 0]], "line 301,"),
            ([*ROWS, ["x", 999]], "line 301,"),
        ):
            self.write("trace", table(rows))
            self.assert_refused(["info", "trace", "--columns", "address=5,time=2,op=3"], line)

    def test_bad_lists_of_columns(self):
        self.write("trace", table([HEADINGS, *ROWS]))
        for columns, word in (
            ("adress=5", "choose from"),
            ("time=2", "name one of"),
            ("address=5,key=1", "name one of"),
            ("address=5,page=4", "repeats"),
            ("address=0", "from 1"),
            ("address=", "needs"),
        ):
            self.assert_refused(["info", "trace", "--columns", columns], word, status=2)
        self.assert_refused(["info", "trace", "--columns", "address=lba"], "headings", "Byte offset")
