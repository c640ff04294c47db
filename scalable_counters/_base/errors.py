"""The package's exceptions."""


class PoolError(Exception):
    """A pool cannot do what was asked."""

    __module__ = "scalable_counters"


class PoolFullError(PoolError):
    """The pool, or its file system, has no room. What it already holds goes on working."""

    __module__ = "scalable_counters"


class PoolFormatError(PoolError):
    """The file is cut short, damaged, not a pool, or of a newer format. It was left as it was."""

    __module__ = "scalable_counters"


def missing_extra(extra: str, needed_for: str) -> ImportError:
    """The error for an optional dependency that is not installed."""
    package = {
        "mpi": "mpi4py",
        "otel": "opentelemetry-api",
        "plot": "matplotlib",
        "prometheus": "prometheus-client",
    }[extra]
    return ImportError(
        f"{needed_for} needs the '{extra}' extra, scalable-counters[{extra}]: pip install {package}"
    )
