"""Multiprocess mode and a pool, given the same script, give the same scrape."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from prometheus_client import Gauge
from services import MOST_PROCESSES, Service

MODES = sorted(Gauge._MULTIPROC_MODES)
BUCKETS = ["[1]", "[-2, 0, 0.25, 3, inf]", "Histogram.DEFAULT_BUCKETS"]

# Sums of these do not round, in any order.
plain = st.sampled_from(["0", "1", "3", "0.25", "-2", "-0.5", "2**40", "True"])
positive = st.sampled_from(["0", "1", "3", "0.25", "2**40", "True"])
odd = st.sampled_from(["inf", "-inf", "nan", "'1'", "None"])
label_values = st.sampled_from(["''", "'a'", "200", "'200'", "None", "'é\\n\"'"])


@st.composite
def metrics(draw):
    """How it is made, its labels, and the calls to make on it."""
    kind = draw(st.sampled_from(["Counter", "Gauge", "Gauge", "Summary", "Histogram"]))
    labels = draw(st.sampled_from([[], ["a"], ["z", "a"]]))
    options, numbers = "", st.one_of(plain, plain, plain, odd)
    calls = ["inc()", "inc({})", "inc(amount={})", "inc({}, {{'trace': 'x'}})"]
    if kind == "Gauge":
        options = f"multiprocess_mode={draw(st.sampled_from(MODES))!r}"
        calls = ["inc()", "dec()", "inc({})", "dec({})", "set({})", "set(value={})"]
        # A process that has not set such a gauge is a 0 only to multiprocess mode, and NaN would
        # win there by the order of the files. So these keep to values that win over 0.
        if "min" in options:
            calls, numbers = ["dec()", "dec({})"], positive
        elif "max" in options:
            calls, numbers = ["inc()", "inc({})", "set({})"], positive
    elif kind != "Counter":
        calls = ["observe({})", "observe(amount={})", "observe({}, {{'trace': 'x'}})"]
        options = f"buckets={draw(st.sampled_from(BUCKETS))}" * (kind == "Histogram")
    call = st.builds(str.format, st.sampled_from(calls), numbers)
    return f"{kind}({{!r}}, 'Help.', {labels}, registry=None, {options})", labels, call


@st.composite
def scripts(draw):
    defined = draw(st.lists(metrics(), min_size=1, max_size=4))
    steps, living, made = [], [0], 1
    for _ in range(draw(st.integers(5, 25))):
        process = draw(st.sampled_from(living))
        what = draw(st.sampled_from(["call"] * 6 + ["labels", "fork", "fork", "kill"]))
        if what == "fork" and made < MOST_PROCESSES:
            steps.append((process, "fork"))
            living.append(made)
            made += 1
        elif what == "kill" and process != 0:
            steps.append((process, "kill"))
            living.remove(process)
        else:
            number = draw(st.integers(0, len(defined) - 1))
            making, labels, call = defined[number]
            name = f"m{number}"
            code = f"if {name!r} not in globals(): {name} = {making.format(name)}\n{name}"
            if labels:
                by_name = draw(st.booleans())
                words = [f"{each}=" * by_name + draw(label_values) for each in labels]
                code += f".labels({', '.join(words)})"
            steps.append((process, code + f".{draw(call)}" * (what != "labels")))
    return steps


def outcome(script, on_pool):
    with Service(on_pool) as service:
        raised = []
        for process, step in script:
            if step == "fork":
                service.fork(process)
            elif step == "kill":
                service.kill(process)
                service.do(0, f"mark_process_dead({service.pids[process]})")
            else:
                raised.append(service.attempt(process, step))
        scrape = service.scrape(max(service.living))
        # A dead worker's `all` gauges last only until another takes its process slot.
        dead = {
            ("pid", str(each)) for each in range(len(service.pids)) if each not in service.living
        }
        values = {key: "NaN" if math.isnan(value) else value for key, value in scrape.items()}
        of_dead = {key: value for key, value in values.items() if key[1] & dead}
        return raised, {key: values[key] for key in values.keys() - of_dead.keys()}, of_dead


def compare(script):
    *ours, our_dead = outcome(script, on_pool=True)
    *theirs, their_dead = outcome(script, on_pool=False)
    assert ours == theirs
    assert our_dead.items() <= their_dead.items()


def gauge(mode):
    return f"g = Gauge('g', '', registry=None, multiprocess_mode={mode!r})"


@settings(max_examples=5)
@given(scripts())
@example([(0, gauge("min")), (0, "fork"), (1, "Counter('c', '', registry=None)")])
@example([(0, gauge("mostrecent"))])
@example([(0, gauge("mostrecent") + "; g.set(5)"), (0, "fork"), (1, gauge("mostrecent"))])
@example([(0, "fork"), (1, gauge("livesum") + "; g.inc()"), (1, "kill")])
@example([(0, "Histogram('h', '', registry=None, buckets=[-1]).observe(nan)")])
@example([(0, "c = Counter('c', '', registry=None); c.inc(inf)"), (0, "c.inc(-1)")])
@example(
    [(0, f"Counter('c', '', {x}, registry=None).labels(a=1, b=2).inc()") for x in ("'ab'", "'ba'")]
)
def test_a_few_scripts(script):
    compare(script)


@pytest.mark.services
@settings(max_examples=100)
@given(scripts())
def test_many_scripts(script):
    compare(script)
