"""Random programs give the same pages on a pool as on plain prometheus_client.

Each program comes from a seed. For a long run, name how many to try, and optionally the first:

    TEST_PROGRAMS=20000 TEST_FIRST_PROGRAM=0 pytest tests/service/test_generated_programs.py
"""

import os
import random

import lone_programs
import pytest
import service_programs
from scrapes import series
from service_programs import ProgramMetric, Step
from services import MOST_PROCESSES, Service

FIRST = int(os.environ.get("TEST_FIRST_PROGRAM", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("TEST_PROGRAMS", "30")))
QUICK_SEEDS = 8

with_seeds = pytest.mark.parametrize(
    "seeds",
    [SEEDS[:QUICK_SEEDS], pytest.param(SEEDS[QUICK_SEEDS:], marks=pytest.mark.services)],
    ids=["first", "rest"],
)


def shrunk(program, difference):
    """Leaves out steps for as long as the two sides still differ."""
    for _ in range(2):
        for index in reversed(range(len(program))):
            if difference(shorter := program[:index] + program[index + 1 :]):
                program = shorter
    return program


@with_seeds
@pytest.mark.parametrize("kind", [lone_programs, service_programs], ids=["alone", "multiprocess"])
def test_generated_programs_give_the_same_pages(kind, seeds):
    for seed in seeds:
        if kind.difference(program := kind.generate(random.Random(seed))):
            program = shrunk(program, kind.difference)
            lines = [f"Seed {seed}:", *map(str, program), "", kind.difference(program)]
            pytest.fail("\n".join(lines), pytrace=False)


def _text_call(chance, name, label, expected):
    """Returns a random call on the `Info` i or the `Enum` e, and notes what it should leave."""
    action = chance.choices(["write", "labels", "remove", "clear"], [8, 2, 2, 1])[0]
    if action in ("remove", "clear"):
        for each in [label] if action == "remove" else "xy":
            expected.pop((name, each), None)
        return f"{name}.remove({label!r})" if action == "remove" else f"{name}.clear()"
    if action == "labels":
        expected.setdefault((name, label), {} if name == "i" else "off")
        return f"{name}.labels({label!r})"
    choices = [{}, {"v": "1"}, {"v": "2"}, {"v": "1", "w": "3"}] if name == "i" else ["off", "on"]
    value = expected[name, label] = chance.choice(choices)
    return f"{name}.labels({label!r}).{'info' if name == 'i' else 'state'}({value!r})"


def _text_page(expected):
    page = {}
    for (name, label), value in expected.items():
        if name == "i":
            page[series("i_info", a=label, **value)] = 1
        else:
            page |= {series("e", a=label, e=state): state == value for state in ("off", "on")}
    return page


@with_seeds
def test_info_and_enum_show_the_last_value_that_any_generated_worker_gave(seeds):
    """Multiprocess mode leaves them out, so the reference is a dict."""
    for seed in seeds:
        chance, expected, steps = random.Random(seed), {}, []
        with Service(on_pool=True) as service:
            service.do(0, "i = Info('i', '', ['a'], registry=own)")
            service.do(0, "e = Enum('e', '', ['a'], registry=own, states=['off', 'on'])")
            for _ in range(20):
                process = chance.choice(sorted(service.living))
                if chance.random() < 0.2 and len(service.pids) < MOST_PROCESSES:
                    steps.append((process, "fork", service.fork(process)))
                elif chance.random() < 0.05 and process != 0:
                    steps.append((process, "kill", service.kill(process)))
                else:
                    call = _text_call(chance, chance.choice("ie"), chance.choice("xy"), expected)
                    steps.append((process, call, service.do(process, call)))
            for registry in "whole_service()", "own":
                page = service.scrape(max(service.living), registry)
                assert page == _text_page(expected), (seed, registry, steps)


def test_removing_an_info_that_another_worker_has_removed_and_given_again():
    with Service(on_pool=True) as service:
        service.do(0, "i = Info('i', '', ['a'], registry=own); i.labels('x').info({'v': '1'})")
        service.do(service.fork(), "i.remove('x'); i.labels('x').info({'v': '2'})")
        service.do(0, "i.remove('x')")
        assert service.scrape() == {}


ENUM = "Enum('m', '', registry={}, states=['off', 'on'])"


@pytest.mark.parametrize(
    "program",
    [
        [ENUM.format("other"), ENUM.format("own")],
        ["c = Counter('c', '', registry=own)", "c.inc(1, {'trace': 'x'})", "c._value._value = 50"],
        ["c = Counter('c', '', registry=own)", "c.inc(1, {'trace': 'x'})", "c._metric_init()"],
        ["h = Histogram('h', '', registry=own)", "h.observe(1, {'a': 'x'})", "h._metric_init()"],
    ],
)
def test_lone_programs_that_once_differed(program):
    assert lone_programs.difference(program) is None


@pytest.mark.parametrize(
    ("kind", "option", "last_action", "last_call"),
    [
        ("Gauge", "sum", "update", "inc(2)"),
        ("Counter", "", "update", "reset()"),
        ("Summary", "", "remove", ""),
    ],
)
def test_a_name_that_only_one_worker_has_defined_twice(kind, option, last_action, last_call):
    first, second = (ProgramMetric(kind, "m", (label,), option) for label in "az")
    program = [
        Step(0, "fork", first, (), ""),
        Step(0, "labels", first, ("x",), ""),
        Step(0, "update", second, ("x",), "observe(1)" if kind == "Summary" else "inc()"),
        Step(1, last_action, second, ("x",), last_call),
    ]
    assert service_programs.difference(program) is None


def test_a_worker_that_defines_a_name_with_two_sets_of_buckets_restarts_neither():
    code = """
        for each, bound in (own, 1), (CollectorRegistry(), 2):
            Histogram("h", "", registry=each, buckets=[bound]).observe(1)
        answer = own.get_sample_value("h_count")
    """
    with Service(on_pool=True) as service:
        assert [service.do(service.fork(), code) for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize("labels", [(), ("a",)])
def test_a_counter_that_is_defined_again_goes_on_from_this_workers_part(labels):
    counter, values = ProgramMetric("Counter", "c", labels, ""), ("x",) * len(labels)
    program = [
        Step(0, "update", counter, values, "inc(5)"),
        Step(0, "fork", counter, values, ""),
        *(Step(process, "redefine", counter, values, "") for process in (0, 0, 1)),
        *(Step(process, "update", counter, values, "_value.set(100)") for process in (0, 1)),
    ]
    assert service_programs.difference(program) is None
