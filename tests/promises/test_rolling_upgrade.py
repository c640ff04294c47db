"""Workers of release 1.0, really built, beside today's."""

import pickle

import pytest
from pool_tools import totals
from released import worker_of

import scalable_counters as sc

pytestmark = pytest.mark.services


@pytest.fixture
def old(tmp_path):
    with worker_of("1.0", tmp_path) as evaluate:
        yield evaluate


def test_an_old_worker_goes_on_while_a_new_one_adds_every_kind(old, tmp_path):
    old("(pool := sc.Pool(path='pool'))")
    old("(hits := pool.family('hits', ['n'], sc.Exact(), help='Old'))")
    work = "lambda: [hits.labels(n % 3000).inc() for n in range(30_000)]"
    old(f"(thread := threading.Thread(target={work})).start()")

    pool, new = sc.Pool(path=tmp_path / "pool", redefine=True), {}
    hits = pool.family("hits", ["n"], help="New")
    for n in range(3000):
        hits.labels(n).inc()
        pool.family("hits", ["n", "status"]).labels(n % 10, 200).inc()
        pool.family("cost", ["n"], sc.Real()).labels(n % 10).inc(0.5)
        pool.family("packets", ["n"], sc.PerCPU()).labels(n % 10).inc()
        pool.gauge("busy", ["n"], combine="sum").labels(n % 10).inc()
        pool.histogram("seconds", ["n"]).labels(n % 10).observe(1)
        new |= {("hits", str(n % 10), "200"): 300, ("cost", str(n % 10)): 150}
        new |= {(name, str(n % 10)): 300 for name in ("packets", "busy", "seconds")}
    pool.counter("plain").inc(2)
    pool.array("cells", 5, sc.Exact(8)).inc(1)
    pool.array("cells", 999, sc.Exact(8)).inc(1)
    old("thread.join()")
    old("pool.counter('plain').inc()")

    shared = {("hits", str(n)): 11 for n in range(3000)} | {("plain",): 3}
    assert old("totals(pool)") == old("totals(sc.Pool(path='pool'))") == shared
    assert old("int(pool.array('cells', 5, sc.Exact(8)).sum())") == 1
    assert totals(sc.Pool(path=tmp_path / "pool", readonly=True)) == shared | new
    assert pool.snapshot()[0].help == "New"


def test_each_release_sees_the_others_removals_resets_and_pickles(old, tmp_path):
    old("(f := sc.Pool(path='pool').family('f', ['a'], sc.Exact())).labels(1).inc(5)")
    pool = sc.Pool(path=tmp_path / "pool")
    family = pool.family("f", ["a"])
    assert family.labels(1).reset().value == 5
    assert old("f.labels(1).inc(2) or f.labels(1).reset().value") == 2
    sent = old("{0: pickle.dumps(f.labels(1))}")[0]
    assert pickle.loads(sent).address == family.labels(1).address
    assert pool._samples(lifetime=True)[0].reading.value == 7
    old("f.remove(1)")
    family.labels(1).inc()
    assert old("f.labels(1).value") == 1
    family.clear()
    old("f.labels(1).inc(3)")
    assert old("totals(sc.Pool(path='pool'))") == totals(pool) == {("f", "1"): 3}
    pool.remove("f")
    assert old("totals(sc.Pool(path='pool'))") == {}
    old("sc.Pool(path='pool').family('f', ['a'], sc.Exact()).labels(1).inc()")
    family.labels(1).inc()
    assert totals(pool) == {("f", "1"): 2}


def test_release_1_0_refuses_a_new_file_as_newer(old, tmp_path):
    sc.Pool(path=tmp_path / "pool").counter("hits").inc()
    before = (tmp_path / "pool").read_bytes()
    assert "newer than this release" in old("sc.Pool(path='pool')", fails=True)
    assert (tmp_path / "pool").read_bytes() == before
