"""Describes the public interface. Run on a release, it prints that release's list as JSON."""

import argparse
import importlib
import inspect
import json

MODULES = ["", ".analysis", ".mpi", ".opentelemetry", ".prometheus"]


def parameters_of(thing):
    """[name, kind, default] for each parameter, or None for what is not called."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in found
    ]


def python_names():
    names = {}
    for suffix in MODULES:
        module = importlib.import_module(f"scalable_counters{suffix}")
        for name in module.__all__:
            thing = getattr(module, name)
            names[f"{suffix}.{name}"] = parameters_of(thing)
            for member in dir(thing) if isinstance(thing, type) else []:
                if not member.startswith("_") and not hasattr(Exception, member):
                    names[f"{suffix}.{name}.{member}"] = parameters_of(getattr(thing, member))
    return names


def flags():
    from scalable_counters.cli import _COMMANDS

    found = {}
    for command in _COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"scalable_counters.cli._{command}").add_arguments(parser)
        found[command] = sorted(parser._option_string_actions)
    return found


if __name__ == "__main__":
    rows = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in python_names().items()]
    print('{"python": {', ",\n".join(rows), f'}}, "flags": {json.dumps(flags())}}}', sep="\n")
