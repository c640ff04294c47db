"""`run` puts this folder first on PYTHONPATH, so any Python at all may import this file."""
# mypy: ignore-errors

import os
import sys

# Both imports are for their effects, and under lazy imports a statement would have none.
__import__("_scalable_counters_run")

_folder = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _folder]

# The next sitecustomize takes this one's place. If there is none, `site` expects the ImportError.
_this = sys.modules.pop("sitecustomize")  # Python 2 empties a module that nothing holds
__import__("sitecustomize")
