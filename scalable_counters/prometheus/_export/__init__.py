"""Turns a pool into a page for Prometheus.

Every scrape takes the same three stages, whether it comes from a registry's own metrics, a
`MultiProcessCollector`, a `PoolCollector`, `render` or `serve`:

1. The caller takes a snapshot, which has a *group* for each definition in the pool.
2. plan.py decides what the page shows: which groups make up each metric, and under what names.
   It settles every clash between metrics, and works on whole groups.
3. Each planned metric is written. Only this stage does work for each series.

The last stage has two paths, which give the same bytes. samples.py turns a metric into
prometheus_client's samples, for programs that read them and for the library's own encoders. But a
collector first returns metrics whose samples are deferred (deferred.py), and text.py has the C in
native/src/export write those that reach the encoder untouched. What the C writes for a series is
learned from the slow path (template.py), so that the two cannot disagree about names or layout.

protobuf.py writes the third format, which the library lacks. response.py chooses among the three.

hooks.py has the few changes to prometheus_client that a collector needs.
"""
