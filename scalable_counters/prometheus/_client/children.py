"""A metric's `_metrics`: its children in this process, which programs also change by hand."""

from typing import Any

from .series import Labels


class Children(dict[Labels, Any]):
    """Tells the definition of every change, so that the pool follows."""

    def __init__(self, definition: Any) -> None:
        self._definition = definition

    def __setitem__(self, given: Labels, child: Any) -> None:
        if self.get(given, child) is not child:
            self._definition.remove(given)
        super().__setitem__(given, child)
        self._definition.adopt(given, child)

    def __delitem__(self, given: Labels) -> None:
        self.pop(given)

    def pop(self, given: Labels, *default: Any) -> Any:
        child = self.get(given, *default) if default else self[given]
        if isinstance(given, tuple) and len(given) == len(self._definition.given_names):
            self._definition.remove(tuple(map(str, given)))
        return super().pop(given, child)

    def popitem(self) -> tuple[Labels, Any]:
        given = next(reversed(self), None)
        return super().popitem() if given is None else (given, self.pop(given))

    def clear(self) -> None:
        self._definition.clear()
        super().clear()

    def setdefault(self, given: Labels, child: Any = None) -> Any:
        if given not in self:
            self[given] = child
        return self[given]

    def update(self, *others: Any) -> None:
        for given, child in dict(*others).items():
            self[given] = child

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as a test makes to restore later, is a plain dict that changes no pool."""
        return dict, (dict(self),)
