"""prometheus_client's `Enum` and `Info`, which a pool keeps as gauges without shares.

The library stores their state in `_value`, so assigning to that is what writes to the pool.
_exporting/client_types.py reads them back.
"""

import json
import math
import time
from typing import Any, NamedTuple

from ..._instruments import gauge
from .series import Labels, PooledSeries, Storage, generation_of

_NO_SHARES = gauge.parameters_of(None, False)


class _TextSeries(PooledSeries):
    def _make_link(self) -> None:
        return None

    def _show(self, value: Any) -> None:
        raise NotImplementedError

    def assigned(self, name: str, value: Any) -> Any:
        if name == "_value" and self.private is None:
            self.write(self._show, value)
        return super().assigned(name, value)


class EnumSeries(_TextSeries):
    """The definition lists the states, and the gauge holds the position of the present one."""

    type = "enum"

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        states = json.dumps([str(state) for state in metric._states])
        return Storage("gauge", cls.type + states, label_names, None, _NO_SHARES)

    def _show(self, value: Any) -> None:
        self.instrument.set(value)


class _Texts(NamedTuple):
    """The texts of an `Info`'s child, and the state of its base series for which they are all."""

    generation: int
    base_value: float
    texts: set[str]


_NO_TEXTS = _Texts(0, 0, set())


class InfoSeries(_TextSeries):
    """Each text that a child is given is a series, with the text as JSON in one more label.

    Its value is when it was last given, and a scrape shows the latest. A child also has a *base*
    series, whose text is empty and whose value is minus the number of times that any process has
    given the child a text.

    To remove a child we must know all its texts, and to list the family at each removal would take
    quadratic time. So the definition keeps the last listing, which holds for a child as long as
    its base series has the same generation and value.
    """

    type = "info"
    _BASE = "{}"

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        return Storage("gauge", cls.type, (*label_names, "__info"), None, _NO_SHARES)

    def _key(self) -> Labels:
        return *self.stored, self._BASE

    def _show(self, value: Any) -> None:
        definition = self.definition
        text = json.dumps({str(name): str(each) for name, each in value.items()})
        text = "{ }" if text == self._BASE else text
        # Tests freeze the clock, and it can be set back.
        when = max(time.time(), math.nextafter(definition.last_informed, math.inf))
        definition.last_informed = when
        base = definition.open_series(self._key())
        definition.open_series((*self.stored, text)).set(when)
        base.dec()
        if self.has_overflowed:
            return  # the texts of a flood must not fill the process
        known = definition.info_texts.get(self.stored, _NO_TEXTS)
        if (generation := generation_of(base)) != known.generation:
            known = _NO_TEXTS  # some process has removed the child since
        definition.info_texts[self.stored] = _Texts(
            generation, known.base_value - 1, known.texts | {text}
        )

    @classmethod
    def remove(cls, definition: Any, stored: Labels) -> None:
        base = definition.family.get(*stored, cls._BASE)
        if base is None:
            return
        known = definition.info_texts.get(stored, _NO_TEXTS)
        if base.value and (known.generation, known.base_value) != (generation_of(base), base.value):
            definition.info_texts = cls._listing(definition)
        for text in {cls._BASE, *definition.info_texts.pop(stored, _NO_TEXTS).texts}:
            definition.family.remove(*stored, text)

    @classmethod
    def _listing(cls, definition: Any) -> dict[Labels, _Texts]:
        """Returns each child's texts. The base series are read first, so none is missed."""
        found = {
            values[:-1]: _Texts(generation, reading.value, set())
            for values, reading, _, generation in definition.family._group(False).series
            if values[-1] == cls._BASE
        }
        for values, *_ in definition.family._group(without_readings=True).series:
            found.setdefault(values[:-1], _Texts(0, 0, set())).texts.add(values[-1])
        return found
