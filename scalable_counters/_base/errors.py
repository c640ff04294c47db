"""The package's exceptions."""


class PoolError(Exception):
    """Signals that a pool cannot do what was asked. It is the base of the other pool errors.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> pool.close()
        >>> pool.counter("hits")
        Traceback (most recent call last):
        scalable_counters.PoolError: anonymous pool is closed
    """

    __module__ = "scalable_counters"


class PoolFullError(PoolError):
    """Signals that the pool, or its file system, has no space left.

    Whatever the pool already holds goes on working.

    Example:
        >>> import scalable_counters as sc
        >>> visits = sc.Pool(max_bytes=65536).family("visits", ["user"])
        >>> try:
        ...     for user in range(10_000):
        ...         visits.labels(user).inc()
        ... except sc.PoolFullError:
        ...     print("full")
        full
    """

    __module__ = "scalable_counters"


class PoolFormatError(PoolError):
    """Signals that a file is cut short, damaged, not a pool, or of a newer format.

    The file is left as it was.

    Example:
        >>> import scalable_counters as sc
        >>> import tempfile
        >>> with tempfile.NamedTemporaryFile(buffering=0) as file:
        ...     _ = file.write(b"some other data" * 1000)
        ...     sc.Pool(path=file.name)
        Traceback (most recent call last):
        scalable_counters.PoolFormatError: ...not a pool file...
    """

    __module__ = "scalable_counters"


def missing_extra(extra: str, needed_for: str) -> ImportError:
    """Returns the error to raise when an optional dependency is not installed."""
    package = {
        "mpi": "mpi4py",
        "otel": "opentelemetry-api",
        "plot": "matplotlib",
        "prometheus": "prometheus-client",
    }[extra]
    return ImportError(
        f"{needed_for} needs the '{extra}' extra, scalable-counters[{extra}]: pip install {package}"
    )
