"""Waits, in a process under `scalable-counters run`, for prometheus_client to be imported.

Two roads lead here: sitecustomize.py, which reaches Pythons that lack the package, and a .pth file,
which still works when the command sets PYTHONPATH. So this imports nothing, and keeps to syntax
that every Python can read.
"""
# ruff: noqa: ANN001, ANN202, ANN204, SIM105
# mypy: allow-untyped-defs, allow-untyped-calls

import os
import sys


def _move_onto_pool():
    try:
        from scalable_counters.prometheus._install import install_as_told

        install_as_told()
    except Exception as error:
        message = "scalable-counters run: %s keeps its metrics out of the pool: %s\n"
        try:
            os.write(2, (message % (sys.executable, error)).encode("utf-8", "replace"))
        except (OSError, UnicodeError):
            pass


class _Loader:
    """Stands in for prometheus_client's loader until the module runs."""

    def __init__(self, loader):
        self._loader = loader

    def __getattr__(self, name):
        return getattr(self._loader, name)

    def exec_module(self, module):
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _move_onto_pool()


class _Finder:
    def __init__(self):
        self._asking = set()  # threads; other finders that wrap loaders ask this one in turn

    def find_spec(self, name, path=None, target=None):
        if name != "prometheus_client":
            return None
        from _thread import get_ident

        if get_ident() in self._asking:
            return None
        self._asking.add(get_ident())
        try:
            for finder in sys.meta_path:
                spec = getattr(finder, "find_spec", lambda *_: None)(name, path, target)
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(spec.loader)
                    return spec
        finally:
            self._asking.discard(get_ident())
        return None

    def find_module(self, name, path=None):
        """Python 2 asks this way."""
        if name == "prometheus_client" and sys.version_info[0] == 2:
            sys.meta_path.remove(self)
            _move_onto_pool()


if os.environ.get("SCALABLE_COUNTERS_RUN"):
    if "prometheus_client" in sys.modules:
        _move_onto_pool()
    else:
        sys.meta_path.insert(0, _Finder())
