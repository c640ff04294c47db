"""Forks four workers that count 100 events each and export over OTLP, and prints their ids.

Usage: otlp_workers.py URL (observe | producer-before-fork | producer-in-each) POOL
They all end when standard input does.
"""

import os
import sys

from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

import scalable_counters as sc
from scalable_counters.opentelemetry import PoolProducer, observe

url, way, path = sys.argv[1:]
pool = sc.Pool(path=path)


class SigningExporter(OTLPMetricExporter):
    def export(self, metrics_data, *arguments, **options):
        resource = metrics_data.resource_metrics[0].resource
        resource._attributes = {"sender": os.getpid()}
        return super().export(metrics_data, *arguments, **options)


def start():
    options = {} if way == "observe" else {"metric_producers": [PoolProducer(pool)]}
    reader = PeriodicExportingMetricReader(SigningExporter(url), 100, **options)
    provider = MeterProvider([reader], shutdown_on_exit=False)
    if way == "observe":
        observe(pool, provider.get_meter("shop"))
    return provider


provider = None if way == "producer-in-each" else start()
for _ in range(4):
    if os.fork() == 0:
        provider = provider or start()
        for _ in range(100):
            pool.counter("events", sc.Exact()).inc()
        break
os.write(1, b"%d\n" % os.getpid())
sys.stdin.read()
os._exit(0)
