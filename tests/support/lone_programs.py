"""Random programs of one process, whose pages must be the same on a pool as without one.

A program is a list of lines of Python, and of the few words in capitals that `outcome` acts on. Any
line may raise, and then both sides must raise alike. So any line can be left out of a program,
which is how a failing one is shrunk.
"""

import re

from services import MOST_PROCESSES, Service

KINDS = ["Counter", "Counter", "Gauge", "Gauge", "Summary", "Histogram", "Info", "Enum"]
MODES = [
    live + each for live in ("", "live") for each in ("all", "sum", "min", "max", "mostrecent")
]
LABEL_NAMES = [[], [], ["a"], ["a"], ["z", "a"], ["a", "z"]]
LABEL_VALUES = ["'x'", "'x'", "200", "'200'", "''", "None", "'é\\n\"'"]
BUCKETS = ["[1]", "[-2, 0, 0.25, 3]", "[1, 3, inf]"]
# Sums of these do not round, in any order.
NUMBERS = ["0", "1", "1", "3", "7", "0.25", "-2", "-0.5", "2**40", "True"]
ODD_NUMBERS = ["inf", "-inf", "nan", "'1'", "None"]

UPDATES = {
    "Counter": ["inc()", "inc({n})", "inc(amount={n})", "inc({n}, {{'trace': 'x'}})", "reset()"],
    "Gauge": ["inc()", "dec()", "inc({n})", "dec({n})", "set({n})", "set({n})", "set(value={n})"],
    "Summary": ["observe({n})", "observe(amount={n})"],
    "Histogram": ["observe({n})", "observe(amount={n})", "observe({n}, {{'trace': 'x'}})"],
    "Info": ["info({{'version': '1'}})", "info({{'version': '2', 'by': 'me'}})", "info({{}})"],
    "Enum": ["state('off')", "state('on')", "state('unknown')"],
}
# What the tests and exporters of public projects do to a child, or to a metric with no labels.
PRIVATE_USES = {
    "Counter": ["{c}._value.set({whole})", "{c}._value.set(454.41)", "{c}._value._value = {whole}"],
    "Gauge": ["{c}._value.set({whole})", "{c}._value._value = {whole}", "{c}._value.inc({whole})"],
    "Summary": ["{c}._count.set({whole})", "{c}._sum.set({whole})", "{c}._count.inc({whole})"],
    "Histogram": [
        "{c}._buckets[0].set({whole})",
        "{c}._buckets[-1].inc({whole})",
        "{c}._sum.set(0)",
    ],
    "Info": ["answer = {c}._value"],
    "Enum": ["answer = {c}._value"],
}
PRIVATE_READS = {
    "Counter": "float({c}._value.get())",
    "Gauge": "float({c}._value._value)",
    "Summary": "float({c}._count.get()), float({c}._sum.get())",
    "Histogram": "[float(each.get()) for each in {c}._buckets], float({c}._sum.get())",
}
# Workers add up, so what a worker does on a pool must be as if its parent had done it.
ADDS_UP = {"Counter": "inc(2)", "Summary": "observe(1)", "Histogram": "observe(1)"}
REMOVALS = [
    "{m}.remove({values})",
    "{m}.remove({values})",
    "{m}.clear()",
    "{m}.remove_by_labels({{'a': {value}}})",
    "{m}._metrics.clear()",
    "{m}._metrics = {{}}",
    "{m}._metrics.popitem()",
    "{m}._metrics.pop(tuple(map(str, [{values}])), None)",
]
REGISTRIES = ["own", "other"]

PRELUDE = """
from prometheus_client.openmetrics.exposition import generate_latest as openmetrics
other = CollectorRegistry()

def close_descriptors():
    for number in os.listdir("/proc/self/fd"):
        if "memfd:scalable_counters" in os.path.realpath(f"/proc/self/fd/{number}"):
            os.close(int(number))
"""


def number(chance):
    return chance.choice(ODD_NUMBERS if chance.random() < 0.05 else NUMBERS)


def _definition(chance):
    kind, labels = chance.choice(KINDS), chance.choice(LABEL_NAMES)
    options = {
        "Gauge": f", multiprocess_mode={chance.choice(['all'] * 5 + MODES)!r}",
        "Histogram": f", buckets={chance.choice(BUCKETS)}",
        "Enum": f", states={chance.choice([['off', 'on'], ['on', 'off', 'lost']])}",
    }.get(kind, "")
    options += chance.choice([""] * 8 + [", namespace='app'", ", unit='bytes'"])
    name = chance.choice(["m", "m", "n", "o", "m_total"])
    return kind, labels, f"{kind}({name!r}, {{help!r}}, {labels}, registry={{registry}}{options})"


def generate(chance):
    # A few definitions, each of which may be made several times and in any registry.
    definitions = [_definition(chance) for _ in range(chance.randint(1, 3))]
    variables, held, lines = {}, {}, []
    for _ in range(chance.randint(8, 40)):
        if not variables or chance.random() < 0.15:
            variable, definition = f"m{chance.randrange(3)}", chance.choice(definitions)
            registry = chance.choice(["own", "own", "own", "other", "None"])
            help = chance.choice(["Help.", "Help.", "Other help.", ""])
            if variable in variables and chance.random() < 0.6:
                lines.append(f"own.unregister({variable})")
            # If the registry refuses it, the variable must not keep a metric of another kind.
            making = definition[2].format(help=help, registry=registry)
            lines.append(f"{variable} = None; {variable} = {making}")
            variables[variable] = definition
        else:
            lines.append(_use(chance, variables, held))
    return lines


def _use(chance, variables, held):
    metric = chance.choice(sorted(variables))
    kind, labels, _ = variables[metric]
    values = [chance.choice(LABEL_VALUES) for _ in labels]
    named = [f"{name}={value}" for name, value in zip(labels, values, strict=True)]
    child = f"{metric}.labels({', '.join(chance.choice([values, named]))})" if labels else metric
    if held and chance.random() < 0.2:
        child, kind = chance.choice(sorted(held.items()))
    registry = chance.choice(["own", *REGISTRIES])
    fields = {"m": metric, "c": child, "n": number(chance), "whole": chance.choice([0, 0, 2, 50])}
    fields |= {"values": ", ".join(values), "value": chance.choice(LABEL_VALUES), "r": registry}

    weights = {"update": 10, "hold": 2, "remove": 3, "private": 3, "registry": 2, "scrape": 2}
    weights |= {"process": 2, "gauge": 2 * (kind == "Gauge"), "worker": 1 * (kind in ADDS_UP)}
    [what] = chance.choices(list(weights), list(weights.values()))
    if what == "hold":
        held[variable := f"held_{kind.lower()}"] = kind
        return f"{variable} = {child}"
    if what == "worker":
        # A child that is held may have been removed, and then counts for no one.
        return f"IN A WORKER {child}.{ADDS_UP[kind]}" if child not in held else child
    choices = {
        "update": [f"{{c}}.{each}" for each in UPDATES[kind]],
        "remove": REMOVALS if labels else ["{m}.clear()", "{m}._metric_init()"],
        "private": [
            *PRIVATE_USES[kind],
            f"answer = {PRIVATE_READS.get(kind, '{c}._labelvalues')}",
            "{c}._metric_init()",
            "answer = list({m}._metrics)",
        ],
        "registry": ["{r}.unregister({m})", "{r}.register({m})", "{r} = CollectorRegistry()"],
        "scrape": [
            "SCRAPE",
            "answer = generate_latest({m})",
            "answer = generate_latest({c})",
            "answer = generate_latest({r}.restricted_registry([{m}._name, {m}._name + '_total']))",
        ],
        "process": ["DAEMONISE", "DAEMONISE", "FORK AND KILL", "close_descriptors()"],
        "gauge": [
            "{c}.set_function(lambda: {whole})",
            "with {c}.track_inprogress(): answer = generate_latest({r})",
        ],
    }[what]
    return chance.choice(choices).format(**fields)


def comparable(answer):
    """Takes our health metrics, and the clock's readings, out of a page."""
    if not isinstance(answer, bytes):
        return repr(answer)
    page = re.sub(r"(?m)^(# [A-Z]+ )?scalable_counters_.*\n", "", answer.decode())
    return re.sub(r"\b1\.\d+e\+09\b|\b1\d{9}\.\d+\b", "TIME", page)


def outcome(program, on_pool):
    """Returns what each line answered or raised, and the last pages."""
    scrapes = [
        f"answer = {write}({registry})"
        for registry in REGISTRIES
        for write in ("generate_latest", "openmetrics")
    ]
    results, process = [], 0
    with Service(on_pool, multiprocess=False) as service:
        service.do(process, PRELUDE)
        for line in [*program, "SCRAPE"]:
            if line.startswith("IN A WORKER"):
                code = line.removeprefix("IN A WORKER ")
                service.attempt(process, code.rpartition(".")[0])  # so the parent has the child
                if len(service.pids) < MOST_PROCESSES:
                    worker = service.fork(process)
                    results.append((line, service.attempt(worker if on_pool else process, code)))
                    service.kill(worker)
            elif line not in ("DAEMONISE", "FORK AND KILL"):
                for code in scrapes if line == "SCRAPE" else [line]:
                    results.append((code, comparable(service.attempt(process, code))))
            elif len(service.pids) < MOST_PROCESSES:
                child = service.fork(process)
                if line == "DAEMONISE":
                    process, child = child, process
                service.kill(child)
    return results


def difference(program):
    """Returns the first result that differs, or None."""
    pairs = zip(outcome(program, on_pool=False), outcome(program, on_pool=True), strict=True)
    for (code, plain), (_, ours) in pairs:
        # The manual lists this: in older releases, removing a child that is not there raises.
        is_listed = ".remove(" in code and (plain, ours) == (repr(KeyError), repr(None))
        if plain != ours and not is_listed:
            return f"{code}\nwithout a pool:\n{plain}\non a pool:\n{ours}"
    return None
