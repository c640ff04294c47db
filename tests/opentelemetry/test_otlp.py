"""The real OTLP exporter, and a receiver on loopback that decodes what it sends."""

import http.server
import math
import os
import queue
import random
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from opentelemetry.sdk.metrics import MeterProvider, export, view
from programs import TIMEOUT

import scalable_counters as sc
from scalable_counters.opentelemetry import PoolProducer

pytestmark = pytest.mark.services


def require_producers():
    if not hasattr(export, "MetricProducer"):
        pytest.skip("needs opentelemetry-sdk 1.46")


@pytest.fixture
def receiver(monkeypatch):
    """Yields the receiver's URL, and a queue of each export's resource attributes and metrics."""
    from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    exports = queue.Queue()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(size := int(self.headers["Content-Length"]))
            if len(body) < size:  # its sender was killed
                return
            request = metrics_service_pb2.ExportMetricsServiceRequest.FromString(body)
            for each in request.resource_metrics:
                numbers = {pair.key: pair.value.int_value for pair in each.resource.attributes}
                scopes = each.scope_metrics
                exports.put((numbers, {one.name: one for scope in scopes for one in scope.metrics}))
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/v1/metrics", exports
        server.shutdown()


def points_of(exports, count, dead):
    """Returns the next `count` reports of `events` from live processes, each with its sender."""
    while count:
        resource, metrics = exports.get(timeout=TIMEOUT)
        if "events" in metrics and resource["sender"] not in dead:
            [point] = metrics["events"].sum.data_points
            yield resource["sender"], point
            count -= 1


@pytest.mark.parametrize("way", ["observe", "producer-before-fork", "producer-in-each"])
def test_four_workers_send_each_event_once_also_after_the_reporter_is_killed(
    receiver, way, tmp_path
):
    if way != "observe":
        require_producers()
    url, exports = receiver
    pool = sc.Pool(path=tmp_path / "pool")
    script = Path(__file__).with_name("otlp_workers.py")
    command = [sys.executable, script, url, way, tmp_path / "pool"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
        processes = {int(service.stdout.readline()) for _ in range(5)}
        while not exports.empty():  # from before they had all counted
            exports.get()
        dead, starts = set(), set()
        for total in 400, 401, 402:
            senders, points = zip(*points_of(exports, 8, dead), strict=True)
            [reporter] = set(senders)
            assert reporter in processes
            assert (max(each.as_int for each in points), points[-1].as_int) == (total, total)
            starts |= {each.start_time_unix_nano for each in points}
            os.kill(reporter, signal.SIGKILL)
            dead.add(reporter)
            pool.counter("events").inc()
    assert way == "observe" or len(starts) == 1


def exported(receiver, fill, producers=(), views=()):
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter

    url, exports = receiver
    reader = export.PeriodicExportingMetricReader(
        OTLPMetricExporter(url), math.inf, metric_producers=producers
    )
    provider = MeterProvider([reader], views=views, shutdown_on_exit=False)
    fill(provider.get_meter("theirs"))
    provider.force_flush()
    provider.shutdown()
    return exports.get(timeout=TIMEOUT)[1]


def buckets_of(point):
    counts = enumerate(point.positive.bucket_counts, point.positive.offset)
    return {index: count for index, count in counts if count}


@pytest.mark.parametrize("error", [0.7, 0.4, 0.05, 0.002])
def test_an_exponential_has_the_buckets_that_the_sdk_gives(receiver, error):
    require_producers()
    pool, generator = sc.Pool(), random.Random(1)
    values = [10 ** generator.uniform(-6, 6) for _ in range(2000)]
    values += [0.0, 1e-6, 1e6, *(2.0**exponent for exponent in range(-19, 20))]
    pool.histogram("x", buckets=sc.Exponential(error)).observe_many(values)
    [ours] = exported(receiver, id, [PoolProducer(pool)])["x"].exponential_histogram.data_points

    def record(meter):
        histogram = meter.create_histogram("x")
        for value in values:
            histogram.record(value)

    aggregation = view.ExponentialBucketHistogramAggregation(16384, max_scale=ours.scale)
    views = [view.View(instrument_name="x", aggregation=aggregation)]
    [theirs] = exported(receiver, record, views=views)["x"].exponential_histogram.data_points
    assert (ours.scale, ours.count, ours.zero_count) == (theirs.scale, theirs.count, 1)
    assert buckets_of(ours) == buckets_of(theirs)
    assert ours.sum == pytest.approx(theirs.sum, rel=1e-12)


def test_every_kind_survives_the_wire(receiver):
    require_producers()
    pool = sc.Pool()
    pool.family("jobs", ["v"], sc.Exact(), help="\udc80").labels("\udc80").inc(2**64 - 1)
    pool.gauge("level").set(-math.inf)
    pool.histogram("listed", buckets=[1]).observe(2)
    pool.histogram("empty")
    found = exported(receiver, id, [PoolProducer(pool)])
    assert found["jobs"].sum.data_points[0].as_double == 2.0**64
    assert found["level"].gauge.data_points[0].as_double == -math.inf
    [listed] = found["listed"].histogram.data_points
    assert (listed.explicit_bounds, listed.bucket_counts) == ([1], [0, 1])
    assert not listed.HasField("min")
    assert found["empty"].exponential_histogram.data_points[0].count == 0
