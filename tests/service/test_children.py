"""A labelled metric's children under `install`: their labels, and their return after a removal."""

import itertools

import pytest
from pool_tools import in_child
from prometheus_client import Counter, Gauge
from scrapes import series
from services import page_of

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def shown(pool, name):
    return [(each.labels, each.reading.value) for each in pool.snapshot() if each.name == name]


# A pool keeps label names sorted. With three or more, the permutation that sorts them can differ
# from its inverse, so using the wrong one of the two shows only here.
@pytest.mark.parametrize("names", list(itertools.permutations("abc")), ids="".join)
def test_each_value_stays_with_its_label(pool, registry, names):
    counter = Counter("hits", "", names, registry=registry)
    labels = {name: name.upper() for name in names}
    child = counter.labels(*labels.values())
    child.inc()
    counter.labels(**dict(reversed(labels.items()))).inc(2)
    assert child._labelvalues == tuple(labels.values())
    assert shown(pool, "hits") == [(labels, 3)]
    assert page_of(registry)[series("hits_total", **labels)] == 3
    counter.remove(*labels.values())
    assert shown(pool, "hits") == []


@pytest.mark.parametrize("mode", ["livesum", "liveall", "all"])
def test_a_gauge_that_another_worker_removed_is_shown_once_it_is_asked_for(pool, registry, mode):
    gauge = Gauge("busy", "", ["route"], registry=registry, multiprocess_mode=mode)
    gauge.labels("/").set(5)
    in_child(gauge.remove, "/")
    assert shown(pool, "busy") == []
    gauge.labels("/")
    assert [value for _, value in shown(pool, "busy")] == [0]
