"""The cost of a limit on series, of a flood of new values, and of what a flood leaves behind."""

import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from family_rows import LABEL_NAMES, peer_families, total_of
from rows import Row, Target, interleaved, seconds_for

import scalable_counters as sc

GROUPS = ["limits"]

LIMIT = 500


def _full_family(max_series: int | None) -> Any:
    """Returns a family of LIMIT series at zero. If it has a limit, it has also overflowed."""
    family = sc.Pool().family("requests_total", LABEL_NAMES, max_series=max_series)
    with warnings.catch_warnings(action="ignore"):
        for number in range(LIMIT + (max_series is not None)):
            family.labels(f"/item/{number}", "200")
    return family


def _existing_ns(max_series: int | None, calls: int) -> float:
    family = _full_family(max_series)
    timer = timeit.Timer("family.labels('/item/7', '200').inc()", globals={"family": family})
    seconds = timer.timeit(calls)
    if family.get("/item/7", "200").value != calls:
        raise RuntimeError("labels lost counts")
    return 1e9 * seconds / calls


def _new_value_ns(make: Callable[[], Any], calls: int) -> float:
    # The strings are new each time, so neither side finds their hashes already computed.
    family, routes = make(), [f"/user/{number}" for number in range(calls)]

    def flood() -> None:
        for route in routes:
            family.labels(route, "200").inc()

    seconds = seconds_for(flood)
    if total_of(family) != calls:
        raise RuntimeError("the flood lost counts")
    return 1e9 * seconds / calls


def _scraper(live: int, removed: int) -> Callable[[], float]:
    """Returns a function that times one scrape of such a pool, in milliseconds."""
    from prometheus_client import CollectorRegistry, generate_latest

    pool, registry = sc.Pool(), CollectorRegistry()
    family = pool.family("requests_total", LABEL_NAMES)
    for number in range(live):
        family.labels(f"/item/{number}", "200").inc()
    for number in range(removed):
        family.labels(f"/user/{number}", "200").inc()
        family.remove(f"/user/{number}", "200")
    registry.register(sc.prometheus.PoolCollector(pool))

    def scrape_ms() -> float:
        pages: list[bytes] = []
        seconds = seconds_for(lambda: pages.append(generate_latest(registry)))
        if pages[0].count(b"\nrequests_total{") != live:
            raise RuntimeError("the page does not have exactly the live series")
        return 1e3 * seconds

    # A process's first two scrapes build its cache of the family's index.
    scrape_ms()
    scrape_ms()
    return scrape_ms


def _definition_us(definitions: int) -> float:
    pool = sc.Pool(redefine=True)
    labels = [[f"label{number}"] for number in range(definitions)]
    seconds = seconds_for(lambda: [pool.family("f", each).labels(1) for each in labels])
    if len(pool.snapshot()) != definitions:
        raise RuntimeError("some definitions are missing")
    return 1e6 * seconds / definitions


def limits(quick: bool) -> Iterator[Row]:
    calls, repeats = (200, 2) if quick else (50_000, 9)

    def both(*sides: Callable[[], float]) -> list[Any]:
        return list(interleaved(dict(enumerate(sides)), repeats).values())

    ours, peers = both(*(partial(_existing_ns, limit, 20 * calls) for limit in (LIMIT, None)))
    # The two run the same instructions, and the 5 % is for noise.
    same = Target(1.05, 1, at_most=True)
    yield Row("labels(...).inc() under a limit", "no limit", "ns/event", ours, peers, same)

    with peer_families(multiprocess=False) as theirs:
        makers = partial(_full_family, LIMIT), theirs
        ours, peers = both(*(partial(_new_value_ns, make, calls) for make in makers))
    work = "labels(...).inc(), a new value past the limit"
    yield Row(work, "prometheus, making a child", "ns/event", ours, peers, Target(5, 20))

    removed = 300 if quick else 200_000
    for live in (10,) if quick else (100, 1000, 10_000):
        ours, peers = both(_scraper(live, removed), _scraper(live, 0))
        work = f"scrape of {live:,} series after {removed:,} removals"
        yield Row(work, "no removals", "ms", ours, peers, Target(3, 1.2, at_most=True))

    few = 20 if quick else 750
    ours, peers = both(partial(_definition_us, 4 * few), partial(_definition_us, few))
    work = f"each of {4 * few:,} definitions of one name"
    yield Row(work, f"each of {few:,}", "us", ours, peers, Target(2, 1.25, at_most=True))
