"""Fills a family with three labels, and answers each line with the cost of scraping it.

Usage: scrape_worker.py client|render KIND SERIES [METRICS]

With `client` it knows only prometheus_client, and spreads the series over that many metrics. Given
a format, it answers with the CPU microseconds for each series. Given `memory`, it answers with a
scrape's peak memory as a multiple of the page. scrape_peer.go does the same for client_golang.
Given `busy`, it answers with the milliseconds that a scrape takes while another thread computes.
"""

import gzip
import re
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import prometheus_client

LABELS = ["method", "route", "status"]
ACCEPT = {"text": "", "gzip": "", "OpenMetrics": "application/openmetrics-text; version=1.0.0"}
LEAST_SECONDS = 0.25


def fill(family: Any, kind: str, numbers: range) -> None:
    for number in numbers:
        series = family.labels(
            ("GET", "POST")[number % 2], f"/item/{number // 4}", 200 + number % 4
        )
        if kind == "counters":
            series.inc(number % 1000 + 1)
        elif kind == "gauges":
            series.set(number / 7)
        else:
            for value in 0.003, 0.04, number % 1000 / 700:
                series.observe(value)


def check(page: bytes, kind: str, series: int) -> None:
    if kind == "counters":
        name, expected = rb"x\d*_total", sum(number % 1000 + 1.0 for number in range(series))
    elif kind == "gauges":
        name, expected = rb"x\d*", sum(number / 7 for number in range(series))
    else:
        name, expected = rb"x\d*_count", 3 * series
    values = [float(each) for each in re.findall(rb"\n%s\{.*\} (.*)" % name, page)]
    if len(values) != series or abs(sum(values) - expected) > 1e-9 * expected:
        sys.exit(f"the page of {kind} is wrong")


def of_client(kind: str, series: int, metrics: int) -> Callable[[str], bytes]:
    registry, size = prometheus_client.CollectorRegistry(), series // metrics
    make = getattr(prometheus_client, kind.removesuffix("s").title())
    for at in range(metrics):
        metric = make(f"x{at}", "Help.", LABELS, registry=registry)
        fill(metric, kind, range(at * size, (at + 1) * size))
    application = prometheus_client.make_wsgi_app(registry)

    def scrape(format: str) -> bytes:
        request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/", "HTTP_ACCEPT": ACCEPT[format]}
        request["HTTP_ACCEPT_ENCODING"] = "gzip" if format == "gzip" else ""
        page: bytes = application(request, lambda *_: None)[0]
        return page

    return scrape


def of_pool(kind: str, series: int) -> Callable[[str], bytes]:
    from prometheus_client import Histogram

    import scalable_counters as sc

    pool = sc.Pool(max_bytes=1 << 30)
    buckets = {"histograms": Histogram.DEFAULT_BUCKETS[:-1], "Exponentials": sc.Exponential()}
    options: dict[str, Any] = {"buckets": buckets[kind]} if kind in buckets else {}
    make: Any = {"counters": pool.family, "gauges": pool.gauge}.get(kind, pool.histogram)
    fill(make("x", LABELS, help="Help.", **options), kind, range(series))
    render = sc.prometheus.render
    render(sc.Pool())  # so that no import counts as a scrape's memory
    return lambda format: render(pool, ACCEPT[format])[0]


def kilobytes(field: str) -> int:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def memory_ratio(scrape: Callable[[str], bytes]) -> float:
    """It must come before any other scrape, whose freed memory this one would use again."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = kilobytes("VmRSS")
    page = scrape("text")
    return 1024 * (kilobytes("VmHWM") - before) / len(page)


def milliseconds_beside_a_busy_thread(scrape: Callable[[str], bytes]) -> float:
    """Each scrape starts after a pause, as a server's thread does after waiting for a request."""
    scrapes, seconds, is_done = 10, 0.0, False

    def compute() -> None:
        while not is_done:
            pass

    (thread := threading.Thread(target=compute)).start()
    for _ in range(scrapes):
        time.sleep(0.001)
        start = time.perf_counter()
        scrape("text")
        seconds += time.perf_counter() - start
    is_done = True
    thread.join()
    return 1e3 * seconds / scrapes


def main(source: str, kind: str, series: int, metrics: int = 1) -> None:
    scrape = of_client(kind, series, metrics) if source == "client" else of_pool(kind, series)
    checked = set()
    for format in map(str.strip, sys.stdin):
        if format == "memory":
            print(memory_ratio(scrape), flush=True)
            continue
        if format == "busy":
            check(scrape("text"), kind, series)
            print(milliseconds_beside_a_busy_thread(scrape), flush=True)
            continue
        if format not in checked:
            check((gzip.decompress if format == "gzip" else bytes)(scrape(format)), kind, series)
            checked.add(format)
        scrapes, start = 0, time.process_time()
        while (seconds := time.process_time() - start) < min(LEAST_SECONDS, 1e-4 * series):
            scrape(format)
            scrapes += 1
        print(1e6 * seconds / scrapes / series, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
