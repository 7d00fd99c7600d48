# Prometheus rules for pagetrail's metrics. Cold means idle for over 5 minutes; any `le` of
# pagetrail_idle_age_seconds_bucket can take the place of 300.
groups:
  - name: pagetrail-memory
    rules:
      - record: recording:pagetrail_cold_bytes
        expr: pagetrail_idle_age_seconds_bucket{le="+Inf"} - ignoring (le) pagetrail_idle_age_seconds_bucket{le=~"300(.0)?"}
      - record: cgroup:pagetrail_cold_bytes:sum
        expr: sum by (cgroup) (recording:pagetrail_cold_bytes)
      - record: fleet:pagetrail_cold_bytes:sum
        expr: sum(recording:pagetrail_cold_bytes)
      - record: fleet:pagetrail_cold:ratio
        expr: sum(recording:pagetrail_cold_bytes) / sum(pagetrail_idle_age_seconds_bucket{le="+Inf"})
      - record: fleet:pagetrail_idle_age_seconds_bucket:sum
        expr: sum by (le) (pagetrail_idle_age_seconds_bucket)
      - record: cgroup:pagetrail_suggested_limit_bytes:max
        expr: max by (cgroup, swap) (pagetrail_suggested_limit_bytes)
      - record: instance:pagetrail_overhead:rate15m
        expr: >
          sum by (instance) (rate(pagetrail_target_overhead_seconds_total[15m])
            + rate(pagetrail_recorder_overhead_seconds_total[15m]))

  - name: pagetrail-health
    rules:
      - alert: PagetrailStalled
        # A budget can make intervals long, so the wait is judged by the last one too.
        expr: >
          time() - (pagetrail_last_snapshot_timestamp_seconds > 0)
            > clamp_min(5 * pagetrail_interval_seconds, 600)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.output }} on {{ $labels.instance }} gets no snapshots"
      - alert: PagetrailGone
        # systemd removes the metrics of a recorder that has stopped, or cannot start again.
        expr: max_over_time(pagetrail_recordings[1h]) unless pagetrail_recordings
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "pagetrail on {{ $labels.instance }} has stopped recording to {{ $labels.output }}"
      - alert: PagetrailNeverStarted
        expr: pagetrail_snapshots_total == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.output }} on {{ $labels.instance }} has had no snapshot; it may need --sample auto"
      - alert: PagetrailOutputBlocked
        expr: pagetrail_backlog_bytes > 8 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "pagetrail on {{ $labels.instance }} cannot write to {{ $labels.output }}"
      - alert: PagetrailFailing
        expr: increase(pagetrail_failures_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "pagetrail on {{ $labels.instance }} keeps failing on some cgroup; its log says why"
      - alert: PagetrailOverBudget
        expr: >
          instance:pagetrail_overhead:rate15m
            > 1.5 * (sum by (instance) (pagetrail_max_overhead_ratio) > 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "pagetrail on {{ $labels.instance }} costs half as much again as its budget"
