"""Random programs of several processes, whose pages must be those of multiprocess mode.

Where the manual lists a difference, the reference is made to do what the manual promises:

- A removal or a reset reaches every process. So the reference moves on to a metric with a new name,
  and its page keeps only each series' latest name.
- Only the last type, mode or buckets of a name are shown. Each has a name of its own there too.
- `min` and `max` ignore a process that has not set the gauge. So the reference keeps a series for
  each process, and we combine those of the processes that have.
- A dead worker's `live` gauges end at once, so the reference calls `mark_process_dead`.
- A dead worker's `all` gauges may have ended. Those that remain must be right.
- A forked worker's `all` gauges may show their 0 before it has written anything.
- One process never defines a name with two types, or two sets of buckets.
- A process that goes on using two counters of one definition never sets their `_value`.
- `Info`, `Enum` and `set_function` do not work in multiprocess mode, and have tests of their own
  in test_generated_programs.py and test_differences.py.

A step that makes no sense, such as one for a process that has died, is skipped. So any step can be
left out of a program, which is how a failing one is shrunk.
"""

import re
from collections import defaultdict
from typing import NamedTuple

from lone_programs import BUCKETS, MODES, UPDATES, number
from scrapes import parsed
from services import MOST_PROCESSES, Service, without_health

LABEL_VALUES = ["x", "x", "200", 'é\n"']
PRIVATE_USES = {
    "Counter": ["_value.set(30)", "_value.set(100)", "_value.inc(2)"],
    "Gauge": ["_value.set(30)", "_value.inc(2)"],
    "Summary": ["_count.inc(2)", "_sum.inc(0.5)"],
    "Histogram": ["_buckets[0].inc(2)", "_sum.inc(0.5)"],
}
PRELUDE = """
from prometheus_client.openmetrics.exposition import generate_latest as openmetrics
made = {}
"""


class ProgramMetric(NamedTuple):
    kind: str
    name: str
    labels: tuple[str, ...]
    option: str  # a gauge's mode, or a histogram's buckets

    @property
    def shape(self):
        """All but the order of its labels, which makes no difference."""
        return self._replace(labels=tuple(sorted(self.labels)))

    def is_kept_apart_from(self, other):
        is_alike = self.kind == other.kind and (self.kind == "Gauge" or self.option == other.option)
        return self.name == other.name and not is_alike

    def hides(self, other):
        """Whether to define this takes the other off the page. New labels alone do not."""
        is_same_kind = self.kind == other.kind
        return self.name == other.name and (
            not is_same_kind or set(self.labels) == set(other.labels)
        )

    @property
    def extreme(self):
        return {"min": min, "max": max}.get(self.option.removeprefix("live"))

    def making(self, name, option, registry):
        more = {"Gauge": f", multiprocess_mode={option!r}", "Histogram": f", buckets={option}"}
        arguments = f"{name!r}, 'Help.', {self.labels}, registry={registry}"
        return f"{self.kind}({arguments}{more.get(self.kind, '')})"


class Step(NamedTuple):
    process: int  # which of the living ones
    action: str
    metric: ProgramMetric
    values: tuple[str, ...]
    call: str

    def __repr__(self):
        if self.action in ("fork", "kill", "scrape"):
            return f"{self.process}: {self.action}"
        return f"{self.process}: {self.action} {tuple(self.metric)} {self.values} {self.call}"


def _metrics(chance):
    metrics = []
    for _ in range(chance.randint(1, 3)):
        kind = chance.choice(["Counter", "Gauge", "Gauge", "Summary", "Histogram"])
        option = chance.choice({"Gauge": MODES, "Histogram": BUCKETS}.get(kind, [""]))
        name = chance.choice("mno")
        for _ in range(chance.choice([1, 1, 2])):  # as a deploy changes a metric's labels
            labels = chance.choice([(), ("a",), ("z", "a"), ("a", "z")])
            metrics.append(ProgramMetric(kind, name, labels, option))
    return metrics


def generate(chance):
    metrics, steps = _metrics(chance), []
    weights = {"update": 12, "labels": 2, "redefine": 1, "fork": 3, "kill": 1, "scrape": 1}
    weights |= {"remove": 1, "clear": 0.5}
    for action in chance.choices(list(weights), list(weights.values()), k=chance.randint(8, 40)):
        metric = chance.choice(metrics)
        value = number(chance)
        while metric.extreme and value in ("nan", "'1'", "None"):  # NaN wins by the files' order
            value = number(chance)
        # A write with no time makes `mostrecent` depend on the order of the files too.
        is_private = chance.random() < 0.15 and "mostrecent" not in metric.option
        calls = (PRIVATE_USES if is_private else UPDATES)[metric.kind]
        call = chance.choice(calls).format(n=value) * (action == "update")
        values = tuple(chance.choice(LABEL_VALUES) for _ in metric.labels)
        steps.append(Step(chance.randrange(MOST_PROCESSES), action, metric, values, call))
    return steps


class _OnPool:
    """Runs the steps as a user would write them."""

    def __init__(self, service):
        self.service = service

    def define(self, process, metric):
        making = metric.making(metric.name, metric.option, "own")
        # The registry takes only one metric of a name, so the last one makes way.
        code = f"""
            if last := own._names_to_collectors.get({metric.name!r}):
                own.unregister(last)
            made[{tuple(metric)}] = {making}
        """
        self.service.do(process, code)

    def call(self, process, metric, values, call):
        child = f"made[{tuple(metric)}]" + f".labels(*{values})" * bool(values)
        return self.service.attempt(process, child + f".{call}" * bool(call))

    def remove(self, process, metric, values):
        call = "clear()" if values is None else f"remove(*{values})"
        self.service.do(process, f"made[{tuple(metric)}].{call}")

    def as_promised(self, page, shown):
        return page


class _InFiles:
    """Runs the steps in multiprocess mode, in the ways that this module's docstring lists."""

    def __init__(self, service):
        self.service = service
        self._names = {}  # by a metric's shape and a series' labels
        self._count = 0
        self._metrics = {}  # by those names
        self._writers = defaultdict(set)

    def _name_for(self, metric, values):
        key = metric.shape, frozenset(zip(metric.labels, values, strict=True))
        if key not in self._names:
            self._count += 1
            self._names[key] = name = f"series{self._count}"
            self._metrics[name] = metric
        return self._names[key]

    def define(self, process, metric):
        names = [name for (shape, _), name in self._names.items() if shape == metric.shape]
        self.service.do(process, f"[made.pop(name, None) for name in {names}]")
        if not metric.labels:
            self.call(process, metric, (), "")

    def call(self, process, metric, values, call):
        if call == "reset()":
            self.remove(process, metric, values)
            call = ""
        name = self._name_for(metric, values)
        mode = re.sub("min|max", "all", metric.option)
        labels = dict(zip(metric.labels, values, strict=True))
        code = f"if {name!r} not in made: made[{name!r}] = {metric.making(name, mode, None)}\n"
        code += f"made[{name!r}]" + f".labels(**{labels})" * bool(labels) + f".{call}" * bool(call)
        if call:
            self._writers[name].add(str(process))
        return self.service.attempt(process, code)

    def remove(self, process, metric, values):
        for shape, labels in list(self._names):
            if shape == metric.shape and (
                values is None or labels == set(zip(metric.labels, values, strict=True))
            ):
                del self._names[shape, labels]

    def as_promised(self, page, shown):
        current = {name for (shape, _), name in self._names.items() if shape in shown}
        values, shares = {}, defaultdict(list)
        for (sample, labels), value in page.items():
            name, ending = re.fullmatch(r"(series\d+)(.*)", sample).groups()
            metric = self._metrics[name]
            if name in current and metric.extreme:
                pid = dict(labels)["pid"]
                written = shares[metric, labels - {("pid", pid)}]
                written += [value] * (pid in self._writers[name])
            elif name in current:
                values[metric.name + ending, labels] = value
        for (metric, labels), written in shares.items():
            values[metric.name, labels] = metric.extreme(written, default=0.0)
        return values


def _scrape(service, process, write):
    """Reads samples alone, since OpenMetrics' parser refuses some that multiprocess mode writes."""
    page = service.page(process, f"{write}(whole_service())")
    return without_health(parsed(re.sub(r"(?m)^#.*\n", "", page)))


def _comparable(values):
    return {(name, *sorted(labels)): repr(value + 0.0) for (name, labels), value in values.items()}


def _is_rollback(metric, earlier):
    """Whether the metric brings back a type, a mode or buckets that its name has moved on from."""
    return any(
        wanted in values and values[-1] != wanted
        for wanted, values in [
            (metric.kind, [each.kind for each in earlier]),
            (metric.option, [each.option for each in earlier]),
        ]
    )


def outcome(program, on_pool):
    """Returns what each step raised or showed, and the processes that were dead by then."""
    results = []
    with Service(on_pool) as service:
        service.do(0, PRELUDE)
        side = (_OnPool if on_pool else _InFiles)(service)
        defined, shown, history = {0: set()}, set(), defaultdict(list)
        for step in [*program, Step(-1, "scrape", None, (), "")]:
            process, metric = (
                sorted(service.living)[step.process % len(service.living)],
                step.metric,
            )
            if step.action == "fork":
                if len(service.pids) < MOST_PROCESSES:
                    defined[service.fork(process)] = set(defined[process])
            elif step.action == "kill":
                if process != 0:
                    service.kill(process)
                    service.do(0, f"mark_process_dead({service.pids[process]})")
            elif step.action == "scrape":
                dead = {("pid", str(each)) for each in defined.keys() - service.living}
                for write in "generate_latest", "openmetrics":
                    page = side.as_promised(_scrape(service, process, write), shown)
                    results.append((f"{step} by {write}", _comparable(page), dead))
            else:
                if metric not in defined[process] or step.action == "redefine":
                    if _is_rollback(metric, history[metric.name]):
                        continue  # test_lifetimes.py has those
                    if any(map(metric.is_kept_apart_from, defined[process])):
                        continue
                    defined[process].add(metric)
                    shown = {each for each in shown if not metric.hides(each)} | {metric.shape}
                    history[metric.name].append(metric)
                    side.define(process, metric)
                alike = sum(each.shape == metric.shape for each in defined[process])
                if alike > 1 and metric.kind == "Counter" and step.call.startswith("_value.set"):
                    continue
                if step.action in ("update", "labels"):
                    results.append((step, side.call(process, metric, step.values, step.call), None))
                elif step.action in ("remove", "clear") and metric.labels:
                    side.remove(process, metric, step.values if step.action == "remove" else None)
    return results


def _is_idle(key, value):
    return value == "0.0" and "pid" in dict(key[1:])


def difference(program):
    """Returns the first result that differs, or None."""
    pairs = zip(outcome(program, on_pool=False), outcome(program, on_pool=True), strict=True)
    for (step, theirs, dead), (_, ours, _) in pairs:
        if dead is not None:
            theirs = {key: theirs[key] for key in theirs if key in ours or dead.isdisjoint(key)}
            ours = {key: ours[key] for key in ours if key in theirs or not _is_idle(key, ours[key])}
        if ours != theirs:
            if dead is not None:  # they are pages
                theirs, ours = (
                    sorted(theirs.items() - ours.items()),
                    sorted(ours.items() - theirs.items()),
                )
            return f"{step}\nin multiprocess mode: {theirs}\non a pool: {ours}"
    return None
