"""Any run of definitions, counts and removals, against a model made of dicts."""

import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, initialize, invariant, rule
from pool_tools import empty_version_1

import scalable_counters as sc


class ModelDefinition(NamedTuple):
    kind: str
    labels: tuple
    variant: int

    def open(self, pool, name, help):
        if self.kind == "gauge":
            return pool.gauge(name, self.labels, combine=[None, "sum"][self.variant], help=help)
        if self.kind == "histogram":
            return pool.histogram(name, self.labels, buckets=[self.variant], help=help)
        scheme = [sc.Exact(), sc.Real()][self.variant]
        if self.labels:
            return pool.family(name, self.labels, scheme, help=help)
        return pool.counter(name, scheme, help=help)


NAMES = st.sampled_from(["a", "名"])
VALUES = st.lists(st.sampled_from(["", "x"]), min_size=2, max_size=2)
DEFINITIONS = st.builds(
    ModelDefinition,
    st.sampled_from(["counter", "counter", "gauge", "histogram"]),
    st.sampled_from([(), ("k",), ("k", "l"), ("l", "k")]),
    st.integers(0, 1),
)


class PoolAgainstDicts(RuleBasedStateMachine):
    handles = Bundle("handles")

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory(dir="/dev/shm")
        self.model = {}  # {name: {definition: {values: total}}}, with the last asked for last
        self.helps = {}

    def teardown(self):
        self.folder.cleanup()

    @initialize(version=st.integers(1, 2))
    def start(self, version):
        self.version, self.path = version, Path(self.folder.name, "pool")
        if version == 1:
            empty_version_1(self.path)
        self.pools = [sc.Pool(path=self.path), sc.Pool(path=self.path, redefine=True)]

    @rule(target=handles, name=NAMES, wanted=DEFINITIONS, help=st.sampled_from(["", "1", "2"]))
    def define(self, name, wanted, help):
        definitions = self.model.setdefault(name, {})
        is_refused = bool(definitions) and wanted not in definitions
        if is_refused:
            with pytest.raises(ValueError, match="redefine"):
                wanted.open(self.pools[0], name, "refused")
        handle = wanted.open(self.pools[is_refused], name, help)
        series = definitions[wanted] = definitions.pop(wanted, {})
        if not wanted.labels:
            series.setdefault((), 0)
        self.helps[name] = help or self.helps.get(name, "")
        return name, wanted, series, handle

    @rule(handle=handles, help=st.sampled_from(["", "2"]))
    def roll_back(self, handle, help):
        self.define(*handle[:2], help)

    def series_of(self, name, definition, made_with):
        """The model's series for a handle; None if it is not known where its counts go."""
        series = self.model.get(name, {}).get(definition)
        # In version 1, another definition may have replaced the old one in between.
        if series is not None and series is not made_with and self.version == 1:
            return None
        return {} if series is None else series

    @rule(handle=handles, values=VALUES, sent=st.booleans())
    def count(self, handle, values, sent):
        name, definition, made_with, thing = handle
        if (series := self.series_of(name, definition, made_with)) is None:
            return
        key = tuple(values[: len(definition.labels)])
        thing = pickle.loads(pickle.dumps(thing)) if sent else thing
        instrument = thing.labels(*key) if key else thing
        (instrument.observe if definition.kind == "histogram" else instrument.inc)(1)
        series[key] = series.get(key, 0) + 1

    @rule(handle=handles, values=VALUES, everything=st.booleans())
    def remove_series(self, handle, values, everything):
        name, definition, made_with, family = handle
        series = self.series_of(name, definition, made_with)
        if series is None or not definition.labels:
            return
        key = tuple(values[: len(definition.labels)])
        old = family.labels(*key)
        family.clear() if everything else family.remove(*key)
        series.clear() if everything else series.pop(key, None)
        (old.observe if definition.kind == "histogram" else old.inc)(1)

    @rule(name=NAMES)
    def remove(self, name):
        self.pools[0].remove(name)
        self.model.pop(name, None)
        self.helps.pop(name, None)

    @invariant()
    def agree(self):
        wanted = []
        for name, definitions in self.model.items():
            kind = list(definitions)[-1].kind
            by_labels = {frozenset(each.labels): each for each in definitions if each.kind == kind}
            wanted += [
                (name, kind, list(zip(each.labels, key, strict=True)), self.helps[name], total)
                for each in by_labels.values()
                for key, total in definitions[each].items()
            ]
        found = [
            (name, each.kind, list(labels.items()), help, total_of(each))
            for each in sc.Pool(path=self.path, readonly=True).snapshot()
            for name, labels, help, _ in [each]
        ]
        assert sorted(found) == sorted(wanted)


def total_of(sample):
    return sample.reading.count if sample.kind == "histogram" else sample.reading.value


TestPoolAgainstDicts = PoolAgainstDicts.TestCase
TestPoolAgainstDicts.settings = settings(max_examples=60, stateful_step_count=40)
