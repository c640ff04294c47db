"""Tables, in a terminal and in a notebook."""

import html.parser
import random
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from rich.cells import cell_len

import scalable_counters as sc
from scalable_counters._snapshot.table import TextTable, shortened
from scalable_counters._snapshot.text import number_text, series_text

MARKUP = "<script>&amp;</td>\"'$x$ %s {0} \x1b[2J\n\u202e\udc80"


@pytest.fixture
def pool():
    return sc.Pool()


def rows_of(snapshot):
    return [line.split() for line in snapshot.table().splitlines()[2:]]


def test_each_kind_has_its_columns(pool):
    pool.histogram("sizes", buckets=range(1, 101)).observe_many(range(1, 101))
    pool.family("jobs", ["queue"]).labels("長い").inc(1234567)
    pool.counter("rough").merge(sc.Reading(1000, 30.5, exact=False, saturated=False))
    pool.gauge("level").set(0.25)
    assert pool.snapshot().table().splitlines() == [
        "series                  value  stddev",
        "─────────────────────────────────────",
        'jobs{queue="長い"}  1,234,567   exact',
        "rough                   1,000    30.5",
        "level                    0.25",
        "",
        "histogram  count  total  mean  median  p99",
        "──────────────────────────────────────────",
        "sizes        100  5,050  50.5      50   99",
    ]
    assert sc.Snapshot().table() == "no series"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("buckets", "value", "shown"),
    [
        (None, 5e7, ">1,048,576"),
        (None, 9e-8, "<=9.54e-07"),
        ([1, 2], 3, ">2"),
        ([-1, 2], -9, "<=-1"),
        ([1, 100.6], 100.7, ">100.6"),
        ([-1.236, 2], -1.237, "<=-1.236"),
    ],
)
def test_a_quantile_out_of_range_is_shown_as_a_bound(pool, buckets, value, shown):
    pool.histogram("x", buckets=buckets).observe(value)
    assert rows_of(pool.snapshot())[0][-2:] == [shown, shown]


def test_a_histogram_of_one_bucket_shows_no_quantile(pool):
    pool.histogram("x", buckets=[]).observe_many([1, 2])
    assert rows_of(pool.snapshot()) == [["x", "2", "3", "1.5"]]


@pytest.mark.parametrize("width", [20, 40, 60, 80])
def test_in_a_terminal_a_table_fits_and_leaves_nothing_out(pool, monkeypatch, width):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(width))
    pool.family("jobs", ["queue"]).labels("長" * 90).inc(10**12)
    pool.histogram("wait", ["route"]).labels("z" * 150).observe_many([1.234e-5, 5e7])
    text = pool.snapshot().table()
    assert max(map(cell_len, text.splitlines())) <= width
    assert (text.count("長"), text.count("z")) == (90, 150)
    assert {"1,000,000,000,000", "50,000,000", ">1,048,576"} <= set(text.split())


def test_a_shortened_table_leaves_space_for_the_heading_of_its_titles():
    headings = ("last interval", "count", "total", "mean")
    table = TextTable(headings, ["seconds"], [("46", "4.6", "0.1")])
    for width in range(20, 40):
        assert max(map(len, shortened(table, width))) <= width


def test_one_long_label_does_not_widen_every_row(pool):
    family = pool.family("x", ["n"])
    family.labels("a" * 1000)
    family.labels("b")
    lines = pool.snapshot().table().splitlines()
    assert ("a" * 1000 in lines[2], lines[3]) == (True, 'x{n="b"}      0   exact')


def test_users_text_stays_on_its_row_and_inside_its_quotes(pool):
    family = pool.family("%s{", ["a%d", "b"])
    for value in "plain", '", b="', "\\", "\n":
        family.labels(value, "%s")
    assert [line.split("  ")[0] for line in pool.snapshot().table().splitlines()[2:]] == [
        '%s{{a%d="plain", b="%s"}',
        r'%s{{a%d="\", b=\"", b="%s"}',
        r'%s{{a%d="\\", b="%s"}',
        r'%s{{a%d="\n", b="%s"}',
    ]


@given(st.integers() | st.floats() | st.floats(-2000, 2000), st.sampled_from([3, 6]))
@example(-(2**63), 3)
@example(999.9999, 6)
@example(99.96, 3)
@example(2.5e14 + 0.5, 3)
def test_numbers_are_written_as_pythons_format_would(number, digits):
    whole_part = 10 ** (digits - 1) <= abs(number) < 1e15
    form = "," if isinstance(number, int) else ",.0f" if whole_part else f",.{digits}g"
    assert number_text(number, digits) == format(number or 0, form)


@given(st.text(), st.dictionaries(st.text(), st.text() | st.text('"\\'), min_size=1))
def test_a_series_is_written_whole_whatever_its_text(name, labels):
    escapes = {ord('"'): '\\"', ord("\\"): "\\\\"}
    pairs = [f'{label}="{value.translate(escapes)}"' for label, value in labels.items()]
    assert series_text(name, labels) == name + "{" + ", ".join(pairs) + "}"
    assert series_text(name, {}) == (name or '""')


@pytest.mark.parametrize("labels", [{"n": 1}, {1: "n"}, None])
def test_labels_that_are_not_text_are_refused(labels):
    with pytest.raises(TypeError, match="must"):
        sc.Snapshot([sc.Sample("x", labels, "", sc.Counter().read())]).table()


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []


def test_in_html_users_text_stays_text(pool):
    pool.family(MARKUP, [MARKUP]).labels(MARKUP).inc(1500)
    text = pool.snapshot()._repr_html_()
    page = Page(text.encode().decode())
    assert page.tags == {"div", "table", "thead", "tbody", "tr", "th", "td"}
    title = pool.snapshot().table().splitlines()[2].partition("  ")[0]
    assert page.texts == ["series", "value", "stddev", title, "1,500", "exact"]


def test_html_says_when_it_leaves_series_out(pool):
    family = pool.family("x", ["n"])
    for number in range(1001):
        family.labels(number)
    text = pool.snapshot()._repr_html_()
    assert (text.count("x{n="), "first 1,000 of 1,001 series" in text) == (1000, True)


@pytest.mark.parametrize("digits", [1, 3, 6])
def test_a_fraction_is_rounded_as_python_rounds_it(digits):
    generator = random.Random(digits)
    limit = min(10 ** (digits - 1), 999)
    sizes = [10 ** generator.uniform(-6, 3) for _ in range(5000)]
    ties = [round(size, generator.randrange(8)) for size in sizes]
    edges = [10.0**power * (1 - 10.0**-gap) for power in range(-5, 3) for gap in range(1, 18)]
    for size in sizes + ties + edges:
        if 0 < size < limit:
            for number in size, -size:
                assert number_text(number, digits) == f"{number:.{digits}g}"
