# Records every container of each node. `make image` builds the image: push it to a registry of
# yours, and name that below. The namespace must allow the "privileged" Pod Security level, because
# of hostPID and the host's paths. docs/fleet.md says what has been tested.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: pagetrail
spec:
  selector:
    matchLabels: {app: pagetrail}
  template:
    metadata:
      labels: {app: pagetrail}
    spec:
      hostPID: true
      automountServiceAccountToken: false
      containers:
        - name: pagetrail
          image: pagetrail:0.2.0
          args:
            - record
            # These are the names under the systemd cgroup driver.
            - --each-cgroup=/host/cgroup/kubepods.slice/{*.slice,*.slice/*.slice}/*.scope
            - --interval=10s
            - --max-overhead=1
            - --sample=auto
            - --retain-size=2GiB
            - --output=/traces
            - --metrics=/metrics/pagetrail.prom
          resources:
            requests: {cpu: 10m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, SYS_PTRACE, DAC_OVERRIDE, SYS_NICE]
            seccompProfile: {type: RuntimeDefault}
            # The default profiles forbid reading the /proc of a process that has another.
            appArmorProfile: {type: Unconfined}
            seLinuxOptions: {type: spc_t}
          volumeMounts:
            - {name: cgroup, mountPath: /host/cgroup, readOnly: true}
            - {name: traces, mountPath: /traces}
            - {name: metrics, mountPath: /metrics}
            # Where the nodes have idle-page tracking, add this mount and its volume.
            # - {name: idle, mountPath: /sys/kernel/mm/page_idle}
      volumes:
        - {name: cgroup, hostPath: {path: /sys/fs/cgroup, type: Directory}}
        - {name: traces, hostPath: {path: /var/lib/pagetrail-all, type: DirectoryOrCreate}}
        - {name: metrics, hostPath: {path: /var/lib/prometheus/node-exporter, type: DirectoryOrCreate}}
        # - {name: idle, hostPath: {path: /sys/kernel/mm/page_idle, type: Directory}}
