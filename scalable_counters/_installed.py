"""Lets a Python that starts in the root of a clone use the installed package.

In that folder the source tree comes first on `sys.path`, and it has no compiled extension modules.
The installed copy is then imported in its place. All of it is used, and not just its extension
modules, because those may be older than the clone's Python files.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec

_PACKAGE = __name__.rpartition(".")[0]
_EXTENSION = f"{_PACKAGE}._fast"


def _built_copy() -> ModuleSpec | None:
    for entry in sys.path:
        spec = PathFinder.find_spec(_PACKAGE, [entry])
        # A folder with no __init__.py, as an editable install leaves, has no origin.
        if (
            spec
            and spec.origin
            and PathFinder.find_spec(_EXTENSION, [os.path.dirname(spec.origin)])
        ):
            return spec
    return None


def import_built_copy() -> bool:
    """If this copy is not built, imports the installed one in its place, and returns True."""
    if find_spec(_EXTENSION):
        return False
    del sys.modules[__name__]
    spec = _built_copy()
    if spec is None or spec.loader is None:
        sources = os.path.dirname(os.path.abspath(__file__))
        raise ImportError(
            f"{sources} has no compiled core for this Python, and no other copy is installed. "
            f"In the project's root, run: {sys.executable} -m pip install .",
            name=_PACKAGE,
        )
    sys.modules[_PACKAGE] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return True
