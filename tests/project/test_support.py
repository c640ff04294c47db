"""A test that fails leaves no worker behind."""

import os
import select
import signal
import subprocess

import pytest
from pool_tools import PATIENCE, exit_code, fork, killing_leftover_children
from programs import ROOT, compile_against_header

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture
def assert_all_ended():
    """Children inherit the writing end of a pipe, which closes only when the last of them ends."""
    reader, writer = os.pipe()

    def check():
        os.close(writer)
        assert select.select([reader], [], [], PATIENCE / 10)[0]

    yield check
    os.close(reader)


def wait_too_long():
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(PATIENCE // 5)  # so that the child ends even if these tests fail
    signal.pause()


def fork_then_fail():
    fork(wait_too_long)
    raise AssertionError("a check failed before the kill")


def test_a_failed_test_kills_its_children(assert_all_ended):
    with pytest.raises(AssertionError, match="before the kill"), killing_leftover_children():
        fork_then_fail()
    assert_all_ended()


def test_a_failed_child_kills_its_own_children(assert_all_ended):
    assert exit_code(fork(fork_then_fail)) == 1
    assert_all_ended()


def test_a_failed_native_test_kills_its_children(tmp_path):
    source = tmp_path / "failing.c"
    source.write_text("""
        #include "forking.h"

        int main(void)
        {
            if (fork_mortal() == 0)
                return (int)sleep(60);
            usleep(50000);
            FAIL("a check failed before the kill");
        }
        """)
    flags = "-D_GNU_SOURCE", f"-I{ROOT / 'native/tests/support'}"
    program = compile_against_header(source, tmp_path / "failing", *flags)
    # The child holds the output open, so this times out unless the child has ended.
    done = subprocess.run([program], capture_output=True, timeout=PATIENCE / 10, check=False)
    assert b"before the kill" in done.stderr
