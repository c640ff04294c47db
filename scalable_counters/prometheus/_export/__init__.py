"""Turns a pool into a page for Prometheus.

Every scrape takes the same three stages, whether it comes from a registry's own metrics, a
`MultiProcessCollector`, a `PoolCollector` or `serve`:

1. The caller takes a snapshot, which has a *group* for each definition in the pool.
2. plan.py decides what the page shows: which groups make up each metric, and under what names.
   It settles every clash between metrics, and works on whole groups.
3. samples.py turns each planned metric into prometheus_client's samples. Only this stage does
   work for each series.

hooks.py has the few changes to prometheus_client that a collector needs.
"""
