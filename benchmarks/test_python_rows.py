"""The Python rows of the table of targets, as pytest-benchmark cases."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pytest
from counter_rows import PYTHON, Pair, Side

from scalable_counters._contention._parallel_jobs import in_threads
from scalable_counters._contention._python_loop import plain_loop

EVENTS = 100_000  # in a round, for each thread


@pytest.mark.parametrize("who", ["ours", "theirs"])
@pytest.mark.parametrize("pair", PYTHON, ids=lambda pair: f"{pair.work} against {pair.peer}")
def test_inc(benchmark: Any, pair: Pair, who: str) -> None:
    side: Side = getattr(pair, who)
    if obstacle := side.obstacle():
        pytest.skip(obstacle)
    benchmark.group = f"{pair.work} against {pair.peer}: {side.threads * EVENTS:,} events"
    with side.contender.kit(side.threads) as kit:
        counter, rounds = kit.make(), 0
        job: Callable[[], int] = partial(plain_loop(side.contender.event, counter), EVENTS)

        def one_round() -> None:
            nonlocal rounds
            rounds += 1
            if side.threads == 1:
                job()
            else:
                in_threads([job] * side.threads, cancel=lambda: None)

        benchmark.pedantic(one_round, rounds=7, warmup_rounds=1)
        expected = 0 if side.contender.key == "empty" else rounds * side.threads * EVENTS
        # Without the GIL, Adaptive may have sampled: allow six times its 1%.
        sampled = side.contender.origin == "ours" and not counter.read().exact
        assert kit.read(counter) == pytest.approx(expected, rel=0.06 if sampled else 0)
