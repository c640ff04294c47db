"""Races that Python cannot bring about, forced by C programs in native/tests."""

import pytest
from counting import run_native_test


def test_no_write_is_lost_to_one_that_overtakes_it(tmp_path):
    run_native_test("pool/test_pool_overtaken.c", tmp_path)


@pytest.mark.services  # It takes several seconds.
def test_a_remover_that_stalls_spoils_nothing_that_was_made_again(tmp_path):
    run_native_test("pool/test_pool_stalled.c", tmp_path)


def test_a_snapshot_never_shows_a_series_that_is_half_cleared(tmp_path):
    run_native_test("pool/test_pool_half_cleared.c", tmp_path)
