# Prometheus alert rules for a service that runs under `scalable-counters run`.
# Add this file to `rule_files`. docs/full-pools.md says what to do when one of them fires.
groups:
  - name: scalable-counters
    rules:
      - alert: MetricsPoolFilling
        # The forecast is ignored below half, since a new service makes its series in a burst.
        expr: |
          scalable_counters_pool_used_ratio > 0.8
          or
          (
            scalable_counters_pool_used_ratio > 0.5
            and predict_linear(scalable_counters_pool_used_ratio[1h], 6 * 3600) > 1
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The metrics pool of {{ $labels.instance }} is {{ $value | humanizePercentage }} full."
          description: "Run `scalable-counters usage` there to see which metric takes the space."

      - alert: MetricsUpdatesDropped
        expr: increase(scalable_counters_dropped_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is dropping updates, so its metrics are too low."
          description: "Its pool is full, or a label is too long. The service's log says which."

      - alert: MetricOverflowing
        expr: scalable_counters_overflow_series > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.metric }} on {{ $labels.instance }} has too many series."
          description: "Its totals are right, but new label values are counted as __overflow__."
