"""`Pool.shared()`: one pool for a program and the processes that it starts."""

import sys
import textwrap

import pytest
from programs import run, run_command

import scalable_counters as sc

METHODS = ["fork", "spawn", "forkserver"]

HEAD = """
import multiprocessing, os, subprocess, sys, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import scalable_counters as sc

def hits():
    return sc.Pool.shared().counter("hits", sc.Exact())

def count(_=None):
    hits().inc()

def in_workers(method, work, times=6):
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as workers:
        list(workers.map(work, range(times)))

def again(*words, **options):
    subprocess.run([sys.executable, __file__, *words], check=True, **options)

def wait_for_parent_to_exit(parent):
    while os.getppid() == parent:
        time.sleep(0.01)
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.delenv("SCALABLE_COUNTERS_SHARED", raising=False)

    def write(code):
        (tmp_path / "program.py").write_text(HEAD + textwrap.dedent(code))
        return tmp_path / "program.py"

    return write


@pytest.fixture
def output(script):
    """Runs a program, and returns the words that it prints, and its warnings."""

    def call(code, *arguments):
        done = run(sys.executable, script(code), *arguments)
        return done.stdout.split(), done.stderr

    return call


AT_THE_TOP = """
    top = sc.{}.counter("top", sc.Exact())

    def work(_):
        top.inc()

    if __name__ == "__main__":
        in_workers(sys.argv[1], work)
        print(top.value)
"""


@pytest.mark.parametrize("method", METHODS)
def test_workers_count_in_a_pool_at_the_top_of_a_module(output, method):
    assert output(AT_THE_TOP.format("Pool.shared()"), method) == (["6"], "")


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_pool_there_gets_a_warning_unless_workers_are_forked(output, method):
    printed, warned = output(AT_THE_TOP.format("Pool()"), method)
    if method == "fork":
        assert (printed, warned) == (["6"], "")
    else:
        assert "program.py:" in warned
        assert "Use Pool.shared()" in warned


def test_so_does_one_in_a_module_that_only_a_task_imports(output, tmp_path):
    (tmp_path / "metrics.py").write_text("import scalable_counters as sc\npool = sc.Pool()")
    code = """
        def work(_):
            sc.Pool()  # This one is meant.
            import metrics

        if __name__ == "__main__":
            in_workers("spawn", work, 1)
    """
    warned = output(code)[1]
    assert "metrics.py:2: RuntimeWarning" in warned
    assert "program.py" not in warned


@pytest.mark.parametrize("method", METHODS)
def test_the_first_call_may_follow_earlier_workers(output, method):
    code = """
        if __name__ != "__main__" and "late" in sys.argv:
            hits()  # as the worker imports the main module
        if __name__ == "__main__":
            in_workers(sys.argv[1], abs)
            sys.argv.append("late")
            count()
            in_workers(sys.argv[1], count)
            print(hits().value)
    """
    assert output(code, method) == (["7"], "")


@pytest.mark.parametrize("method", METHODS)
def test_a_first_call_in_a_worker_gets_a_warning(output, method):
    code = """
        if __name__ == "__main__":
            in_workers(sys.argv[1], count)
    """
    assert "Call it in the parent" in output(code, method)[1]


def test_it_reaches_subprocesses_through_ones_that_do_not_use_it(output):
    code = """
        if sys.argv[1] == "first":
            count()
            again("middle")
            again("last", env={**os.environ, "SCALABLE_COUNTERS_SHARED": ""})
            print(hits().value)
        elif sys.argv[1] == "middle":
            again("last")
        else:
            count()
    """
    assert output(code, "first") == (["2"], "")


def test_a_daemon_passes_it_on_after_the_first_process_has_exited(output):
    code = """
        if sys.argv[1:]:
            count()
            sys.exit()
        count()
        for _ in range(12):
            parent = os.getpid()
            if os.fork():
                os._exit(0)
            wait_for_parent_to_exit(parent)
        again("child")
        print(hits().value)
    """
    assert output(code) == (["2"], "")


def test_a_process_that_outlives_the_pool_warns_and_goes_on(output):
    code = """
        if sys.argv[1:]:
            wait_for_parent_to_exit(int(sys.argv[1]))
            count()
            print(hits().value)
        else:
            count()
            subprocess.Popen([sys.executable, __file__, str(os.getpid())])
    """
    printed, warned = output(code)
    assert printed == ["1"]
    assert "cannot reach this program's pool" in warned


@pytest.mark.parametrize("text", ["nonsense", "00", "00 1", " ", "00 0:0"])
def test_a_garbled_variable_gets_a_warning(output, monkeypatch, text):
    monkeypatch.setenv("SCALABLE_COUNTERS_SHARED", text)
    printed, warned = output("count(); print(hits().value)")
    assert printed == ["1"]
    assert "cannot reach this program's pool" in warned


def test_all_threads_get_one_pool_which_none_can_close_for_the_others(output):
    code = """
        def use(_):
            with sc.Pool.shared() as pool:
                pool.counter("hits", sc.Exact()).inc()
            return pool

        sys.setswitchinterval(1e-6)
        with ThreadPoolExecutor(8) as threads:
            pools = set(threads.map(use, range(64)))
        print(len(pools), pools.pop().counter("hits").value)
    """
    assert output(code) == (["1", "64"], "")


def test_under_run_it_is_the_commands_pool(script, tmp_path):
    code = """
        if __name__ == "__main__":
            in_workers("spawn", count)
            sc.Pool.shared().histogram("h", buckets=[float(sys.argv[1])])
    """
    for bound in (1, 2):  # The second is a deploy that changes a definition.
        command = sys.executable, script(code), bound
        assert run_command("run", "--pool", tmp_path / "pool", "--", *command).stderr == ""
    assert sc.Pool(path=tmp_path / "pool").counter("hits").value == 12


def test_under_run_a_worker_that_imports_prometheus_client_gets_no_warning(script):
    code = """
        import prometheus_client
        prometheus_client.Counter("orders", "").inc()

        if __name__ == "__main__":
            in_workers("spawn", count)
            print(hits().value)
    """
    done = run_command("run", "--", sys.executable, script(code))
    assert (done.stdout, done.stderr) == ("6\n", "")


def test_under_run_it_holds_what_prometheus_client_counts(script):
    code = """
        pool = sc.Pool.shared()
        import prometheus_client
        prometheus_client.Counter("orders", "").inc(3)
        print([each.reading.value for each in pool.snapshot() if each.name == "orders"] == [3])
    """
    assert run_command("run", "--", sys.executable, script(code)).stdout == "True\n"
