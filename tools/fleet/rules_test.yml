# For promtool test rules. Host a is well; b stalls at minute 10, and is over its budget.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'pagetrail_idle_age_seconds_bucket{instance="a",cgroup="x",le="300"}', values: 100x60}
      - {series: 'pagetrail_idle_age_seconds_bucket{instance="a",cgroup="x",le="+Inf"}', values: 400x60}
      - {series: 'pagetrail_idle_age_seconds_bucket{instance="b",cgroup="x",le="300"}', values: 500x60}
      - {series: 'pagetrail_idle_age_seconds_bucket{instance="b",cgroup="x",le="+Inf"}', values: 600x60}
      - {series: 'pagetrail_last_snapshot_timestamp_seconds{instance="a",output="o"}', values: 1+60x60}
      - {series: 'pagetrail_last_snapshot_timestamp_seconds{instance="b",output="o"}', values: 1+60x10 601x50}
      - {series: 'pagetrail_interval_seconds{instance="a",output="o"}', values: 10x60}
      - {series: 'pagetrail_interval_seconds{instance="b",output="o"}', values: 10x60}
      - {series: 'pagetrail_snapshots_total{instance="b",output="p"}', values: 0x70}
      - {series: 'pagetrail_backlog_bytes{instance="a",output="o"}', values: 1000x60}
      - {series: 'pagetrail_backlog_bytes{instance="b",output="o"}', values: 17000000x60}
      - {series: 'pagetrail_recordings{instance="a",output="o"}', values: 1x70}
      - {series: 'pagetrail_recordings{instance="b",output="q"}', values: 1x30}
      - {series: 'pagetrail_failures_total{instance="a"}', values: 2x60}
      - {series: 'pagetrail_failures_total{instance="b"}', values: 0+1x60}
      - {series: 'pagetrail_max_overhead_ratio{instance="a"}', values: 0.01x60}
      - {series: 'pagetrail_max_overhead_ratio{instance="b"}', values: 0.01x60}
      - {series: 'pagetrail_target_overhead_seconds_total{instance="a"}', values: 0+0.3x60}
      - {series: 'pagetrail_recorder_overhead_seconds_total{instance="a"}', values: 0+0.3x60}
      - {series: 'pagetrail_target_overhead_seconds_total{instance="b"}', values: 0+0.6x60}
      - {series: 'pagetrail_recorder_overhead_seconds_total{instance="b"}', values: 0+0.6x60}
    promql_expr_test:
      - {expr: 'fleet:pagetrail_cold_bytes:sum + 0', eval_time: 5m, exp_samples: [{labels: '{}', value: 400}]}
      - {expr: 'fleet:pagetrail_cold:ratio + 0', eval_time: 5m, exp_samples: [{labels: '{}', value: 0.4}]}
      - {expr: 'count(ALERTS{instance="a"})', eval_time: 50m, exp_samples: []}
      - {expr: 'count(ALERTS{alertname="PagetrailStalled"})', eval_time: 15m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{instance="b",alertstate="firing"})
        eval_time: 61m
        exp_samples:
          - {labels: '{alertname="PagetrailStalled"}', value: 1}
          - {labels: '{alertname="PagetrailGone"}', value: 1}
          - {labels: '{alertname="PagetrailNeverStarted"}', value: 1}
          - {labels: '{alertname="PagetrailOutputBlocked"}', value: 1}
          - {labels: '{alertname="PagetrailFailing"}', value: 1}
          - {labels: '{alertname="PagetrailOverBudget"}', value: 1}
