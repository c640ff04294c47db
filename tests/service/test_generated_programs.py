"""Random programs give the same pages on a pool as on plain prometheus_client.

Each program comes from a seed. For a long run, name how many to try, and optionally the first:

    TEST_PROGRAMS=20000 TEST_FIRST_PROGRAM=0 pytest tests/service/test_generated_programs.py
"""

import os
import random

import lone_programs
import pytest
import service_programs
from service_programs import ProgramMetric, Step
from services import Service

FIRST = int(os.environ.get("TEST_FIRST_PROGRAM", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("TEST_PROGRAMS", "25")))


def shrunk(program, difference):
    """Leaves out steps for as long as the two sides still differ."""
    for _ in range(2):
        for index in reversed(range(len(program))):
            if difference(shorter := program[:index] + program[index + 1 :]):
                program = shorter
    return program


@pytest.mark.parametrize("kind", [lone_programs, service_programs], ids=["alone", "multiprocess"])
def test_generated_programs_give_the_same_pages(kind):
    for seed in SEEDS:
        if kind.difference(program := kind.generate(random.Random(seed))):
            program = shrunk(program, kind.difference)
            lines = [f"Seed {seed}:", *map(str, program), "", kind.difference(program)]
            pytest.fail("\n".join(lines), pytrace=False)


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
