"""A scheme from its `repr`. The text is parsed, and nothing in it is run."""

import ast
import warnings
from argparse import ArgumentTypeError
from collections.abc import Callable

from .._schemes import (
    Adaptive,
    Csuros,
    DLMFloat,
    DLMProbability,
    Exact,
    Morris,
    PerCPU,
    Real,
    Sampled,
    Scheme,
)

_KINDS = (Adaptive, Csuros, DLMFloat, DLMProbability, Exact, Morris, PerCPU, Real, Sampled)
_MAKERS: dict[str, Callable[..., Scheme]] = {kind.__name__: kind for kind in _KINDS}
_MAKERS["Morris.from_a"] = Morris.from_a
_LONGEST = 200


def scheme(text: str) -> Scheme:
    """Parses `Morris(1.08)`, `sc.Morris(q=1.08, bits=8)` or just `Morris`, as an argparse type."""
    try:
        name, arguments, keywords = _parse_call(text.strip())
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ArgumentTypeError(
            f"expected a scheme with plain numbers, such as 'Morris(1.08)', got {text!r:.60}"
        ) from None
    if name not in _MAKERS:
        raise ArgumentTypeError(f"no scheme is called {name!r:.40}; try {', '.join(_MAKERS)}")
    try:
        return _MAKERS[name](*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise ArgumentTypeError(str(error).replace(".__new__", "")) from None


def _parse_call(text: str) -> tuple[str, list[object], dict[str, object]]:
    if len(text) > _LONGEST:
        raise ValueError
    with warnings.catch_warnings(action="ignore"):
        node = ast.parse(text, mode="eval").body
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    keywords = {each.arg: ast.literal_eval(each.value) for each in call.keywords if each.arg}
    if not isinstance(call.func, ast.Name | ast.Attribute) or len(keywords) < len(call.keywords):
        raise ValueError
    name = ast.unparse(call.func).removeprefix("sc.").removeprefix("scalable_counters.")
    return name, [ast.literal_eval(each) for each in call.args], keywords
