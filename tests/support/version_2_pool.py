"""What the kept files `pool-v2` and `pool-v1-extended` were given, by a process that then ended."""

import scalable_counters as sc

BOUNDS = [0.1, 1, 10]
OBSERVED = [0.05, 0.1, 0.5, 2, 2, 64]
COMBINES = ["sum", "min", "max", "latest", "each"]


def fill(pool):
    for scheme in [sc.Exact(20), sc.Adaptive(), sc.PerCPU(), sc.Real(), sc.Csuros(1024, bits=16)]:
        counter = pool.counter(type(scheme).__name__, scheme, help="Первая")
        counter.inc(30)
        counter.reset()
        counter.inc(999)
        counter.inc(0.25 if scheme == sc.Real() else 1)

    pool.gauge("level").set(-2.5)
    pool.gauge("ended", combine="sum").set(7)
    for combine in COMBINES:
        pool.gauge(combine, combine=combine, keep_dead=True).set(7)

    for histogram in [
        pool.histogram("listed", ["route"], buckets=BOUNDS).labels("/корзина"),
        pool.histogram("spread", buckets=BOUNDS, scheme=sc.PerCPU()),
        pool.histogram("exponential", buckets=sc.Exponential(0.1, 0.01, 100)),
    ]:
        histogram.observe_many(OBSERVED)

    pool.counter("changed").inc(5)
    pool.gauge("changed").set(6)
    pool.family("orders", ["shop"], help="Old").labels("a").inc(3)
    orders = pool.family("orders", ["shop", "paid"], help="New")
    orders.labels("a", True).inc(4)
    orders.labels("removed", False).inc(9)
    orders.remove("removed", False)
    pool.counter("removed").inc()
    pool.remove("removed")
    pool.array("cells", (2, 3), sc.Exact(10)).inc(([0, 1], [2, 0]), [700, 1])


def fill_through_prometheus_client():
    from prometheus_client import Counter, Enum, Gauge, Histogram, Info, Summary

    Counter("jobs", "Jobs", ["queue"]).labels("mail").inc(2.5)
    Gauge("peak", "Peak", multiprocess_mode="max").set(11)
    Histogram("wait_seconds", "Wait", buckets=BOUNDS).observe(0.5)
    Summary("size_bytes", "Size").observe(512)
    Info("build", "Build").info({"version": "7"})
    Enum("phase", "Phase", states=["starting", "running"]).state("running")
