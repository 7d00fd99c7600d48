import re
import shutil
import subprocess
import time
import urllib.request
from pathlib import Path

from support import ROOT, WORKLOAD, Case, free_port, is_listening, needs_backend, needs_root

NGINX = """daemon off; worker_processes 3; pid nginx.pid; events {}
http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
       scgi_temp_path t; server { listen 127.0.0.1:%d; return 200 served; } }"""


def children(pid):
    return set(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


@needs_backend
class Services(Case):
    def names(self, trace):
        """The last name of each process, by PID."""
        return {process["pid"]: process["name"] for process in self.json("info", trace)["processes"]}

    def test_twenty_children_that_exec_are_each_there(self):
        script = "for n in $(seq 20); do sleep 0.8 & echo $!; done; wait"
        pids = set(map(int, self.text("record", "-o", "all", "--", "sh", "-c", script).split()))
        self.assertEqual({pid for pid, name in self.names("all").items() if name == "sleep"}, pids)
        self.assertLessEqual(pids, {int(row["pid"]) for row in self.rows("export", "all", "--to", "csv")})
        self.call("record", "--no-children", "-o", "one", "--", "sh", "-c", script)
        self.assertEqual(list(self.names("one").values()), ["sh"])

    def test_a_daemon_is_followed_after_its_parent_exits(self):
        pid = int(self.text("record", "-o", "trace", "--", "sh", "-c", "(sleep 0.6 & echo $!)"))
        self.assertEqual(self.names("trace")[pid], "sleep")

    def test_several_pids_and_selection_of_one(self):
        small, large = self.start_workload("loop", "hot=100"), self.start_workload("loop", "hot=900")
        self.call("record", "-p", small.pid, "-p", large.pid, "-d", "600ms", "-o", "trace")
        for target, hot in ((small, 100), (large, 900)):
            self.assertAlmostEqual(self.json("info", "trace", "--pid", target.pid)["pages"], hot, delta=40)

    def test_nginx_workers_old_and_new(self):
        port = free_port()
        self.write("nginx.conf", NGINX % port)
        master = self.start("/usr/sbin/nginx", "-p", self.directory, "-c", "nginx.conf", "-e", "stderr")
        self.wait_for(lambda: is_listening(port) and len(children(master.pid)) == 3)
        old = children(master.pid)
        recorder = self.start_recorder("-p", master.pid, "-o", "trace")
        time.sleep(0.4)
        master.send_signal(1)
        self.wait_for(lambda: len(children(master.pid) - old) == 3)
        new = children(master.pid) - old
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(40):
            with direct.open(f"http://127.0.0.1:{port}/") as answer:
                self.assertEqual(answer.read(), b"served")
            time.sleep(0.01)
        self.stop(recorder)
        self.assertEqual(set(self.names("trace")), old | new | {master.pid})

    def test_redis_keeps_serving(self):
        server, load = self.start_redis()
        self.call("record", "-p", server.pid, "-d", "2s", "--sad", "auto", "-o", "sad", "--full", "full")
        self.assertIsNone(load.poll())
        self.assertEqual(subprocess.check_output(["redis-cli", *server.client, "ping"]), b"PONG\n")
        info = self.json("info", "sad")
        self.assertGreater(info["pages"], 1000)
        sizes = f"{info['lru_exact_from']},{info['lru_exact_from'] + 500}"
        self.assertEqual(self.faults("sad", "lru,opt", sizes), self.faults("full", "lru,opt", sizes))

    @needs_root
    def test_a_cgroup_is_followed_across_a_restart(self):
        group = self.make_cgroup()
        recorder = self.start_recorder("--cgroup", group, "-i", "50ms", "-o", "trace")
        pids = set()
        for _ in range(2):
            (group / "inner").mkdir(parents=True)
            member = self.start("sh", "-c", f"echo $$ > {group}/inner/cgroup.procs; exec sleep 0.5")
            member.wait()
            pids.add(member.pid)
            (group / "inner").rmdir()
            group.rmdir()
            time.sleep(0.2)
        self.stop(recorder)
        self.assertEqual(set(self.names("trace")), pids)

    @needs_root
    def test_a_target_in_other_namespaces_resolves_to_its_own_files(self):
        (self.directory / "bin").mkdir()
        shutil.copy("/bin/true", self.directory / "bin/program")
        script = f'mount -t tmpfs none bin && cp "{WORKLOAD}" bin/program && exec bin/program loop'
        outer = self.start("unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-c", script)
        outer.stdout.readline()
        (pid,) = children(outer.pid)
        self.call("record", "-p", pid, "-d", "300ms", "-o", "trace")
        wanted = re.search(
            r"Build ID: (\w+)", subprocess.check_output(["readelf", "-n", WORKLOAD], text=True)
        )[1]
        (binary,) = [
            binary
            for binary in self.json("report", "trace")["binaries"]
            if binary["path"].endswith("bin/program")
        ]
        self.assertEqual((binary["build_id"], binary["symbols_note"]), (wanted, None))

    @needs_root
    def test_the_units_capabilities_are_enough(self):
        unit = (ROOT / "tools/package/hardening.conf").read_text()
        capabilities = (
            re.search(r"^AmbientCapabilities=(.*)", unit, re.M)[1]
            .lower()
            .replace("cap_", "+")
            .replace(" ", ",")
        )
        target = self.start_workload("loop", "kind=file", "path=mapped", "hot=200")
        limited = [
            "setpriv",
            "--reuid",
            "65534",
            "--regid",
            "65534",
            "--clear-groups",
            "--inh-caps",
            capabilities,
            "--ambient-caps",
            capabilities,
        ]
        self.call(
            "record",
            "--backend",
            "bpf",
            "--clear",
            "cold",
            "-p",
            target.pid,
            "-d",
            "500ms",
            "-o",
            "trace",
            prefix=limited,
        )
        info = self.json("info", "trace", "--mappings")
        self.assertAlmostEqual(info["mean_accessed_pages"], 200, delta=20)
        self.assertTrue(any(mapping["build_id"] for mapping in info["processes"][0]["mappings"]))
