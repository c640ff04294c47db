"""`Snapshot`: the one place where series are selected, added up, ranked, printed and saved.

    sample.py      one series
    snapshot.py    the public class, whose methods call the modules below
    operations.py  selecting, adding, subtracting and ranking series of any kind
    kinds/         for each kind of series: its arithmetic, its cells in a table, and its saved form
    table.py       tables for a terminal
    notebook.py    tables in HTML
    file.py        saving and loading
    stored.py      the checked conversion of single values to and from JSON
    text.py        series and numbers as text

Only the first two are imported with the package, so a program that just counts pays for no more.
"""
