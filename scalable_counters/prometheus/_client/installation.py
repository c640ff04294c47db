"""`install`, and the same for a process under `run`."""

import sys
import threading
from collections.abc import Iterable

from ..._base.arguments import type_error
from ..._base.errors import PoolError
from ..._pool.limits import checked_max_series, max_series_of_run
from ..._pool.pool import Pool
from .._export import hooks
from .._stores import Stores
from .library import Library
from .replacements import replacements
from .state import Installation

_LOCK = threading.RLock()
_installation: Installation | None = None


def install(pool: Pool, *, exclude: Iterable[str] = (), max_series: int | None = None) -> None:
    """Makes the metrics that prometheus_client creates from now on live in `pool`.

    Metrics that were made earlier stay where they are. Forked children count in the same pool.

    Args:
        pool: A pool that is open for writing.
        exclude: Shell patterns. A metric whose name matches one is left to prometheus_client.
        max_series: The most series that each metric may have, as for `Pool.family`. With or
            without it, a metric also overflows if it takes over a tenth of a nearly full pool.

    Raises:
        PoolError: The pool is open read-only.
        RuntimeError: This release of prometheus_client cannot be handled. Nothing is changed.
        TypeError: `pool` is not a `Pool`, or `exclude` is not a list of strings.
        ValueError: `max_series` is less than 1.

    Example:
        >>> import scalable_counters as sc
        >>> from prometheus_client import Counter
        >>> pool = sc.Pool()
        >>> sc.prometheus.install(pool, exclude=["debug_*"])
        >>> Counter("orders_total", "Orders placed.").inc()
        >>> pool.snapshot().reading("orders").value
        1.0
    """
    from ..._exporting.common import own_handle  # which a process under `run` does not need

    handle = own_handle(pool)
    if handle._mapping.readonly:
        raise PoolError(f"{handle._mapping.location} is open read-only, so it cannot take metrics")
    is_list = isinstance(exclude, Iterable) and not isinstance(exclude, str)
    patterns = tuple(exclude) if is_list else ()
    if not is_list or not all(isinstance(pattern, str) for pattern in patterns):
        raise type_error("exclude", "a list of str", exclude)
    checked_max_series(max_series)
    if _installation is not None and _installation.stores.current().id == handle._mapping.id:
        _installation.exclude, _installation.max_series = patterns, max_series
    else:
        _use(stores := Stores.of_pool(handle), patterns, max_series)
        stores.current().open()


def install_as_told() -> None:
    """Installs the pool of `run`. A process calls this as soon as it imports prometheus_client."""
    if _installation is None:
        stores = Stores.of_run()
        _use(stores, stores.exclude, max_series_of_run())
    elif _installation.library.package.metrics is not sys.modules["prometheus_client.metrics"]:
        raise RuntimeError("prometheus_client was imported a second time")


def _use(stores: Stores, exclude: tuple[str, ...], max_series: int | None) -> None:
    global _installation
    with _LOCK:
        if _installation is not None:
            _installation.use(stores, exclude, max_series)
            return
        table = replacements(lambda: installation)
        library = Library(row.path for row in table if not (row.is_optional or row.is_new))
        _installation = installation = Installation(library, stores, exclude, max_series)
        hooks.apply(table)
