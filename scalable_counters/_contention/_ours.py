"""Our own counters and histograms, as contenders."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from .._base.caching import cached
from .._instruments.counter import Counter, LocalCounter
from .._instruments.histogram import Histogram
from .._pool.pool import Pool
from .._schemes import Adaptive, DLMFloat, DLMProbability, Exact, PerCPU, Real, Scheme
from . import _workers
from ._contender import Contender, Instrument, Kind, Kit, is_forked, is_native

_SCHEMES: dict[str, Scheme] = {
    "adaptive": Adaptive(),
    "exact": Exact(),
    "per-cpu": PerCPU(),
    "dlm-float": DLMFloat(),
    "dlm-probability": DLMProbability(),
}
_EXACT = ("exact", "per-cpu")
# A LocalCounter is allocated with this many cells, and with one spare Counter.
_INITIAL_CELLS = 8


def _growth_of_a_pool(instrument: Instrument, scheme: Scheme) -> int:
    """Measures how many bytes one more series adds to a pool."""
    with Pool() as pool:
        define: Any = pool.family if instrument == "counter" else pool.histogram
        family = define("sized", ["n"], scheme=scheme)
        sizes = []
        for number in range(64):
            family.labels(number)
            sizes.append(pool.used_bytes)
        # Some series also add a node to the index, so the smallest growth is the series alone.
        return min(after - before for before, after in itertools.pairwise(sizes))


@cached
def bytes_of(instrument: Instrument, scheme: Scheme) -> int:
    """Returns the bytes that one instrument takes on this machine, without its name in a pool."""
    name = _growth_of_a_pool("counter", Exact()) - _workers.COUNTER_BYTES
    return _growth_of_a_pool(instrument, scheme) - name


def _count_of(histogram: Histogram) -> int:
    return histogram.read().count


@contextlib.contextmanager
def _kit(instrument: Instrument, scheme: Scheme, pooled: bool, workers: int) -> Iterator[Kit]:
    private = Counter if instrument == "counter" else Histogram
    kit = Kit(partial(private, scheme=scheme), native_bytes=bytes_of(instrument, scheme))
    if instrument == "histogram":
        kit = kit._replace(read=_count_of)
    if not pooled:
        yield kit
        return
    # Anonymous, so that nothing is left behind however the run ends.
    with Pool() as pool:
        make, names = getattr(pool, instrument), map(str, itertools.count())
        yield kit._replace(make=lambda: make(next(names), scheme=scheme))


def _local(workers: int) -> contextlib.nullcontext[Kit]:
    cells = max(workers, _INITIAL_CELLS) * _workers.LINE_BYTES + _workers.COUNTER_BYTES
    return contextlib.nullcontext(Kit(LocalCounter, native_bytes=_workers.LOCAL_BYTES + cells))


def counter_of(kind: Kind, key: str, label: str, scheme: Scheme) -> Contender:
    """Returns a `Counter` of this scheme as a contender. Processes share it in a pool."""
    return Contender(
        key,
        label,
        "ours",
        partial(_kit, "counter", scheme, is_forked(kind)),
        "shared" if is_native(kind) else Contender.event,
        counts_collisions=not isinstance(scheme, Exact | PerCPU | Real),
        gives_readings=True,
    )


def ours(kind: Kind) -> Iterator[Contender]:
    native, pooled = is_native(kind), is_forked(kind)
    for key, scheme in _SCHEMES.items():
        call = f"{type(scheme).__name__}()"
        label = f"pool, {call}" if pooled else f"Counter({'' if key == 'adaptive' else call})"
        yield counter_of(kind, key, label, scheme)
    if not pooled:
        event = "local" if native else Contender.event
        yield Contender("local", "LocalCounter()", "ours", _local, event, gives_readings=True)
    for key in _EXACT:
        yield Contender(
            f"histogram-{key}",
            f"{'pool histogram' if pooled else 'histogram'}, {type(_SCHEMES[key]).__name__}()",
            "ours",
            partial(_kit, "histogram", _SCHEMES[key], pooled),
            "histogram" if native else "counter.observe(value)",
            instrument="histogram",
        )
