-- Each service's working set across hosts, from exports/host=H/service=S/sample=N/trace.csv.zst.
WITH snapshots AS (
    SELECT service, host, snapshot, count(*) * any_value(sample) * 4096 / 1048576 AS mib
    FROM read_csv('exports/*/*/*/trace.csv.zst', hive_partitioning = true)
    GROUP BY service, host, snapshot
)
SELECT service, count(DISTINCT host) AS hosts, round(avg(mib), 1) AS mean_mib,
    round(quantile_cont(mib, 0.95), 1) AS p95_mib
FROM snapshots GROUP BY service ORDER BY p95_mib DESC;
