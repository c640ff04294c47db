"""Lists the public API. Run with a public name, such as `prometheus.install`, it runs the examples
in the docstrings of that name and of its members. Run with `--missing`, it lists what is
undocumented."""

import doctest
import importlib
import inspect
import sys

MODULES = ["", "analysis.", "mpi.", "opentelemetry.", "prometheus."]


def module_of(prefix):
    return importlib.import_module(f"scalable_counters.{prefix}".rstrip("."))


def public_names():
    return [prefix + name for prefix in MODULES for name in module_of(prefix).__all__]


def resolve(name):
    prefix, _, last = name.rpartition(".")
    return getattr(module_of(prefix), last)


def docstrings_of(name):
    """The docstring of a public name, and of each public method and property that we gave it."""
    thing = resolve(name)
    found = {name: thing.__doc__}
    ours = [
        base
        for base in getattr(thing, "__mro__", ())
        if base.__module__.startswith("scalable_counters")
    ]
    for member, value in (each for base in ours for each in vars(base).items()):
        is_documentable = (
            inspect.isfunction(value)
            or inspect.ismethoddescriptor(value)
            or inspect.isgetsetdescriptor(value)
            or isinstance(value, property)
        )
        if is_documentable and not member.startswith("_"):
            found[f"{name}.{member}"] = inspect.getdoc(getattr(thing, member))
    return found


def missing_documentation():
    for name in public_names():
        docstrings = docstrings_of(name)
        yield from (f"{title} has no docstring" for title, text in docstrings.items() if not text)
        if ">>> import scalable_counters as sc" not in (docstrings[name] or ""):
            yield f"{name} has no example"


def run_examples(name):
    """Prints each example that fails, and returns how many did."""
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    for title, text in docstrings_of(name).items():
        module_of("").seed(1)
        namespace = {"__name__": "__main__"}
        runner.run(doctest.DocTestParser().get_doctest(text or "", namespace, title, None, 0))
    return runner.failures


if __name__ == "__main__":
    if sys.argv[1] == "--missing":
        sys.exit("\n".join(missing_documentation()) or None)
    sys.exit(run_examples(sys.argv[1]))
