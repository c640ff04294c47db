"""The protobuf page, as Prometheus's own metrics.proto reads it, and as a real server does."""

import ast
import math
import re
import shutil
import subprocess
import sys
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from programs import TIMEOUT, run_python
from prometheus_client.parser import text_string_to_metric_families
from servers import prometheus, running, wait_for

import scalable_counters as sc
from scalable_counters.prometheus import render

PROTOBUF = "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily"
PROTOBUF += ";encoding=delimited"
OPENMETRICS = "application/openmetrics-text;version=1.0.0"
# Debian's golang-github-prometheus-client-model-dev has it.
PROTO_FOLDER = Path("/usr/share/gocode/src/github.com/prometheus/client_model/io/prometheus/client")


def protoc(action, message):
    if shutil.which("protoc") is None or not PROTO_FOLDER.exists():
        pytest.skip("protoc or Prometheus's metrics.proto is not installed")
    words = ["protoc", f"--{action}=io.prometheus.client.MetricFamily", f"-I{PROTO_FOLDER}"]
    return subprocess.check_output([*words, "metrics.proto"], input=message, timeout=TIMEOUT)


def messages_of(page):
    while page:
        end = next(at for at, byte in enumerate(page) if byte < 0x80) + 1
        size = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(page[:end]))
        assert end + size <= len(page)
        yield page[end : end + size]
        page = page[end + size :]


def fields_of(lines):
    """Reads protoc's text into a dict, with a list of values for each field."""
    fields = {}
    for line in lines:
        name, _, text = line.strip().partition(" ")
        if name == "}":
            break
        assert not name[0].isdigit(), "metrics.proto has no such field"
        if text == "{":
            value = fields_of(lines)
        elif text.startswith('"'):
            value = ast.literal_eval(f"b{text}").decode()
        else:
            value = text if text.isupper() else int(text) if text.isdigit() else float(text)
        fields.setdefault(name.removesuffix(":"), []).append(value)
    return fields


def families_of(pool, accept=PROTOBUF):
    families = {}
    for message in messages_of(render(pool, accept, native_histograms=True)[0]):
        text = protoc("decode", message)
        assert len(protoc("encode", text)) == len(message), "the encoding is not the shortest"
        family = fields_of(iter(text.decode().splitlines()))
        families[family["name"][0]] = family
    return families


def samples_of(family):
    """Yields the samples that the text format has for the family."""
    [name], [type] = family["name"], family["type"]
    for metric in family["metric"]:
        labels = {(pair["name"][0], pair["value"][0]) for pair in metric.get("label", [])}
        [fields] = metric[type.lower()]
        if "value" in fields:
            yield name, labels, fields["value"][0]
            continue
        for bucket in fields.get("bucket", []):
            bound, total = bucket["upper_bound"][0], bucket["cumulative_count"][0]
            yield f"{name}_bucket", {*labels, ("le", bound)}, total
        if type == "HISTOGRAM":
            yield f"{name}_bucket", {*labels, ("le", math.inf)}, fields["sample_count"][0]
        yield f"{name}_count", labels, fields["sample_count"][0]
        yield f"{name}_sum", labels, fields["sample_sum"][0]


def check_agrees_with_text(pool):
    families = families_of(pool)
    expected = [
        (name, {(key, float(text) if key == "le" else text) for key, text in labels.items()}, value)
        for family in text_string_to_metric_families(render(pool)[0].decode())
        for name, labels, value, *_ in family.samples
    ]
    assert [sample for family in families.values() for sample in samples_of(family)] == expected
    return families


def test_every_kind_has_the_samples_of_the_text_format():
    pool = sc.Pool(redefine=True)
    for value in "", 'a"\\\nb', "日本語", "\ud800\ufffdd800", "long" * 250:
        pool.family("jobs", ["z", "a"], help='Jobs "done".').labels(value, 1).inc(2**40)
        pool.gauge("level", ["a"], combine="each").labels(value).set(-0.5)
        pool.histogram("wait", ["a"], buckets=[-1, 2]).labels(value).observe(1)
        pool.histogram("size", ["a"], buckets=sc.Exponential()).labels(value).observe(3)
    pool.counter("rough", scheme=sc.Morris()).inc(10**4)
    pool.counter("full", scheme=sc.Exact(8)).inc(1000)
    pool.family("childless", ["a"])
    # These are added to the older definitions' series, in Python.
    pool.family("jobs", ["z", "a", "b"]).labels("\ud800\ufffdd800", 1, "").inc()
    pool.histogram("size", ["a", "b"], buckets=sc.Exponential()).labels("", "").observe(3)
    pool.family("limited", ["a"], max_series=1).labels(1)
    with pytest.warns(RuntimeWarning):
        pool.family("limited", ["a"]).labels(2)
    families = check_agrees_with_text(pool)
    assert families["jobs_total"]["help"] == ['Jobs "done".']
    assert {"rough_stddev", "full_saturated", "scalable_counters_overflow_series"} < set(families)
    assert native_buckets(families["size"]["metric"][0]["histogram"][0]) == {13: 2}
    assert "schema" not in families["wait"]["metric"][0]["histogram"][0]


def test_so_has_every_type_of_prometheus_client(tmp_path):
    code = """
        import sys, prometheus_client as client, scalable_counters as sc
        sc.prometheus.install(sc.Pool(path=sys.argv[1]))
        client.Counter("counter", "").inc()
        client.Summary("summary", "", ["a"]).labels(1).observe(2)
        client.Histogram("histogram", "").observe(2)
        client.Enum("enum", "", states=["up", "down"])
        client.Info("build", "").info({"version": "1"})
        if hasattr(client, "validation"):
            client.Gauge("a.b", "", ["c.d"], multiprocess_mode="sum").labels(1).set(1)
    """
    run_python(code, tmp_path / "pool")
    pool = sc.Pool(path=tmp_path / "pool")
    if "a.b" in families_of(pool, f"{PROTOBUF};escaping=allow-utf-8"):
        assert list(samples_of(families_of(pool)["a_b"])) == [("a_b", {("c_d", "1")}, 1)]
        pool.remove("a.b")
    types = {name: family["type"][0] for name, family in check_agrees_with_text(pool).items()}
    assert (types["summary"], types["enum"], types["build_info"]) == ("SUMMARY", "GAUGE", "GAUGE")


def native_buckets(histogram):
    """Returns the count at each index."""
    indexes, index = [], 0
    for span in histogram.get("positive_span", []):
        index += span["offset"][0]
        indexes += range(int(index), int(index := index + span["length"][0]))
    return dict(zip(indexes, accumulate(histogram.get("positive_delta", [])), strict=True))


# The scales -4, 0, 3, 8, 9 and 20, each with a range that fits.
BUCKETS = [
    (sc.Exponential(0.99999, low=1e-30, high=1e30), -4),
    (sc.Exponential(0.34, low=1e-3, high=1e3), 0),
    (sc.Exponential(0.05, low=1e-3, high=1e3), 3),
    (sc.Exponential(0.0014, low=0.25, high=4), 8),
    (sc.Exponential(0.0007, low=0.25, high=4), 8),
    (sc.Exponential(3.4e-7, low=0.999, high=1.001), 8),
]


@pytest.mark.parametrize(("buckets", "schema"), BUCKETS)
def test_each_value_is_in_the_native_bucket_that_prometheus_defines(buckets, schema):
    pool = sc.Pool()
    family = pool.histogram("x", ["case"], buckets=buckets)
    logarithms = np.random.default_rng(1).uniform(*np.log2([buckets.low, buckets.high]), 200)
    family.labels("spread").observe_many(2**logarithms)
    family.labels("empty")
    family.labels("outside").observe_many([0, 0, -1, 1e200])
    [metrics] = [family["metric"] for family in families_of(pool).values()]
    spread, empty, outside = (metric["histogram"][0] for metric in metrics)

    indexes, counts = np.unique(np.ceil(logarithms * 2.0**schema), return_counts=True)
    assert (spread["schema"], spread["zero_count"]) == ([schema], [0])
    assert native_buckets(spread) == dict(zip(indexes, counts, strict=True))
    bounds = family.labels("empty").read().bounds
    assert (native_buckets(empty), empty["zero_threshold"]) == ({}, [bounds[0]])
    just_above = math.floor(math.log2(bounds[-2]) * 2.0**schema + 1e-6) + 1
    assert (outside["zero_count"], native_buckets(outside)) == ([3], {just_above: 1})


def test_a_name_that_also_has_listed_buckets_stays_classic():
    pool = sc.Pool(redefine=True)
    pool.histogram("x", ["a"], buckets=[1]).labels(1).observe(1)
    pool.histogram("x", ["b"], buckets=sc.Exponential()).labels(1).observe(1)
    metrics = check_agrees_with_text(pool)["x"]["metric"]
    assert ["schema" in metric["histogram"][0] for metric in metrics] == [False, False]


@pytest.mark.parametrize(
    ("accept", "is_protobuf"),
    [
        (f"{PROTOBUF},{OPENMETRICS};q=0.8,*/*;q=0.1", True),
        (f"{OPENMETRICS};q=0.5, {PROTOBUF.replace(';', '; ')}; q=0.6", True),
        (f"application/json,{PROTOBUF};q=0.1", True),
        (f"{PROTOBUF};q=0.5,{OPENMETRICS};q=0.6", False),
        (f"{OPENMETRICS},{PROTOBUF}", False),
        (f"{PROTOBUF};q=0", False),
        (f"{PROTOBUF};q=high", False),
        (PROTOBUF.replace("delimited", "text"), False),
    ],
)
def test_protobuf_needs_both_the_option_and_the_scrapers_preference(accept, is_protobuf):
    pool = sc.Pool()
    content_type = render(pool, accept, native_histograms=True)[1]
    assert (content_type.replace(" ", "") == PROTOBUF) == is_protobuf
    assert "protobuf" not in render(pool, accept)[1]


@pytest.mark.services
def test_prometheus_finds_quantiles_to_the_histograms_accuracy(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    values = np.random.default_rng(1).normal(1.1, 0.02, 10_000)
    usual = pool.histogram("usual", ["case"], buckets=sc.Exponential(high=1000))
    usual.labels("empty")
    usual.labels("narrow").observe_many(values)
    usual.labels("zeros").observe_many([0] * 6 + [5] * 4)
    usual.labels("overflow").observe_many([1, 1e9, 1e9])
    fine = {"scale_9": BUCKETS[4][0], "scale_20": sc.Exponential(3.4e-7, low=1.099, high=1.101)}
    near = np.clip(values, 1.0991, 1.1009)
    for name, buckets in fine.items():
        pool.histogram(name, buckets=buckets).observe_many(near)
    pool.histogram("listed", buckets=[1, 2]).observe(1.5)
    pool.family("jobs", ["queue"]).labels('"é"').inc(3)

    serve = [sys.executable, "-m", "scalable_counters", "serve", tmp_path / "pool", "--port=0"]
    jobs = {"all": {}, "filtered": {"params": {"name[]": ["jobs_total"]}}}
    with running(*serve, "--native-histograms", stdout=subprocess.PIPE, text=True) as server:
        target = re.search(r"//(.*)/", server.stdout.readline())[1]
        with prometheus(tmp_path, target, jobs, "--enable-feature=native-histograms") as query:
            wait_for(query, "sum(up)", 2)
            assert query("""jobs_total{queue='"é"'}""") == [3, 3]
            assert query("histogram_quantile(0.5, listed_bucket)") == [1.5]
            assert query("usual_bucket") == []
            assert query("histogram_count(usual{case='empty'})") == [0]
            assert query("histogram_sum(usual{case='zeros'})") == [20]

            def quantile(q, series):
                [found] = query(f"histogram_quantile({q}, {series})")
                return found

            # Prometheus interpolates in a bucket, so it may be off by the width of one.
            width = 2 ** (1 / 8) - 1
            for q in 0.1, 0.5, 0.9, 0.99:
                found = quantile(q, "usual{case='narrow'}")
                assert found == pytest.approx(np.quantile(values, q), rel=width)
                for name in fine:
                    assert quantile(q, name) == pytest.approx(np.quantile(near, q), rel=0.0028)
            assert math.isnan(quantile(0.5, "usual{case='empty'}"))
            assert 0 <= quantile(0.5, "usual{case='zeros'}") < sc.Exponential().low
            assert quantile(0.9, "usual{case='zeros'}") == pytest.approx(5, rel=width)
            assert 1000 < quantile(0.9, "usual{case='overflow'}") < 1000 * (1 + width) ** 2
