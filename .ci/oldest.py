"""Prints pip constraints that hold each dependency and extra at its bound in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

# The SDK is released with the API and must match its version, and the tests need both.
FOLLOWERS = {"opentelemetry-api": ["opentelemetry-sdk"]}


def constraints(pyproject: Path) -> list[str]:
    settings = tomllib.loads(pyproject.read_text())
    project = settings["project"]
    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    for_building = [each for each in settings["build-system"]["requires"] if ">=" in each]
    pins = set()
    for requirement in [*project["dependencies"], *extras, *for_building]:
        if not (bounded := re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)):
            sys.exit(f"{pyproject}: expected NAME>=VERSION, got {requirement!r}")
        name, version = bounded.groups()
        pins |= {f"{each}=={version}" for each in [name, *FOLLOWERS.get(name, [])]}
    return sorted(pins)


if __name__ == "__main__":
    print(*constraints(Path(__file__).parents[1] / "pyproject.toml"), sep="\n")
