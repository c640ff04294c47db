from typing import Any

from typing_extensions import disjoint_base

@disjoint_base
class ArrayBase:
    """The base of `CounterArray`, which handles the common forms of indexing and `inc` in C."""

    def _bind(self, address: int, owner: object, shape: tuple[int, ...], writable: bool, /) -> None:
        """Attaches the `sc_array` at `address`, which `owner` keeps alive. It works only once."""

    def _try_inc(self, indices: object, amounts: object, /) -> bool:
        """Does a common form of `inc` and returns True, or counts nothing and returns False."""

    def __getitem__(self, key: Any, /) -> Any:
        """Returns the estimates of the cells that `key` selects, as indexing `values()` would.

        Only the selected cells are decoded.

        Raises:
            IndexError: If NumPy would refuse the key for an array of this shape.
        """
