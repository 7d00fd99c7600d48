"""The image under runc, with what the DaemonSet asks for and no more, tracing another container."""

import json
import os
import shutil
import subprocess

import yaml

from support import BUILD, ROOT, WORKLOAD, Case, needs_backend, needs_root

POD = yaml.safe_load((ROOT / "tools/fleet/daemonset.yaml").read_text())["spec"]["template"]["spec"]


@needs_root
@needs_backend
class Container(Case):
    def unpack(self, name):
        """Returns the bundle's settings, which run() writes back."""
        tag = POD["containers"][0]["image"].split(":")[1]
        self.call("unpack", "--image", f"layout:{tag}", name, program="umoci")
        settings = json.loads(self.read(f"{name}/config.json"))
        settings["process"]["terminal"] = False
        return settings

    def run_bundle(self, name, settings):
        self.write(f"{name}/config.json", json.dumps(settings))
        runc, identity = ["runc", "--root", self.directory / "runc"], f"pagetrail-test-{os.getpid()}-{name}"
        process = self.start(*runc, "run", "--bundle", name, "--pid-file", f"{name}.pid", identity)
        self.addCleanup(subprocess.run, [*runc, "delete", "--force", identity], capture_output=True)
        return process

    def test_it_traces_another_container(self):
        node = self.make_cgroup()
        (self.directory / "layout").mkdir()
        self.call("-C", "layout", "-xf", BUILD / "pagetrail-image.tar", program="tar")
        target = self.unpack("target")
        shutil.copy(WORKLOAD, self.directory / "target/rootfs")
        target["process"].update(args=["/workload", "loop", "hot=500"], user={"uid": 1000, "gid": 1000})
        process = self.run_bundle("target", target)
        if not process.stdout.readline():
            self.skipTest(f"runc cannot start a container here: {process.stderr.read().decode()}")
        self.wait_for((self.directory / "target.pid").exists)
        pod = node / "kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod1.slice/cri-1.scope"
        pod.mkdir(parents=True)
        (pod / "cgroup.procs").write_bytes(self.read("target.pid"))

        wanted, settings = POD["containers"][0], self.unpack("recorder")
        capabilities = ["CAP_" + name for name in wanted["securityContext"]["capabilities"]["add"]]
        settings["process"].update(
            args=[
                settings["process"]["args"][0],
                *wanted["args"],
                "-i",
                "300ms",
                "--max-overhead",
                "20",
                "-d",
                "4s",
            ],
            capabilities={kind: capabilities for kind in ("bounding", "effective", "permitted")},
            noNewPrivileges=True,
        )
        settings["root"]["readonly"] = wanted["securityContext"]["readOnlyRootFilesystem"]
        self.assertTrue(POD["hostPID"])
        settings["linux"]["namespaces"].remove({"type": "pid"})
        for mount in wanted["volumeMounts"]:
            source = node if mount["name"] == "cgroup" else self.directory / mount["name"]
            source.mkdir(exist_ok=True)
            options = ["rbind", "ro" if mount.get("readOnly") else "rw"]
            settings["mounts"].append(
                {"destination": mount["mountPath"], "source": str(source), "options": options}
            )
        recorder = self.run_bundle("recorder", settings)
        self.assertEqual(recorder.wait(60), 0, recorder.stderr.read())

        (trace,) = (self.directory / "traces").iterdir()
        info = self.json("info", trace)
        self.assertEqual([each["pid"] for each in info["processes"]], [int(self.read("target.pid"))])
        self.assertAlmostEqual(info["mean_accessed_pages"], 500, delta=30)
        ((labels, size),) = self.metrics("metrics/pagetrail.prom")["working_set_bytes"]
        self.assertEqual(labels["cgroup"], str(pod.relative_to(node)))
        self.assertAlmostEqual(size / 4096, 500, delta=30)
