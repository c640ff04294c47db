"""Waits, in a process under `scalable-counters run`, for prometheus_client to be imported.

This module is imported in two ways: by sitecustomize.py, which reaches even a Python that lacks the
package, and by a file in site-packages, which still works if the command sets its own PYTHONPATH.
That is the .pth file, or from Python 3.15 the .start file, which overrides it (PEP 829). Any Python
at all may run this, so it imports nothing of the package at first, and keeps to Python 2's syntax.
"""
# ruff: noqa: ANN001, ANN002, ANN003, ANN202, ANN204, SIM105, UP031
# mypy: allow-untyped-defs, allow-untyped-calls

import os
import sys


def _move_onto_pool():
    try:
        from scalable_counters.prometheus._client.installation import install_as_told

        install_as_told()
    except Exception as error:
        message = "scalable-counters run: %s keeps its metrics out of the pool: %s"
        message %= (sys.executable, error)
        try:
            os.write(2, (message + "\n").encode("utf-8", "replace"))
        except (OSError, UnicodeError):
            pass
        _explain_missing_folder(message)


def _explain_missing_folder(cause):
    """Makes MultiProcessCollector say why it needs a folder, which on a pool it would not."""
    try:
        from prometheus_client.multiprocess import MultiProcessCollector
    except Exception:
        return
    original = MultiProcessCollector.__init__

    def explaining(self, *arguments, **named):
        try:
            original(self, *arguments, **named)
        except ValueError as error:
            if "PROMETHEUS_MULTIPROC_DIR" in str(error).upper():
                error.args = ("%s. It needs that folder because of this: %s" % (error, cause),)
            raise

    MultiProcessCollector.__init__ = explaining  # type: ignore[method-assign]


class _Loader:
    """Wraps prometheus_client's loader, to act as soon as the module has run."""

    def __init__(self, loader):
        self._loader = loader

    def __getattr__(self, name):
        return getattr(self._loader, name)

    def exec_module(self, module):
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _move_onto_pool()


class _Finder:
    """Finds prometheus_client through the other finders, and wraps its loader."""

    def __init__(self):
        # The threads that are inside find_spec. Another finder that wraps loaders would call this
        # one in turn, and the two would recurse for ever.
        self._asking = set()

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
        """Python 2 calls this in place of find_spec. It gets only the warning."""
        if name == "prometheus_client" and sys.version_info[0] == 2:
            sys.meta_path.remove(self)
            _move_onto_pool()


def started():
    """A .start file must name a function. The work is done on import, so that it is done once."""


if os.environ.get("SCALABLE_COUNTERS_RUN"):
    if "prometheus_client" in sys.modules:
        _move_onto_pool()
    else:
        sys.meta_path.insert(0, _Finder())
