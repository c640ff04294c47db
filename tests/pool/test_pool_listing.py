"""`Family.get` and `Family.items`, which find series and never create one."""

import pytest
from pool_tools import in_child

import scalable_counters as sc


@pytest.fixture(params=["counter", "histogram", "gauge", "min", "each"])
def make_family(request):
    if request.param in ("min", "each"):
        return lambda pool: pool.gauge("f", ["route", "status"], combine=request.param)
    method = "family" if request.param == "counter" else request.param
    return lambda pool: getattr(pool, method)("f", ["route", "status"])


def test_they_see_what_any_process_creates_and_removes(make_family, new_path):
    pool = sc.Pool(path=new_path)
    family = make_family(pool)
    assert family.items() == []
    in_child(lambda: [family.labels(route, 200) for route in ("/b", "/a", "\0\udc80")])
    assert [values for values, _ in family.items()] == [
        (route, "200") for route in ("/b", "/a", "\0\udc80")
    ]
    for values, series in family.items():
        found = family.get(status=200, route=values[0])
        assert found.address == series.address == family.labels(*values).address
        assert type(found) is type(series) is type(family.labels(*values))

    in_child(family.remove, "/b", 200)
    used = pool.used_bytes
    assert [family.get(route, 200) for route in ("/b", "/new", "x" * 20_000)] == [None] * 3
    assert (len(family.items()), pool.used_bytes) == (2, used)
    pool.remove("f")
    assert (family.items(), family.get("/a", 200)) == ([], None)


def test_they_read_a_pool_that_is_open_read_only(new_path):
    sc.Pool(path=new_path).family("f", ["a"]).labels(1).inc(5)
    family = sc.Pool(path=new_path, readonly=True).family("f", ["a"])
    assert (family.get(1).value, family.get(2)) == (5, None)
    assert [(values, counter.value) for values, counter in family.items()] == [(("1",), 5)]


@pytest.mark.parametrize(("values", "named"), [((), {}), ((1, 2), {}), ((), {"b": 1})])
def test_values_that_do_not_match_the_labels_are_refused(values, named):
    with pytest.raises(ValueError, match=r"\['a'\]"):
        sc.Pool().family("f", ["a"]).get(*values, **named)
