"""cloudpickle, which Dask, Spark and Ray use, refers to what is in a pool as pickle does."""

import cloudpickle
import pytest
from programs import run_python

import scalable_counters as sc


@pytest.mark.parametrize("has_file", [False, True])
def test_a_closure_counts_in_the_pool_from_another_process(has_file, tmp_path):
    pool = sc.Pool(path=tmp_path / "pool" if has_file else None)
    counter, family = pool.counter("c"), pool.family("f", ["a"])
    gauge, histogram = pool.gauge("g"), pool.histogram("h", ["a"]).labels(1)
    array = pool.array("array", 3, sc.Exact(8))

    def work():
        counter.inc()
        pool.counter("c").inc()
        family.labels("x").inc(3)
        gauge.set(4)
        histogram.observe(5)
        array.inc(1, 6)

    code = "import pickle, sys; pickle.loads(bytes.fromhex(sys.argv[1]))()"
    run_python(code, cloudpickle.dumps(work).hex())
    found = counter.value, family.labels("x").value, gauge.value, histogram.read().sum, array[1]
    assert found == (2, 3, 4, 5, 6)


def test_no_pickle_carries_code():
    pool = sc.Pool()
    things = [pool, pool.counter("c"), pool.family("f", ["a"]), pool.array("a", 3, sc.Morris())]
    for thing in [*things, sc.CounterArray(3, sc.Morris()), sc.Exponential()]:
        assert b"cloudpickle" not in cloudpickle.dumps(thing), thing
