"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import uuid
from pathlib import Path

import pytest
from programs import ROOT, compile_against_header, run, run_python

from scalable_counters._pool.mapping import Location

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

# Runs the files in one namespace. While each runs it is the main module, which workers import
# again, as they do by default from Python 3.14 on.
RUNNER = """
import doctest as _doctest, multiprocessing as _multiprocessing, pathlib as _pathlib, sys as _sys

_multiprocessing.set_start_method("forkserver")
for _file in _sys.argv[1:]:
    _text = _pathlib.Path(_file).read_text()
    if _text.startswith(">>>"):
        globals().pop("__file__", None)
        _example = _doctest.DocTestParser().get_doctest(_text, globals(), _file, None, 0)
        _runner = _doctest.DocTestRunner(optionflags=_doctest.ELLIPSIS)
        assert not _runner.run(_example, clear_globs=False).failed
        globals().update(_example.globs)
    else:
        __file__ = _file
        exec(compile(_text, _file, "exec"))
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path):
    # Someone who has followed the docs has pools by their names, which must be left alone.
    prefix = f"test-{uuid.uuid4().hex}-"
    files = []
    for number, block in enumerate(blocks(page, "python")):
        files.append(tmp_path / f"example_{number}.py")
        files[-1].write_text(block.replace('Pool("', f'Pool("{prefix}'))
    try:
        run_python(RUNNER, *files, cwd=tmp_path)
    finally:
        pattern = Path(Location.of_name(prefix).path)
        for left in pattern.parent.glob(f"{pattern.name}*"):
            left.unlink()


@pytest.mark.parametrize("page", pages_with("c"))
def test_c_examples_run(page, tmp_path):
    for block in blocks(page, "c"):
        (tmp_path / "example.c").write_text(block)
        run(compile_against_header(tmp_path / "example.c", tmp_path / "example"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
