"""`scalable-counters run`, as a shell would start it."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import prometheus_client
import pytest
from programs import run, run_command, run_python
from under_run import COUNT, RUN, counts, under_run

import scalable_counters as sc
from scalable_counters._os import IS_LINUX

pytestmark = pytest.mark.usefixtures("as_deployed")


def test_it_reaches_every_python_however_it_is_started():
    code = """
        import multiprocessing, os, subprocess, sys
        for method in "fork", "spawn", "forkserver":
            process = multiprocessing.get_context(method).Process(target=exec, args=sys.argv[1:])
            process.start()
            process.join()
        no_gil = ["-Xgil=0"] if os.environ.get("PYTHON_GIL") == "0" else []  # which -I ignores
        subprocess.run([sys.executable, "-I", *no_gil, "-c", sys.argv[1]])
        os.environ["PYTHONPATH"] = "."
        os.execv(sys.executable, [sys.executable, "-c", sys.argv[1]])
    """
    assert counts(under_run(code)) == [1, 2, 3, 4, 5]


def test_a_chosen_pool_outlives_the_command(pool_name):
    options = ["--pool", pool_name, "--max-bytes", 1 << 20]
    assert [counts(under_run(COUNT, *options)) for _ in "ab"] == [[1], [2]]
    assert sc.Pool(pool_name).max_bytes == 1 << 20


def test_fresh_starts_from_an_empty_pool_unless_a_process_has_it_open():
    options = ["--pool", "./pool", "--fresh"]
    assert counts(under_run(COUNT, *options)) == [1]
    assert counts(under_run(COUNT, "--pool", "./pool")) == [2]
    os.chmod("pool", 0o640)
    assert counts(under_run(COUNT, *options, "--max-bytes", 1 << 20)) == [1]
    with sc.Pool(path="pool", readonly=True) as reader:
        assert (reader.max_bytes, os.stat("pool").st_mode & 0o777) == (1 << 20, 0o640)
        done = under_run(COUNT, *options)
    assert (done.stdout, done.stderr.count("\n"), os.listdir()) == ("2\n", 1, ["pool"])
    assert "--fresh is ignored" in done.stderr
    assert "a process has it open" in done.stderr


def test_fresh_replaces_a_damaged_pool_and_is_harmless_with_no_file():
    sc.Pool(path="pool").close()
    os.truncate("pool", 100)
    assert counts(under_run(COUNT, "--pool", "./pool", "--fresh")) == [1]
    assert counts(under_run(COUNT, "--fresh")) == [1]


def test_exclude_leaves_the_metrics_that_match_to_prometheus_client():
    code = """
from prometheus_client import REGISTRY, Counter
for name in "jobs", "own_jobs", "local":
    Counter(name, "").inc()
    print(int(REGISTRY.get_sample_value(name + "_total")))
"""
    twice = ["sh", "-c", '"$@"; "$@"', "sh", sys.executable, "-c", code]
    excluding = [*RUN, "--exclude", "own_*", "--exclude", "local", "--"]
    assert counts(run(*excluding, *twice)) == [1, 1, 1, 2, 1, 1]
    assert counts(run(*excluding, *RUN, "--", *twice)) == [1, 1, 1, 2, 2, 2]


def test_a_damaged_pool_does_not_stop_the_service_and_is_left_alone():
    sc.Pool(path="pool").close()
    os.truncate("pool", 100)
    done = under_run(COUNT, "--pool", "./pool")
    assert (done.stdout, done.stderr.count("\n"), os.path.getsize("pool")) == ("1\n", 1, 100)
    assert "metrics last only as long as the command" in done.stderr


@pytest.mark.parametrize("streams", [">&-", "2>&-", "2>/dev/full"])
def test_a_warning_that_cannot_be_written_does_not_stop_the_service(streams):
    sc.Pool(path="pool").close()
    os.truncate("pool", 100)
    words = [*RUN, "--pool", "./pool", "--", "touch", "started"]
    assert run("sh", "-c", f'exec "$@" {streams}', "sh", *words).stdout == ""
    assert os.path.exists("started")


def test_a_missing_command_exits_with_127_even_with_no_output():
    assert run("sh", "-c", '"$@" >&-; echo $?', "sh", *RUN, "no-such-program").stdout == "127\n"


@pytest.mark.parametrize("is_relative", [False, True])
def test_a_command_starts_in_a_folder_that_has_been_deleted(monkeypatch, tmp_path, is_relative):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics" if is_relative else str(tmp_path))
    script = 'mkdir old; cd old; rmdir ../old; exec "$@"'
    assert run("sh", "-c", script, "sh", *RUN, "--", "echo", "started").stdout == "started\n"
    assert os.path.exists("scalable_counters.pool") != is_relative


def test_a_command_starts_even_if_no_pool_can_be_made():
    done = run("sh", "-c", 'ulimit -v 200000; exec "$@"', "sh", *RUN, "--", "echo", "started")
    assert (done.stdout, done.stderr.count("\n")) == ("started\n", 1)
    assert "address space" in done.stderr


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["--", "no-such-program"], 127, "no-such-program: command not found"),
        (["--pool", "./new", "--", "./no\nsuch"], 127, "./no\\nsuch: command not found"),
        (["--", "./notes"], 126, "./notes: Permission denied"),
        (["--"], 2, "give a command"),
        (["--max-bytes", "1", "--", "true"], 2, "--max-bytes"),
        (["--pool", "..", "--", "true"], 2, "--pool"),
        (["--pool", "./notes", "--", "true"], 1, "not a pool"),
        (["--pool", "./notes", "--fresh", "--", "true"], 1, "not a pool"),
        (["--pool", "./no/folder", "--", "true"], 1, "No such file"),
    ],
)
def test_a_mistake_gets_one_line(words, status, cause):
    Path("notes").write_text("not a pool")
    done = run_command("run", *words, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert cause in done.stderr
    assert (os.listdir(), Path("notes").read_text()) == (["notes"], "not a pool")


def test_it_becomes_the_command():
    script = "echo $$; grep SigIgn /proc/$$/status; exit 3"
    plain = run("sh", "-c", script, check=False)
    with subprocess.Popen([*RUN, "sh", "-c", script], stdout=subprocess.PIPE, text=True) as command:
        pid, ignored = command.stdout.read().splitlines()
    assert (int(pid), ignored, command.returncode) == (command.pid, plain.stdout.split("\n")[1], 3)
    assert run(*RUN, "--", "sh", "-c", "kill $$", check=False).returncode == -signal.SIGTERM


def test_a_program_that_has_no_metrics_sees_no_difference():
    code = """
        import os, sys
        known = {*sys.stdlib_module_names, "_scalable_counters_run"}
        modules = [name for name in sys.modules if name.partition(".")[0] not in known]
        try:
            os.wait()
        except ChildProcessError:
            environment = open("/proc/self/environ").read().split("\\0")
            print([sys.path, sys.argv, sorted(modules), sorted(environment)[1:]])
    """
    words = [sys.executable, "-c", textwrap.dedent(code), "--", "--pool", "-h"]
    bare = {"env": {"LANG": "C"}}
    *plain, environment = eval(run(*words, **bare).stdout)
    *ours, our_environment = eval(run(*RUN, "--", *words, **bare).stdout)
    assert ours == plain
    added = [each.split("=")[0] for each in our_environment if each not in environment]
    assert added == ([] if IS_LINUX else ["LC_CTYPE"]) + ["PYTHONPATH", "SCALABLE_COUNTERS_RUN"]


def test_installing_the_package_changes_no_other_program():
    code = """
        import sys, prometheus_client
        # From Python 3.15, a .start file always imports the second, which then does nothing.
        ours = ("scalable_counters", "_scalable_counters_run")[: 1 + (sys.version_info < (3, 15))]
        print([name for name in sys.modules if name.startswith(ours)])
    """
    assert run_python(code).stdout == "[]\n"


def test_a_users_sitecustomize_still_runs_and_may_count(monkeypatch, tmp_path):
    source = f"import sys\nif sys.argv[1:] == ['counts']: exec({COUNT!r})"
    Path("sitecustomize.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    code = "import sitecustomize; print(sitecustomize.__file__)"
    done = run(*RUN, "--", "sh", "-c", '"$@"; "$@"', "sh", sys.executable, "-c", code, "counts")
    file = str(tmp_path / "sitecustomize.py")
    assert (done.stdout.split(), done.stderr) == (["1", file, "2", file], "")


def test_the_package_may_be_imported_before_prometheus_client():
    code = "from scalable_counters.prometheus import PoolCollector, install\n" + COUNT
    script = ["sh", "-c", '"$@"; "$@"', "sh", sys.executable, "-c", code]
    assert counts(run(*RUN, "--", *script)) == [1, 2]


def test_a_collector_with_no_folder_says_why_it_needs_one(monkeypatch, tmp_path):
    shutil.copytree(prometheus_client.__path__[0], "prometheus_client")
    with open("prometheus_client/metrics.py", "a") as metrics:
        metrics.write("\ndel Counter.reset\n")
    code = "from prometheus_client import multiprocess; multiprocess.MultiProcessCollector(None)"
    last_line = under_run(code, check=False).stderr.splitlines()[-1]
    assert last_line.startswith("ValueError: env PROMETHEUS_MULTIPROC_DIR is not set")
    assert "keeps its metrics out of the pool" in last_line
    assert "Counter.reset" in last_line
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    assert under_run(code).stderr.count("\n") == 1


@pytest.mark.services
def test_a_python_that_lacks_the_package_runs_as_it_would_with_one_warning(monkeypatch, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", "other")
    libraries = sysconfig.get_path("purelib", "venv", {"base": str(tmp_path / "other")})
    Path(libraries, "prometheus_client").symlink_to(prometheus_client.__path__[0])
    os.mkdir("metrics")
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics")
    scrape = """
from prometheus_client.multiprocess import MultiProcessCollector
print(int(MultiProcessCollector(None).collect()[0].samples[0].value))
"""
    script = 'other/bin/python -c pass; other/bin/python -c "$1"; "$0" -c "$2"'
    done = run(*RUN, "--", "sh", "-c", script, sys.executable, COUNT, scrape)
    assert (done.stdout, done.stderr.count("\n")) == ("1\n1\n", 1)
    assert "other/bin/python keeps its metrics out of the pool" in done.stderr


@pytest.mark.services
@pytest.mark.parametrize("is_inside", [False, True])
def test_opentelemetry_instrument_works_inside_or_outside(is_inside):
    instrument = shutil.which("opentelemetry-instrument", path=os.path.dirname(sys.executable))
    wrappers = [*RUN, "--", instrument] if is_inside else [instrument, *RUN, "--"]
    code = COUNT + "import sitecustomize; assert 'opentelemetry' in sitecustomize.__file__"
    script = ["sh", "-c", '"$@" && "$@"', "sh", sys.executable, "-c", code]
    assert counts(run(*wrappers, *script)) == [1, 2]
