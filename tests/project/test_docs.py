"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import uuid

import pytest
from programs import ROOT, compile_against_header, run, run_python

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

# One script, in a file, so that examples can start worker processes.
DOCTEST = """
import doctest as _doctest
_example = _doctest.DocTestParser().get_doctest({block!r}, globals(), "example", None, 0)
_runner = _doctest.DocTestRunner(optionflags=_doctest.ELLIPSIS)
assert not _runner.run(_example, clear_globs=False).failed
globals().update(_example.globs)
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path):
    script = "\n".join(
        DOCTEST.format(block=block) if block.startswith(">>>") else block
        for block in blocks(page, "python")
    )
    # Someone who has followed the docs has pools by their names, which must be left alone.
    script = script.replace('Pool("', f'Pool("test-{uuid.uuid4().hex}-')
    (tmp_path / "example.py").write_text(script)
    run_python("import runpy; runpy.run_path('example.py', run_name='__main__')", cwd=tmp_path)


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
