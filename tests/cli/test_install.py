import os
import re
import subprocess

from support import BUILD, GOLDEN, ROOT, Case


class Installing(Case):
    def make(self, *arguments):
        clean = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
        subprocess.run(
            ["make", "-s", "-C", ROOT, f"BUILD={BUILD}", *arguments],
            check=True,
            env=clean,
            stdout=subprocess.DEVNULL,
        )

    def files(self):
        return sorted(
            str(path.relative_to(self.directory)) for path in self.directory.rglob("*") if not path.is_dir()
        )

    def test_an_installed_copy_works_and_uninstalls(self):
        place = [f"DESTDIR={self.directory}", "PREFIX=/opt/p"]
        prefix = self.directory / "opt/p"
        self.make("install", *place)
        self.assertRegex(
            subprocess.check_output([prefix / "bin/pagetrail", "--version"], text=True), r"^pagetrail \d"
        )
        commands = re.findall(r"^  (\w+) ", self.text("--help"), re.M)
        for command in [[name] for name in commands if name != "model"] + [
            ["model", "fit"],
            ["model", "generate"],
        ]:
            page = (
                (prefix / f"share/man/man1/pagetrail-{'-'.join(command)}.1").read_text().replace("\\-", "-")
            )
            flags = re.findall(
                r"^ {2,6}(?:-\w, )?(--[\w-]+)", self.text(*command, "--help").split("Examples:")[0], re.M
            )
            self.assertEqual(
                re.findall(r"^(?:\\fB-\w,\\fR )?\\fB(--[\w-]+)\\fR (?:\\fI\S+ )?$", page, re.M), flags
            )
        self.assertIn(
            "ExecStart=/opt/p/bin/pagetrail", (prefix / "lib/systemd/system/pagetrail@.service").read_text()
        )
        script = f"""set -e
            cc {ROOT}/examples/fifo.c $(PKG_CONFIG_SYSROOT_DIR={self.directory} pkg-config --cflags --libs pagetrail) -o fifo
            ./fifo {GOLDEN}/v1-ordered.ptrail 4; rm fifo
            . share/bash-completion/completions/pagetrail
            COMP_WORDS=(pagetrail record --rotate-t) COMP_CWORD=2; _pagetrail pagetrail; echo "${{COMPREPLY[@]}}" """
        environment = {
            "PATH": f"{prefix}/bin:{os.environ['PATH']}",
            "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig",
            "LD_LIBRARY_PATH": f"{prefix}/lib",
        }
        self.assertRegex(
            subprocess.check_output(["bash", "-c", script], cwd=prefix, env=environment, text=True),
            r"^\d+ faults\n--rotate-time\n$",
        )
        self.make("uninstall", *place)
        self.assertEqual(self.files(), [])
