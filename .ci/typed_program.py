"""A user's program that `mypy --strict` checks, and that is never run.

Each `type: ignore` marks a mistake that the types must catch: mypy fails if one is not needed.
"""

import scalable_counters as sc

pool = sc.Pool(redefine=True)
pool.histogram("h", ["route"]).labels("/").observe(1)
pool.histogram("h", ("route",), buckets=[1, 2.5]).labels("/").inc()  # type: ignore[attr-defined]
median: float = pool.histogram("h", buckets=sc.Exponential(0.01)).read().quantile(0.5)
pool.histogram("h").labels("/")  # type: ignore[attr-defined]
pool.gauge("g", ["a"], combine="sum").labels(a=1).dec(0.5)
pool.gauge("g", ["a"]).labels(1).observe(1)  # type: ignore[attr-defined]
pool.gauge("g", combine="mean")  # type: ignore[call-overload]
pool.counter("cost", sc.Real()).inc(0.25)
gauges: sc.Family[sc.Gauge] = pool.gauge("g", ["a"])
wrong: sc.Family[sc.Histogram] = gauges  # type: ignore[assignment]
levels: list[float] = [gauge.value for _, gauge in gauges.items()]
gauges.get(1).set(0)  # type: ignore[union-attr]
with sc.Pool.shared().histogram("h").time() as timer:
    pass
seconds: float = timer.seconds


@pool.histogram("h").time()
@pool.gauge("g").track()
def handle(request: str) -> int:
    return len(request)


handle(1)  # type: ignore[arg-type]

for sample in pool.snapshot():
    if isinstance(sample.reading, sc.HistogramReading):
        print(sample.kind, sample.reading.quantile_interval(0.99))


# As it was written for release 1.0.
def count(family: sc.Family) -> sc.Counter:
    return family.labels("/", 200)


def first(pool: sc.Pool) -> tuple[float, sc.Reading]:
    _name, _labels, _help, reading = pool.snapshot()[0]
    return reading.value + reading.stddev, pool.snapshot()[0].reading


count(pool.family("f", ["route", "status"])).inc(2)
