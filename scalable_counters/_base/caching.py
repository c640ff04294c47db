"""`functools.lru_cache`, typed so that checkers still see the function's own parameters."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(function: _Function) -> _Function:
    return cast(_Function, functools.lru_cache(maxsize=64)(function))
