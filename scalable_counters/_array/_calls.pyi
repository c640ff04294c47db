from typing import Any

from typing_extensions import disjoint_base

@disjoint_base
class ArrayBase:
    def _bind(
        self, address: int, owner: object, shape: tuple[int, ...], writable: bool, /
    ) -> None: ...
    def _try_inc(self, indices: object, amounts: object, /) -> bool: ...
    def __getitem__(self, key: Any, /) -> Any: ...
