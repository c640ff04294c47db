"""prometheus_client's `Gauge`, which a pool keeps as a gauge with a share for each process.

Outside multiprocess mode, a forked child has its parent's values. It may be one of many workers,
beside a parent that lives on, or a daemon whose parent is about to exit, and at the fork no one can
tell which. So the child's copy does not count towards a sum, a minimum or a maximum at first. If
the child finds that the parent has died, it ends the parent's share and counts its own copy.
"""

import contextlib
from typing import Any

from prometheus_client import context_managers

from ... import _fast
from ..._base.binding import ffi, lib
from ..._instruments import gauge
from .._store import TROUBLE
from . import forks
from .series import Labels, PooledSeries, PooledValue, Storage

_COMBINE: dict[str, Any] = {"all": "each", "mostrecent": "latest"}


def _combine_of(metric: Any) -> Any:
    mode = metric._multiprocess_mode.removeprefix("live")
    return _COMBINE.get(mode, mode)


class GaugeSeries(PooledSeries):
    """Its value object stands for this process's share."""

    type = "gauge"

    # By each ancestor's lease, the value of its share when it forked. The dicts are never changed.
    _at_forks: dict[int, float] = {}  # noqa: RUF012
    # Those of a sum that this process has neither taken over, nor replaced by calling `set`.
    _pending: dict[int, float] = {}  # noqa: RUF012
    # The value that the next share begins with, if this process has inherited one.
    _inherited: float | None = None

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        mode, combine = metric._multiprocess_mode, _combine_of(metric)
        # A share has the label `pid`. Prometheus settles such a clash of labels in this way.
        pid = "pid"
        while combine == "each" and pid in label_names:
            pid = f"exported_{pid}"
        names = tuple(pid if name == "pid" else name for name in label_names)
        keep_dead = not mode.startswith("live")
        parameters = gauge.parameters_of(combine, keep_dead, vanishes=mode == "livesum")
        return Storage("gauge", cls.type, names, None, parameters)

    @classmethod
    def after_defining(cls, definition: Any) -> None:
        cls.before_scrape(definition)

    @classmethod
    def before_scrape(cls, definition: Any) -> None:
        """Ends the shares of mode `all` that an earlier run of the service left.

        That run may still be shutting down, and we then look again at each scrape.
        """
        if definition.metric._multiprocess_mode == "all" and not definition.is_swept:
            entry, found_living = definition.family._owner, ffi.new("bool *")
            sweep, started = lib.sc_impl_family_end_earlier_shares, definition.store.run_id
            definition.is_swept = not (
                sweep(entry.pointer, started, found_living) or found_living[0]
            )

    def _make_values(self, metric: Any) -> dict[str, Any]:
        self._combine = _combine_of(metric)
        return {"_value": PooledValue(self)}

    def _make_link(self) -> Any:
        forks.GAUGES[id(self)] = self
        is_inherited = not self.definition.is_multiprocess
        return _fast.PrometheusLink(
            self.instrument, is_inherited=is_inherited, family=self.definition.family
        )

    def _allow_fast_calls(self) -> None:
        # The library refuses to add to a `mostrecent` gauge.
        self.link.allow(self._combine != "latest", not self._pending)

    def numbers(self) -> list[float]:
        return [self.instrument._own + sum(self._pending.values())]

    def join(self) -> None:
        definition = self.definition
        if self.instrument is None or self.private is not None:
            return
        try:
            if (value := self._inherited) is not None:
                status = lib.sc_impl_gauge_join_unwritten(self.pointer, value)
                self._inherited = None
                self.instrument._owner.mapping.check(status)
            elif (
                self._combine != "latest"
                or not definition.is_multiprocess
                or definition.library.shows_unset
            ):
                self.instrument._join()
        except TROUBLE as error:
            self.refuse(error)

    def add(self, amount: float) -> None:
        self.instrument._add_any(amount)

    def set(self, value: float) -> None:
        self.instrument._set_any(value)
        if self._pending:
            self._pending = {}
            self._allow_fast_calls()

    # After a fork. forks.py calls these.

    def inherit(self) -> int:
        """Takes the value that the parent had, and returns its lease, or 0 if it had no share."""
        lease, value = self.link.at_fork
        if not lease or self.private is not None:
            return 0
        if lease not in self._at_forks:
            if self._combine != "sum":
                self._inherited = value
            elif value:
                self._pending = {**self._pending, lease: value}
                self._allow_fast_calls()
            self._at_forks = {**self._at_forks, lease: value}
        return int(lease)

    def has_outlived(self, lease: int) -> bool:
        outlived = ffi.new("bool *")
        lib.sc_impl_gauge_has_outlived(self.pointer, lease, outlived)
        return bool(outlived[0])

    def take_over_from(self, lease: int) -> None:
        value = self._at_forks.get(lease)
        if value is None or self._combine == "latest" or self.private is not None:
            return
        # Of several orphans only one succeeds, so a sum counts the parent's part once.
        if lib.sc_impl_gauge_withdraw(self.pointer, lease, value):
            self.join()
            pending = dict(self._pending)
            amount, self._pending = pending.pop(lease, 0), pending
            self._allow_fast_calls()
            with contextlib.suppress(*TROUBLE):  # `join` has reported it
                self.add(amount)  # which also makes an inherited minimum or maximum count

    def leave_inherited_block(self) -> None:
        """Subtracts the 1 that an ancestor added on entering a block, before it forked."""
        if self._pending:
            lease, value = next(reversed(self._pending.items()))
            self._pending = {**self._pending, lease: value - 1}
        else:
            self.add(-1)


class PoolTracker(context_managers.InprogressTracker):
    """Does not subtract its 1 if any process has removed the series since it added that."""

    def __init__(self, metric: Any) -> None:
        self._gauge = metric
        # A decorator enters one object many times at once. Blocks that are taken from the front
        # may be other threads', but each is left once, so the gauge comes right.
        self._blocks: list[bytes | None] = []

    def __enter__(self) -> None:
        gauge = self._gauge
        if (token := _fast.enter_block(gauge)) is None:
            gauge._pool_series.prepare()
            if (token := _fast.enter_block(gauge)) is None:
                gauge.inc()
        self._blocks.append(token)

    def __exit__(self, *exception: object) -> None:
        gauge = self._gauge
        token = self._blocks.pop(0) if self._blocks else None
        if token is not None and _fast.leave_block(gauge, token):
            return
        series = gauge._pool_series
        if token is None or series.private is not None:
            gauge.dec()
        elif not _fast.is_inherited_block(token):
            return  # the series has been removed, and the 1 with it
        elif series.definition.is_multiprocess:
            gauge.dec()
        else:
            series.write(series.leave_inherited_block)
