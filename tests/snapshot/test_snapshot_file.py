"""Saved snapshots: nothing is lost, and a bad file gets a clear error."""

import contextlib
import json
import math
import os
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs import ROOT

import scalable_counters as sc
from scalable_counters._snapshot import file

FIXTURE = ROOT / "tests" / "data" / "snapshot-v1.json"
INF = math.inf


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def reloaded(snapshot, path):
    snapshot.save(path)
    return sc.Snapshot.load(path)


def filled_pool():
    pool = sc.Pool()
    requests = pool.family("requests", ["route", "статус"], sc.Exact(), help="Requests.")
    requests.labels("/a", 200).inc(2**60 + 1)
    requests.labels('",{"labels":\n', "\ud83d" + "\ude00").inc(3)
    pool.counter("rough", sc.Morris(1.3)).inc(1000)
    pool.counter("full", sc.Exact(bits=8)).inc(300)
    pool.counter("dollars", sc.Real()).inc(0.1)
    pool.gauge("peak", combine="max").set(-INF)
    pool.gauge("level").set(1.5)
    pool.histogram("seconds", buckets=sc.Exponential(0.4, 1, 8)).observe_many([1, 3, 3])
    pool.histogram("sizes", buckets=[-INF, 1]).observe_many([INF, -INF])
    return pool


def test_a_loaded_snapshot_is_the_same_in_every_way(path):
    pool = filled_pool()
    saved = pool.snapshot()
    loaded = reloaded(saved, path)
    assert (type(loaded), loaded, loaded.table()) == (sc.Snapshot, saved, saved.table())
    assert repr(loaded.records()) == repr(saved.records())
    assert loaded.reading("rough").interval() == saved.reading("rough").interval()
    pool.counter("dollars").reset()
    pool.counter("dollars").inc(5)
    assert pool.snapshot().since(loaded) == pool.snapshot().since(saved)
    assert pool.snapshot().since(loaded).reading("dollars").value == 5
    for derived in saved.total(), saved.since(loaded), saved.top(), sc.Snapshot():
        assert reloaded(derived, path) == derived


@pytest.mark.parametrize("amount", [INF, math.nan])
def test_a_counter_that_is_not_finite_comes_back(path, amount):
    """prometheus_client lets a program add these, though `inc` and `Reading` refuse them."""
    reading = sc.Reading._make(float(repr(amount)), 0.0, False, amount == INF, 1.0)
    snapshot = sc.Snapshot([sc.Sample("x", {}, "", reading)])
    assert reloaded(snapshot, path) == snapshot


texts = st.text(st.characters() | st.sampled_from('\ud83d\ude00"\\'), max_size=4)
readings = st.builds(
    sc.Reading,
    st.integers(0, 2**70) | st.floats(0, 1e308),
    st.floats(0),
    st.booleans(),
    st.booleans(),
)


@given(st.lists(st.builds(sc.Sample, texts, st.dictionaries(texts, texts), texts, readings)))
def test_any_samples_come_back(tmp_path_factory, samples):
    loaded = reloaded(sc.Snapshot(samples), tmp_path_factory.getbasetemp() / "any.json")
    assert repr(loaded) == repr(samples)
    assert [repr(each.reading.interval()) for each in loaded] == [
        repr(each.reading.interval()) for each in samples
    ]


def test_many_series_take_a_line_each(path):
    family = sc.Pool().family("x", ["n"])
    for number in range(2500):
        family.labels(number).inc(number)
    assert reloaded(family.snapshot(), path) == family.snapshot()
    assert len(path.read_text().splitlines()) == 2503


def test_the_file_of_version_1_still_loads():
    loaded, made = sc.Snapshot.load(FIXTURE), filled_pool().snapshot()
    assert loaded.select("[!r]*") + loaded.select("requests") == (
        made.select("[!r]*") + made.select("requests")
    )
    assert loaded.reading("rough").interval() == pytest.approx((115.2552, 3071.3512))
    other = sc.Pool()
    other.gauge("peak", combine="max").set(-3)
    assert sc.Snapshot.merge([other.snapshot(), loaded]).reading("peak").value == -3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encoding_spacing_and_the_order_of_keys_do_not_matter(path, encoding, line_end):
    text = json.dumps(json.loads(FIXTURE.read_text()), indent="\t", sort_keys=True)
    text = text.replace(json.dumps("статус"), '"статус"')
    path.write_bytes(f"\n {text}\n\n".replace("\n", line_end).encode(encoding))
    assert sc.Snapshot.load(path) == sc.Snapshot.load(FIXTURE)


def edited(old, new):
    assert old in FIXTURE.read_bytes()
    return FIXTURE.read_bytes().replace(old, new, 1)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (lambda: b"", "it is empty"),
        (lambda: b"dear diary\n", "not a snapshot file"),
        (lambda: b'[{"name": "what show --json prints"}]', "not a snapshot file"),
        (lambda: b'{"name": "package"}', "not a snapshot file"),
        (lambda: b'{"about": "scalable-counters snapshot"}', "not a snapshot file"),
        (lambda: (ROOT / "tests/data/pool-v2").read_bytes(), "not a snapshot file"),
        (lambda: FIXTURE.read_bytes()[:-9], "cut short"),
        (lambda: FIXTURE.read_bytes() * 2, "Extra data"),
        (lambda: edited(b"Requests", b"\xff"), "not valid utf-8"),
        (lambda: edited(b'"version":1', b'"version":2'), "version 2, which is newer"),
        (lambda: edited(b'"version":1', b'"version":true'), "version must be a whole number"),
        (lambda: edited(b'"version":1', b'"version":0'), "version must be at least 1"),
        (lambda: edited(b'"metrics":', b'"metrics":' + b"[" * 10**6), "nested too deeply"),
        (lambda: edited(b'"value":3', b'"value":-3'), "metric 1, after 1 series: value must be"),
        (lambda: edited(b'"value":3', b'"value":"3"'), "value must be a number"),
        (lambda: edited(b'"value":3', b'"value":' + b"9" * 400), "value must be a number"),
        (lambda: edited(b'"value":3', b'"value":' + b"9" * 10**6), "damaged"),
        (lambda: edited(b'"value":3', b'"value":1e999'), "value must be a number"),
        (lambda: edited(b'"value":3', b'"value":NaN'), "value must be a number"),
        (lambda: edited(b'"value":3', b'"value":"nan"'), "exact"),
        (lambda: edited(b'"stddev":0.0', b'"stddev":"nan"'), "stddev must be"),
        (lambda: edited(b'"gap":1.0,', b""), "'gap' is missing"),
        (lambda: edited(b'"/a",', b""), "1 labels for 2 label_names"),
        (lambda: edited(b'"route",', b'"route","route",'), "a name twice"),
        (lambda: edited(b'"gauge"', b'"meter"'), "kind must be one of counter"),
        (lambda: edited(b'"max"', b'"mean"'), "combine must be"),
        (lambda: edited(b'["-inf",1.0,', b"[2.0,1.0,"), "bounds must rise"),
        (lambda: edited(b'"counts":[', b'"counts":[0,'), "counts for"),
        (lambda: edited(b'"counts":[0', b'"counts":[-1'), "each of counts"),
        (lambda: edited(b'"counts":[0', b'"counts":[%d' % 2**64), "total less than"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(path, contents, cause):
    path.write_bytes(contents())
    with pytest.raises(ValueError, match=f"saved.json' cannot be loaded as a Snapshot: .*{cause}"):
        sc.Snapshot.load(path)


def test_a_huge_file_or_a_fifo_is_refused_without_being_read(path):
    with pytest.raises(FileNotFoundError):
        sc.Snapshot.load(path)
    os.mkfifo(path)
    with pytest.raises(ValueError, match="not a regular file"):
        sc.Snapshot.load(path)
    path.unlink()
    path.write_bytes(FIXTURE.read_bytes())
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ValueError, match="the limit is 1,073,741,824"):
        sc.Snapshot.load(path)


def test_a_save_that_fails_leaves_the_old_file(path, monkeypatch):
    snapshot = filled_pool().snapshot()
    snapshot.save(path)
    with pytest.raises(TypeError, match="must be a str, got int"):
        sc.Snapshot([*snapshot, snapshot[0]._replace(labels={"n": 1})]).save(path)
    with monkeypatch.context() as patch:
        patch.setattr(file, "_MAX_BYTES", 500)
        with pytest.raises(ValueError, match="at most 500 bytes"):
            snapshot.save(path)
    assert (sc.Snapshot.load(path), list(path.parent.iterdir())) == (snapshot, [path])


ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 0.5, 2**64, 10**308, -(10**308), 1e308, 5e-324, INF, math.nan),
    *("", "inf", "-inf", "nan", "gauge", "histogram", "max", "\udc80", [], [[]], ["a", "b"], {}),
]


def containers_in(value):
    if isinstance(value, dict | list) and value:
        yield value
        for child in value.values() if isinstance(value, dict) else value:
            yield from containers_in(child)


def with_values_changed(generator):
    document = json.loads(FIXTURE.read_text())
    for container in generator.sample(list(containers_in(document)), generator.randint(1, 2)):
        key = generator.choice(
            list(container) if isinstance(container, dict) else range(len(container))
        )
        if generator.random() < 0.1:
            del container[key]
        else:
            container[key] = generator.choice(ODD_VALUES)
    return json.dumps(document).encode()


def with_bytes_changed(generator):
    data = bytearray(FIXTURE.read_bytes())
    for _ in range(generator.randint(1, 2)):
        at, source = generator.randrange(len(data)), generator.randrange(len(data))
        piece = generator.choice([generator.randbytes(1), data[source : source + 9], b"9", b""])
        data[at : at + generator.choice([0, 1, len(piece)])] = piece
    return data


@pytest.mark.parametrize("mutate", [with_values_changed, with_bytes_changed])
def test_a_mutated_file_is_refused_or_gives_a_snapshot_that_works(path, mutate):
    """Set SC_FUZZ_ROUNDS for a longer run."""
    generator, original, loaded = random.Random(1), sc.Snapshot.load(FIXTURE), 0
    rounds = int(os.environ.get("SC_FUZZ_ROUNDS", 1500))
    for _ in range(rounds):
        path.write_bytes(mutate(generator))
        try:
            snapshot = sc.Snapshot.load(path)
        except ValueError:
            continue
        loaded += 1
        results = [snapshot.top(99), snapshot.since(original), original.since(snapshot)]
        with contextlib.suppress(ValueError):  # a kind or the buckets may have changed
            results += [sc.Snapshot.merge([snapshot, snapshot, original]).total()]
        for result in results:
            assert result.table().replace("\n", "").isprintable()
            assert result._repr_html_().count("<tr><td") == len(result)
            assert len(result.records()) == len(result)
            for sample in result:
                if sample.kind == "counter" and math.isfinite(sample.reading.value):
                    low, high = sample.reading.interval()
                    assert low <= high
        path.write_text("".join(file._pieces(snapshot)))  # as `save` does, without its fsync
        assert repr(sc.Snapshot.load(path)) == repr(snapshot)
    assert 0.03 * rounds < loaded < 0.7 * rounds
