from collections.abc import Callable, Iterator
from typing import Any, SupportsFloat, SupportsIndex, TypeVar, final

from typing_extensions import disjoint_base

from ._instruments.histogram_reading import HistogramReading
from ._instruments.key_counter_reading import KeyCounterReading
from ._instruments.key_decoding import Key
from ._pool.family import Family
from ._reading import Reading

_Class = TypeVar("_Class", bound=type)
_Series = TypeVar("_Series")
_Function = TypeVar("_Function", bound=Callable[..., Any])

@disjoint_base
class Handle:
    @property
    def _owner(self) -> Any: ...
    @property
    def _address(self) -> int: ...
    @property
    def _writable_address(self) -> int: ...
    def _bind(self, address: int, owner: object, writable: bool, /) -> None: ...

@disjoint_base
class CounterBase(Handle):
    def inc(self, /, amount: SupportsIndex | SupportsFloat = 1) -> None:
        """Adds `amount` to the count.

        It takes constant time whatever the amount, and any number of threads or processes may
        call it at once.

        Args:
            amount: An integer from 0 to 2**64 - 1. A counter of `Real()` also takes any finite
                float that is not negative.

        Raises:
            TypeError: If `amount` is not a kind of number that the scheme takes.
            ValueError: If `amount` is out of range.
            PoolError: If the counter's pool is open read-only.
        """
    def read(self, /) -> Reading:
        """Returns the count with its standard deviation, as a `Reading`.

        Reading draws no random number, and never waits for a writer.
        """
    @property
    def value(self) -> float:
        """Returns the count, or the estimate of it if the scheme is approximate.

        It is an `int` for `Exact`, `Adaptive` and `PerCPU`, and otherwise a `float`. Use `read()`
        to learn how accurate it is.
        """
    def _rely_on_gil(self, /) -> None:
        """Lets `inc` skip atomic instructions, as only this object can reach the counter."""
    def _stop_relying_on_gil(self, /) -> None:
        """Makes `inc` atomic from now on, as native code may count too."""

@disjoint_base
class LocalCounterBase(Handle):
    def inc(self, /, amount: SupportsIndex = 1) -> None:
        """Adds `amount` to the calling thread's cell.

        Args:
            amount: An integer from 0 to 2**64 - 1.

        Raises:
            TypeError: If `amount` is not an integer.
            ValueError: If `amount` is out of range.
        """
    def read(self, /) -> Reading:
        """Returns the total of all threads' cells with its standard deviation, as a `Reading`."""
    @property
    def value(self) -> float:
        """Returns the total of all threads' cells: an `int` for `Exact`, otherwise a `float`."""

@disjoint_base
class GaugeBase(Handle):
    def set(self, /, value: SupportsFloat | SupportsIndex) -> None:
        """Sets the gauge to `value`.

        If the gauge has a `combine`, this changes only the calling process's share.

        Args:
            value: Any real number except NaN.

        Raises:
            TypeError: If `value` is not a real number.
            ValueError: If `value` is NaN.
            PoolError: If the gauge's pool is open read-only.
            PoolFullError: If this process needs a new share, and the pool has no space for it.
        """
    def inc(self, /, amount: SupportsFloat | SupportsIndex = 1) -> None:
        """Adds `amount` to the gauge.

        If the gauge has a `combine`, this changes only the calling process's share.

        Args:
            amount: Any real number except NaN.

        Raises:
            TypeError: If `amount` is not a real number.
            ValueError: If `amount` is NaN.
            PoolError: If the gauge's pool is open read-only.
            PoolFullError: If this process needs a new share, and the pool has no space for it.
        """
    def dec(self, /, amount: SupportsFloat | SupportsIndex = 1) -> None:
        """Subtracts `amount` from the gauge.

        If the gauge has a `combine`, this changes only the calling process's share.

        Args:
            amount: Any real number except NaN.

        Raises:
            TypeError: If `amount` is not a real number.
            ValueError: If `amount` is NaN.
            PoolError: If the gauge's pool is open read-only.
            PoolFullError: If this process needs a new share, and the pool has no space for it.
        """
    def track(self, /) -> Tracker:
        """Returns a context manager that adds 1 on entry and subtracts it on exit.

        Use it to count work in progress. It subtracts also when the block raises. It is a
        decorator too, for functions, coroutines and generators.

        Example:
            >>> import scalable_counters as sc
            >>> in_progress = sc.Gauge()
            >>> with in_progress.track():
            ...     print(in_progress.value)
            1.0
            >>> in_progress.value
            0.0
        """
    @property
    def value(self) -> float:
        """Returns the gauge's value. With a `combine`, that is all processes' shares combined."""
    @property
    def _own(self) -> float: ...
    def _set_any(self, value: SupportsFloat | SupportsIndex, /) -> None: ...
    def _add_any(self, amount: SupportsFloat | SupportsIndex, /) -> None: ...
    def _join(self) -> None: ...

@final
class Tracker:
    """Holds a gauge one higher during a `with` block, or during each decorated call."""
    def __enter__(self) -> None: ...
    def __exit__(self, *exception: object) -> None: ...
    def __call__(self, function: _Function, /) -> _Function: ...

@final
class GaugeReading:
    """Holds the value that a gauge had when a snapshot was taken."""
    def __new__(cls, value: float, _combine: int = 0) -> GaugeReading: ...
    @property
    def value(self) -> float:
        """Returns the value that the gauge had."""
    @property
    def _combine(self) -> int: ...
    def __int__(self) -> int: ...
    def __float__(self) -> float: ...
    def __format__(self, specification: str, /) -> str: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...

@disjoint_base
class HistogramBase(Handle):
    def observe(self, /, value: SupportsFloat | SupportsIndex) -> None:
        """Counts `value` in its bucket, and adds it to the sum.

        Args:
            value: Any real number except NaN.

        Raises:
            TypeError: If `value` is not a real number.
            ValueError: If `value` is NaN.
            PoolError: If the histogram's pool is open read-only.
        """
    def time(self, /) -> Timer:
        """Returns a context manager that observes how many seconds its block takes.

        It observes also when the block raises. It is a decorator too, for functions, coroutines
        and generators. The clock is that of `time.perf_counter`. After the block, the context
        manager's `seconds` is what was observed.

        Raises:
            PoolError: If the histogram's pool is open read-only.

        Example:
            >>> import scalable_counters as sc
            >>> latency = sc.Histogram()
            >>> with latency.time() as timer:
            ...     total = sum(range(1000))
            >>> latency.read().sum == timer.seconds
            True
        """
    def read(self, /) -> HistogramReading:
        """Returns the count of each bucket and the sum, as a `HistogramReading`.

        It never waits for a writer, so the sum may lack a value that is being observed.
        """
    def _add(self, bucket: int, count: int, amount: float, /) -> None: ...
    def _observe_buffer(self, values: object, /) -> bool: ...
    def _observe_iterable(self, values: object, /) -> bool: ...

class KeyCounterBase(Handle):
    def inc(self, /, key: Key, amount: SupportsIndex = 1) -> None:
        """Counts `amount` events for `key`.

        Any number of threads or processes may call it at once. After an error, nothing has been
        counted.

        Args:
            key: A str, bytes, an int, or a tuple of those.
            amount: A whole number of events.

        Raises:
            TypeError: If `key` is of another type, or `amount` is not an integer.
            ValueError: If `amount` is negative, or would take the total past 2**63 - 1.
            PoolError: If the counter's pool is open read-only.
        """
    def __getitem__(self, key: Key, /) -> int: ...
    def total(self, /) -> int:
        """Returns the exact number of events since the last reset, of all keys."""
    def reset(self, /) -> None:
        """Forgets every key and the total, all at one instant.

        Exporters go on counting the total from where it was, so that it never falls.

        Raises:
            PoolError: If the counter's pool is open read-only.
        """
    @property
    def nbytes(self) -> int:
        """Returns the counter's size in bytes. That includes its keys, and never changes."""
    def _interval(self, key: Key, /) -> tuple[int, int]: ...
    def _read(self, limit: int, /) -> KeyCounterReading: ...
    def _count_each(self, keys: object, /) -> None: ...
    def _count_pairs(self, pairs: tuple[tuple[Any, Any], ...], /) -> None: ...
    def _count_integers(self, buffer: object, /) -> None: ...

def key_digest(key: Key, /) -> bytes: ...
def use_for_key_readings(make: Callable[..., Any], decode: Callable[..., Any], /) -> None: ...

@final
class Timer:
    """Observes how many seconds a `with` block, or each decorated call, takes."""
    @property
    def seconds(self) -> float | Any:
        """Returns the seconds that were observed when the block ended, or None until then."""
    def __enter__(self) -> Timer: ...
    def __exit__(self, *exception: object) -> None: ...
    def __call__(self, function: _Function, /) -> _Function: ...

def real_of(name: str, number: object, /) -> float: ...
def use_for_readings(reading_class: _Class, /) -> _Class: ...
def use_for_histogram_readings(reading_class: _Class, /) -> _Class: ...
def quantiles_of(
    bounds: tuple[float, ...],
    counts: tuple[int, ...],
    sum: float,
    exponential: bool,
    qs: tuple[float, ...],
    /,
) -> tuple[tuple[float, float, float], ...]: ...

@disjoint_base
class FamilyBase(Handle):
    def labels(self: Family[_Series], /, *values: object, **named: object) -> _Series:  # type: ignore[misc]
        """Returns the series with these label values, and creates it if it does not exist.

        Args:
            *values: One value for each label, in the order of the family's label names. Each is
                converted with `str`, so `200` and `"200"` name the same series.
            **named: The same values by label name, in place of `values`.

        Raises:
            ValueError: If the values do not match the label names, or one is longer than 16,384
                bytes of UTF-8.
            PoolFullError: If the series is new, and the pool has no space for it.
            PoolError: If the series is new, and the pool is open read-only.
        """
    def _bind_labels(self, names: tuple[str, ...], /) -> None: ...
    def _count_removals(self, count: int, /) -> None: ...

def adopt_methods(subclass: _Class, /) -> _Class: ...
def own(address: int, release: int, /) -> object: ...
def unpack_samples(address: int, sample_class: type, samples: list[Any], /) -> None: ...
def series_text(name: str, labels: dict[str, str], /) -> str:
    """Writes a series as Prometheus does. Values are quoted, so that none can pass for two."""

def number_text(number: float, digits: int = 3, /) -> str:
    """Rounds to so many significant digits, but keeps the whole part in full, with commas."""

def column_widths(rows: tuple[tuple[str, ...], ...], /) -> tuple[int, ...]:
    """Returns the length of the longest cell in each column."""

def aligned_row(title: str, cells: tuple[str, ...], widths: tuple[int, ...], /) -> str:
    """Returns the title, and for each width two spaces and a cell that is aligned right."""

def counts_json(counts: tuple[int, ...], /) -> str:
    """Returns a histogram's counts as a JSON array."""

def has_siblings(family: object, /) -> bool: ...
def read_small_family(family: object, /) -> list[tuple[Any, ...]] | None: ...
def unpack_groups(address: int, owner: object, /) -> list[tuple[Any, ...]]: ...

@final
class SeriesRows:
    def __len__(self) -> int: ...
    def __getitem__(self, at: int, /) -> tuple[tuple[str, ...], Any, int, int]: ...
    def __iter__(self) -> Iterator[tuple[tuple[str, ...], Any, int, int]]: ...
    def has_one_share(self) -> bool:
        """Returns whether the rows hold the shares of at most one process."""

    def has_empty_value(self, position: int, /) -> bool:
        """Returns whether some row's label value at that position is empty."""

    def estimates(self) -> SeriesRows:
        """Returns the rows of the counters that are not exact."""

    def saturated(self) -> SeriesRows:
        """Returns the rows of the counters that are losing events."""

    def starting_with(self, lines: tuple[int, ...], /) -> SeriesRows:
        """Returns the rows of the series at those lines, in that order, and then the rest."""

def write_text(sections: tuple[tuple[Any, ...], ...], long_exponents: bool, /) -> bytes:
    """Writes a page of text. native/src/export/text_page.h explains the fields.

    A section is (heading, rows, labels, first run, lines, exemplars). A label is (position, text
    before it), a line is (head, middle, tail, source, bucket, needs a valid sum), and an exemplar
    is (series, bucket, text). The rows are a `SeriesRows`, or an empty tuple.
    """

def write_protobuf(families: tuple[tuple[Any, ...], ...], /) -> bytes:
    """Writes a page of protobuf. native/src/export/protobuf_page.h explains the fields.

    A family is (name, help, type, source, is native, tables), and a table is (rows, labels, packed
    indexes of the classic buckets). The rows are a `SeriesRows`, or a tuple of (label values,
    reading). There the values are joined as in a pool, and the reading is a float or (packed
    bounds, packed counts, sum, is exponential, scale, first index).
    """

@final
class PrometheusLink:
    def __new__(
        cls,
        handle: Handle,
        /,
        *,
        is_inherited: bool = False,
        given: int = 0,
        sources: bytes = b"",
        family: FamilyBase = ...,
    ) -> PrometheusLink: ...
    def allow(self, may_add: bool, may_set: bool, /) -> None: ...
    def add(self, amount: float, /) -> None: ...
    def exchange_own(self, value: float, /) -> float: ...
    @property
    def own(self) -> float: ...
    @property
    def is_live(self) -> bool: ...
    @property
    def at_fork(self) -> tuple[int, float]: ...
    def __call__(self, *arguments: object, **named: object) -> None: ...

@final
class PrometheusMethod:
    def __call__(self, *arguments: object, **named: object) -> Any: ...

def prometheus_method(
    name: str, original: object, names: dict[str, Any] = ..., callback_name: str = ..., /
) -> Any: ...
def enter_block(metric: object, /) -> bytes | None: ...
def leave_block(metric: object, token: bytes, /) -> bool: ...
def is_inherited_block(token: bytes, /) -> bool: ...
def has_forked() -> bool: ...
def end_fork() -> None: ...

"""The C types behind the public classes, which do the work that is done once for each event.

The docstrings of C methods are written here and nowhere else. An editor reads them from this file,
and the build compiles them into the extension module for `help()`.
"""
