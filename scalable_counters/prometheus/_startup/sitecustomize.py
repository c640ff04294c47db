"""`run` puts this folder first on PYTHONPATH, so any Python at all may import this file."""
# mypy: ignore-errors

import os
import sys

import _scalable_counters_run  # noqa: F401

_folder = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _folder]

# The next sitecustomize takes this one's place. If there is none, `site` expects the ImportError.
_this = sys.modules.pop("sitecustomize")  # Python 2 empties a module that nothing holds
import sitecustomize  # noqa: E402, F401
