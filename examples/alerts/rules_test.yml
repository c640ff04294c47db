# Run with: promtool test rules rules_test.yml
rule_files:
  - rules.yml
evaluation_interval: 1m

tests:
  - name: A pool alerts if it is nearly full, or is over half full and filling fast
    interval: 1m
    input_series:
      - series: scalable_counters_pool_used_ratio{instance="nearly-full"}
        values: 0.85x60
      - series: scalable_counters_pool_used_ratio{instance="filling"}
        values: 0.5+0.002x60
      - series: scalable_counters_pool_used_ratio{instance="steady"}
        values: 0.7x60
      - series: scalable_counters_pool_used_ratio{instance="new"}
        values: 0+0.005x60
      - series: scalable_counters_pool_used_ratio{instance="mended"}
        values: 0.9x40 0.01x20
    alert_rule_test:
      - eval_time: 5m
        alertname: MetricsPoolFilling
      - eval_time: 1h
        alertname: MetricsPoolFilling
        exp_alerts:
          - exp_labels: {instance: nearly-full, severity: warning}
            exp_annotations:
              summary: The metrics pool of nearly-full is 85% full.
              description: Run `scalable-counters usage` there to see which metric takes the space.
          - exp_labels: {instance: filling, severity: warning}
            exp_annotations:
              summary: The metrics pool of filling is 62% full.
              description: Run `scalable-counters usage` there to see which metric takes the space.

  - name: Dropped updates alert while they go on, and old ones or a restart do not
    interval: 1m
    input_series:
      - series: scalable_counters_dropped_total{instance="dropping"}
        values: 0x20 1x20
      - series: scalable_counters_dropped_total{instance="long-ago"}
        values: 500x40
      - series: scalable_counters_dropped_total{instance="restarted"}
        values: 500x20 0x20
    alert_rule_test:
      - eval_time: 23m
        alertname: MetricsUpdatesDropped
        exp_alerts:
          - exp_labels: {instance: dropping, severity: critical}
            exp_annotations:
              summary: dropping is dropping updates, so its metrics are too low.
              description: Its pool is full, or a label is too long. The service's log says which.
      - eval_time: 35m
        alertname: MetricsUpdatesDropped

  - name: An overflow alert names the metric, and ends when its series are dropped
    interval: 1m
    input_series:
      - series: scalable_counters_overflow_series{instance="web", metric="http_requests"}
        values: 2x10 stale
    alert_rule_test:
      - eval_time: 10m
        alertname: MetricOverflowing
        exp_alerts:
          - exp_labels: {instance: web, metric: http_requests, severity: warning}
            exp_annotations:
              summary: http_requests on web has too many series.
              description: Its totals are right, but new label values are counted as __overflow__.
      - eval_time: 12m
        alertname: MetricOverflowing
