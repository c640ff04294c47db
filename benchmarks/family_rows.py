"""The cost of `labels` for each type of value, new and cached, and of series that come and go."""

import contextlib
import enum
import http
import itertools
import subprocess
import sys
import threading
import timeit
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rows import Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention import _machine
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["labels", "labels-free-threaded"]

LABEL_NAMES = ["route", "status"]


class Colour(enum.Enum):
    RED = 1


class StrSubclass(str):
    __slots__ = ()


class Custom:
    def __str__(self) -> str:
        return "custom"


VALUES = {
    '"200"': "200",
    "200": 200,
    "an enum": Colour.RED,
    "HTTPStatus.OK": http.HTTPStatus.OK,
    "True": True,
    "None": None,
    "10**12": 10**12,
    "0.5": 0.5,
    "a UUID": uuid.UUID(int=2**127 + 12345),
    "a str subclass": StrSubclass("200"),
    "an object with __str__": Custom(),
}

CHURN = """
import scalable_counters as sc, sys

def own_kib():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "RssAnon" in line)

family = sc.Pool().family("f", ["a", "b"])
before = own_kib()
for number in range(int(sys.argv[1])):
    family.labels(f"user {number}", "x").inc()
    family.remove(f"user {number}", "x")
print(own_kib() - before)
"""


def _ours() -> Any:
    return sc.Pool().family("requests_total", LABEL_NAMES)


def total_of(family: Any) -> float:
    if isinstance(family, sc.Family):
        return float(sum(series.value for _, series in family.items()))
    return float(sum(s.value for s in family.collect()[0].samples if s.name.endswith("_total")))


def _ns_per_call(make: Callable[[], Any], call: str, value: object, calls: int) -> float:
    family = make()
    timer = timeit.Timer(f"family.{call}.inc()", globals={"family": family, "value": value})
    timer.timeit(1)
    seconds = timer.timeit(calls)
    if total_of(family) != calls + 1:
        raise RuntimeError(f"{call} lost counts")
    return 1e9 * seconds / calls


def _first_us(make: Callable[[], Any], routes: list[str]) -> float:
    family = make()
    seconds = seconds_for(lambda: [family.labels(route, "200") for route in routes])
    for route in routes:
        family.labels(route, "200").inc()
    if total_of(family) != len(routes):
        raise RuntimeError("some series were not made")
    return 1e6 * seconds / len(routes)


@contextlib.contextmanager
def peer_families(multiprocess: bool) -> Iterator[Callable[[], Any]]:
    names = (f"requests_{number}_total" for number in itertools.count())
    with memory_folder() as folder, prometheus_mode(folder if multiprocess else None) as client:
        yield lambda: client.Counter(next(names), "", LABEL_NAMES, registry=None)


def labels(quick: bool) -> Iterator[Row]:
    calls, repeats = (50, 2) if quick else (10_000, 7)
    work = {f'labels("/", {name})': ('labels("/", value)', value) for name, value in VALUES.items()}
    work['labels(route="/", status=200)'] = 'labels(route="/", status=value)', 200
    with peer_families(multiprocess=False) as theirs:
        for name, (call, value) in work.items():
            sides = {
                "ours": partial(_ns_per_call, _ours, call, value, 10 * calls),
                "theirs": partial(_ns_per_call, theirs, call, value, calls),
            }
            ours, peers = interleaved(sides, repeats).values()
            yield Row(f"{name}.inc()", "prometheus", "ns/event", ours, peers, Target(3, 10))

    routes = [f"/item/{number}" for number in range(calls // 2)]
    with peer_families(multiprocess=True) as theirs:
        firsts = {make: partial(_first_us, make, routes) for make in (_ours, theirs)}
        ours, peers = interleaved(firsts, repeats).values()
    yield Row(
        "a series' first labels", "prometheus, multiprocess", "us", ours, peers, Target(3, 10)
    )

    series = 300 if quick else 300_000
    kib = int(subprocess.check_output([sys.executable, "-c", CHURN, str(series)]))
    what = f"own memory after {series:,} series came and went"
    yield Row(what, "", "MiB", [kib / 1024], None, Target(24, at_most=True))


def _two_threads_ns(shared: bool, calls: int) -> float:
    """Each thread finds its family as a module's global."""
    families = [sc.Pool().family("requests_total", LABEL_NAMES) for _ in range(1 if shared else 2)]
    code = "def work(calls):\n  for _ in range(calls): family.labels('/cart', '200').inc()"
    modules: list[dict[str, Any]] = [{"family": family} for family in (families * 2)[:2]]
    for module in modules:
        exec(code, module)
    threads = [threading.Thread(target=module["work"], args=[calls]) for module in modules]
    steps = (threading.Thread.start, threading.Thread.join)
    seconds = seconds_for(lambda: [step(thread) for step in steps for thread in threads])
    readings = [family.labels("/cart", "200").read() for family in families]
    error = abs(sum(each.value for each in readings) - 2 * calls)
    if error > 6 * sum(each.stddev for each in readings):
        raise RuntimeError("labels lost counts")
    return 1e9 * seconds / (2 * calls)


def labels_free_threaded(quick: bool) -> Iterator[Row]:
    row = partial(
        Row, "labels(...).inc(), 2 threads", "a family each", "ns/event", target=Target(0.7, 1)
    )
    if _machine.gil_enabled() or _machine.core_count() < 2:
        yield row("needs two cores, and Python without the GIL")
        return
    calls = 1000 if quick else 3_000_000
    sides = {shared: partial(_two_threads_ns, shared, calls) for shared in (True, False)}
    yield row(*interleaved(sides, 2 if quick else 9).values())
