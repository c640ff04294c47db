"""What `demo` and `bench` share: a sweep with a progress bar, and the format of its figures."""

import sys
from collections.abc import Sequence

from .._contention._sweep import Case, Outcome, sweep
from ._output import console


def sweep_with_progress(
    cases: Sequence[Case], repeats: int, seconds: float, *, log: bool = False
) -> Outcome:
    """Runs the sweep with a progress bar if standard error is a terminal.

    Otherwise, with `log`, it prints a line there as each repeat begins.
    """
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    on_terminal = sys.stderr.isatty()
    # The bar has no thread to refresh it, since that would take a core from the workers.
    progress = Progress(
        BarColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
        console=console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = progress.add_task("", total=len(cases) * repeats)

    def starting(case: Case) -> None:
        repeat, position = divmod(int(progress.tasks[0].completed), len(cases))
        if log and not on_terminal and position == 0:
            print(f"repeat {repeat + 1} of {repeats}", file=sys.stderr, flush=True)
        progress.update(task, advance=1, description=str(case.scenario), refresh=on_terminal)

    if not on_terminal:
        return sweep(cases, repeats, seconds, starting)
    with progress:
        return sweep(cases, repeats, seconds, starting)


def millions(rate: float) -> str:
    """Formats a rate in millions, with at least three significant digits and no exponent."""
    scaled = rate / 1e6
    decimals = next((digits for digits in range(6) if scaled * 10**digits >= 99.95), 6)
    return f"{scaled:,.{decimals if rate else 0}f}"


def percent(share: float, sign: str = "") -> str:
    return f"{100 * share:{sign}.{3 if abs(share) < 0.01 else 1}f}%"
