"""Amounts are checked alike, whatever their type."""

import math

import numpy as np
import pytest

import scalable_counters as sc


@pytest.mark.parametrize(
    ("code", "amount"),
    [
        *((code, -1) for code in "bhilq"),
        *((code, amount) for code in "efdg" for amount in (-1, math.inf, math.nan)),
    ],
)
def test_a_bad_amount_of_any_type_is_refused_and_nothing_is_counted(code, amount):
    array = sc.CounterArray(4, sc.Exact(8))
    with pytest.raises(ValueError, match="finite and at least 0"):
        array.inc([0, 1], np.array([1, amount], code))
    assert array.sum() == 0
