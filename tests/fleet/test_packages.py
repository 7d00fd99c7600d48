"""The Debian packages, which `make test-fleet` has built."""

import os
import subprocess

from support import BUILD, GOLDEN, ROOT, Case

# The project has no address of its own yet.
AWAIT_AN_ADDRESS = {"malformed-contact", "bogus-mail-host-in-debian-changelog"}


class Packages(Case):
    def test_lintian_finds_only_the_missing_address(self):
        done = subprocess.run(["lintian", *BUILD.glob("deb/*.changes")], capture_output=True, text=True)
        findings = [line.split(": ")[2].split()[0] for line in done.stdout.splitlines() if line[0] in "EW"]
        self.assertEqual(set(findings), AWAIT_AN_ADDRESS, done.stdout + done.stderr)

    def test_they_hold_a_working_program_and_library_and_the_module(self):
        packages = list(BUILD.glob("*pagetrail*.deb"))
        self.assertEqual(len(packages), 4)
        for package in packages:
            subprocess.run(["dpkg", "-x", package, self.directory], check=True)
        program = self.directory / "usr/bin/pagetrail"
        version = self.text("--version", program=program).split()[1]
        self.assertIn(
            f'PACKAGE_VERSION="{version}"', self.read(f"usr/src/pagetrail-{version}/dkms.conf").decode()
        )
        self.assertIn(f"image: pagetrail:{version}", (ROOT / "tools/fleet/daemonset.yaml").read_text())
        libraries = next(self.directory.glob("usr/lib/*/libpagetrail.so")).parent
        example = "usr/share/doc/libpagetrail-dev/examples/fifo.c"
        self.call(example, "-Iusr/include", f"-L{libraries}", "-lpagetrail", "-o", "fifo", program="cc")
        trace = GOLDEN / "v1-ordered.ptrail"
        faults = self.text(trace, 4, program=self.directory / "fifo", LD_LIBRARY_PATH=os.fspath(libraries))
        rows = self.rows("sim", trace, "--policy", "fifo", "--sizes", 4, "--csv", program=program)
        self.assertEqual(faults, f"{rows[0]['faults']} faults\n")
