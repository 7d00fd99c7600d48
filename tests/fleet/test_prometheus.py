"""The metrics and the rules, through Prometheus's own programs on loopback."""

import json
import subprocess
import urllib.parse
import urllib.request

from support import ROOT, Case, free_port, is_listening, needs_backend

RULES = ROOT / "tools/fleet/rules.yml"


class Prometheus(Case):
    def serve(self, program, *flags):
        port = free_port()
        self.start(program, f"--web.listen-address=127.0.0.1:{port}", *flags, stderr=subprocess.DEVNULL)
        self.wait_for(lambda: is_listening(port))
        return port

    def query(self, port, expression):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        address = f"http://127.0.0.1:{port}/api/v1/query?query={urllib.parse.quote(expression)}"
        try:
            with direct.open(address) as answer:
                return [float(each["value"][1]) for each in json.load(answer)["data"]["result"]]
        except urllib.error.HTTPError:
            return []

    def test_the_rules_fire_when_they_should(self):
        self.assertIn(
            "SUCCESS", self.text("test", "rules", RULES.with_name("rules_test.yml"), program="promtool")
        )

    @needs_backend
    def test_cold_memory_adds_up_across_two_exporters(self):
        group, exporters = self.make_cgroup(), []
        for host, pages in (("a", 8192), ("b", 16384)):
            self.start_service(group / host / "service", "loop", f"pages={pages}", "hot=1024")
            (self.directory / host).mkdir()
            flags = [
                "-i",
                "500ms",
                "--max-overhead",
                20,
                "-o",
                f"{host}/traces",
                "--metrics",
                f"{host}/m.prom",
            ]
            self.start_recorder("--each-cgroup", f"{group}/{host}/*", *flags)
            only_textfile = ["--collector.disable-defaults", "--collector.textfile"]
            port = self.serve(
                "prometheus-node-exporter", *only_textfile, f"--collector.textfile.directory={host}"
            )
            exporters.append(f"127.0.0.1:{port}")
        # A test cannot wait for five idle minutes.
        self.write("rules.yml", RULES.read_text().replace('le=~"300', 'le=~"10'))
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": ["rules.yml"],
            "scrape_configs": [{"job_name": "node", "static_configs": [{"targets": exporters}]}],
        }
        port = self.serve(
            "prometheus",
            "--config.file",
            self.write("p.yml", json.dumps(settings)),
            "--storage.tsdb.path=data",
        )
        self.wait_for(lambda: sum(age > 20 for age in self.query(port, "pagetrail_watched_seconds")) == 2)
        self.assertAlmostEqual(
            self.query(port, "fleet:pagetrail_cold_bytes:sum")[0] / 4096, 22528 + 800, delta=400
        )
        self.assertEqual(self.query(port, "node_textfile_scrape_error"), [0, 0])
        self.assertEqual(self.query(port, "ALERTS"), [])
        self.assertEqual(len(self.query(port, "cgroup:pagetrail_suggested_limit_bytes:max")), 4)
        self.call("check", "metrics", program="promtool", stdin=self.read("a/m.prom"))
