"""Lets `Histogram.time()` and `Gauge.track()` be used as decorators."""

import functools
import sys
import types
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

from .._base.arguments import type_error

Function = TypeVar("Function", bound=Callable[..., Any])
_Factory = Callable[[], AbstractContextManager[Any, Any]]


def decorate(function: Function, new_context: _Factory) -> Function:
    """Wraps a function so that each call runs inside a new context manager from `new_context`.

    A coroutine function or a generator function stays one, and its context lasts from its first
    step to its end.
    """
    import inspect  # slow to import, and few programs get here

    if isinstance(function, staticmethod | classmethod):
        return cast(Function, type(function)(decorate(function.__func__, new_context)))
    if not callable(function):
        raise type_error("what is decorated", "callable", function)

    wrap = _plain
    for is_of_kind, wrap_kind in (
        (inspect.iscoroutinefunction, _coroutine),
        (inspect.isgeneratorfunction, _generator),
        (inspect.isasyncgenfunction, _async_generator),
    ):
        if is_of_kind(function) or is_of_kind(type(function).__call__):
            wrap = wrap_kind
    return cast(Function, functools.wraps(function)(wrap(function, new_context)))


def _plain(function: Callable[..., Any], new_context: _Factory) -> Callable[..., Any]:
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with new_context():
            return function(*args, **kwargs)

    return wrapper


def _coroutine(function: Callable[..., Any], new_context: _Factory) -> Callable[..., Any]:
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        with new_context():
            return await function(*args, **kwargs)

    return wrapper


def _generator(function: Callable[..., Any], new_context: _Factory) -> Callable[..., Any]:
    def wrapper(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        with new_context():
            return (yield from function(*args, **kwargs))

    return types.coroutine(wrapper) if _can_be_awaited(function) else wrapper


def _can_be_awaited(generator_function: Any) -> bool:
    import inspect

    while isinstance(generator_function, functools.partial):
        generator_function = generator_function.func
    code = getattr(generator_function, "__code__", None)
    return code is not None and bool(code.co_flags & inspect.CO_ITERABLE_COROUTINE)


def _first_step(inner: AsyncGenerator[Any, Any]) -> Awaitable[Any]:
    """Starts an async generator without registering it with the event loop.

    At shutdown the loop closes every registered generator at once. It would close this one while
    its wrapper was doing the same, which is an error.
    """
    hooks = sys.get_asyncgen_hooks()
    try:
        sys.set_asyncgen_hooks(firstiter=None, finalizer=lambda _: None)
        return inner.asend(None)
    finally:
        sys.set_asyncgen_hooks(*hooks)


def _async_generator(function: Callable[..., Any], new_context: _Factory) -> Callable[..., Any]:
    async def wrapper(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        # Async generators have no `yield from`, so sends and throws are passed on by hand.
        with new_context():
            inner = function(*args, **kwargs)
            step = _first_step(inner)
            while True:
                try:
                    item = await step
                except StopAsyncIteration:
                    return
                try:
                    step = inner.asend((yield item))
                except GeneratorExit:
                    await inner.aclose()
                    raise
                except BaseException as error:
                    step = inner.athrow(error)

    return wrapper
