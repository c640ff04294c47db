"""`scalable-counters run`, as a shell would start it."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import textwrap
import time
from pathlib import Path

import prometheus_client
import pytest
from programs import TIMEOUT, run, run_command, run_python
from services import eventually, has_ended, kill

import scalable_counters as sc

RUN = [sys.executable, "-m", "scalable_counters", "run"]

# Counts one, and prints the whole service's count.
COUNT = """
from prometheus_client import REGISTRY, Counter
Counter("jobs", "").inc()
print(int(REGISTRY.get_sample_value("jobs_total")), flush=True)
"""
COUNTING = [sys.executable, "-c", COUNT]
CLOSE_ALL = "import os, subprocess, sys; os.closerange(3, 4096)\n"

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")


@pytest.fixture(autouse=True)
def _as_deployed(monkeypatch, tmp_path):
    for name in "PROMETHEUS_MULTIPROC_DIR", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)


def under_run(code, *options, **more):
    """The code has COUNT as its argument."""
    return run(*RUN, *options, "--", sys.executable, "-c", textwrap.dedent(code), COUNT, **more)


def counts(done):
    assert done.stderr == ""
    return [int(word) for word in done.stdout.split()]


def keeper_of(pid):
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if entry.read_bytes().endswith(b"_keeper.py\x003\x004\x00%d\x00" % pid):
                return int(entry.parent.name)
        except OSError:
            continue
    raise LookupError("the command has no keeper")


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


def test_the_pool_outlasts_a_server_that_closes_its_descriptors():
    code = CLOSE_ALL + "for _ in 'ab': subprocess.run([sys.executable, '-c', sys.argv[1]])"
    assert counts(under_run(code)) == [1, 2]


@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
def test_a_daemon_that_closes_its_descriptors_after_counting_goes_on(options):
    code = f"""
        import prometheus_client as client
        gauge = client.Gauge("g", "", ["a"], multiprocess_mode="livesum")
        {CLOSE_ALL}
        for number in range(1000):
            gauge.labels(number).inc()
        print(int(sum(each.value for each in gauge.collect()[0].samples)))
    """
    assert counts(under_run(code, *options)) == [1000]


@pytest.mark.services
def test_the_pool_lasts_as_long_as_the_commands_last_process_and_leaves_nothing(tmp_path):
    daemon = CLOSE_ALL + textwrap.dedent("""
        subprocess.run([sys.executable, "-c", sys.argv[1]])
        if os.fork() == 0:
            os.setsid()
            input()
            subprocess.run([sys.executable, "-c", sys.argv[1]])
    """)
    words = [*RUN, "--", sys.executable, "-c", daemon, COUNT]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as command:
        command.wait(TIMEOUT)
        keeper = keeper_of(command.pid)
        time.sleep(0.6)  # for it to see that the command has ended
        assert command.communicate(b"\n", TIMEOUT)[0].split() == [b"1", b"2"]
    eventually(lambda: has_ended(keeper))
    assert list(tmp_path.iterdir()) == []


def test_a_process_that_cannot_reach_the_pool_says_so_and_goes_on():
    words = [*RUN, "--", sys.executable, "-c", f"{CLOSE_ALL}print(flush=True); input(){COUNT}"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(words, text=True, **pipes) as command:
        command.stdout.readline()
        kill(keeper_of(command.pid))
        output, errors = command.communicate("\n", TIMEOUT)
    assert (output, errors.count("\n")) == ("1\n", 1)
    assert "kept apart from the others'" in errors


@pytest.mark.services
@needs_root
@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
def test_workers_that_become_another_user_count_too(options):
    # They import first, since that user may be unable to read this Python's files.
    code = f"""
        import prometheus_client, _socket
        from scalable_counters.prometheus import _own_scrape, _pool_scrape
        {CLOSE_ALL}
        for _ in "ab":
            if os.fork() == 0:
                os.setuid(65534)
                prometheus_client.Gauge("g", "", multiprocess_mode="sum").inc(10)
                exec(sys.argv[1])
                print(int(prometheus_client.REGISTRY.get_sample_value("g")), flush=True)
                os._exit(0)
            os.wait()
    """
    assert counts(under_run(code, *options)) == [1, 10, 2, 20]


def test_a_chosen_pool_outlives_the_command(pool_name):
    options = ["--pool", pool_name, "--max-bytes", 1 << 20]
    assert [counts(under_run(COUNT, *options)) for _ in "ab"] == [[1], [2]]
    assert sc.Pool(pool_name).max_bytes == 1 << 20


def test_multiprocess_modes_folder_holds_the_pool_and_its_old_files_are_left_out(monkeypatch):
    os.mkdir("metrics")
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics")
    run_python("import prometheus_client as client; client.Counter('old', '').inc()")
    old = os.listdir("metrics")
    scrape = """
        from prometheus_client.multiprocess import MultiProcessCollector
        print(*(metric.name for metric in MultiProcessCollector(None).collect()))
    """
    assert counts(under_run(COUNT)) == [1]
    assert under_run(COUNT + textwrap.dedent(scrape)).stdout.split() == [
        *("2", "jobs", "scalable_counters_dropped", "scalable_counters_pool_used_ratio")
    ]
    assert sorted(os.listdir("metrics")) == [*old, "scalable_counters.pool"]
    assert run_python(scrape).stdout == "old\n"  # going back


@pytest.mark.services
@pytest.mark.parametrize("exists", [False, True])
def test_a_script_that_wipes_the_folder_splits_nothing(monkeypatch, exists):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics")
    if exists:
        os.mkdir("metrics")
    script = 'rm -rf metrics; mkdir metrics; "$@"; "$@"'
    assert counts(run(*RUN, "--", "sh", "-c", script, "sh", *COUNTING)) == [1, 2]
    assert counts(run(*RUN, "--", "sh", "-c", '"$@"; rm metrics/*; "$@"', "sh", *COUNTING)) == [
        3,
        4,
    ]


@pytest.mark.parametrize("is_named", [False, True])
def test_an_exporter_beside_a_service_follows_it_through_a_wipe(monkeypatch, pool_name, is_named):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", ".")
    options = ["--pool", pool_name] * is_named
    where = {"name": pool_name} if is_named else {"path": "scalable_counters.pool"}
    exporter = f"""
        import subprocess, sys
        from prometheus_client import CollectorRegistry, multiprocess
        import scalable_counters as sc

        multiprocess.MultiProcessCollector(registry := CollectorRegistry())
        for _ in range(2):
            subprocess.run({[*RUN, *options, "--", *COUNTING]})
            print(int(registry.get_sample_value("jobs_total")), flush=True)
        sc.Pool(**{where}).unlink()
        subprocess.run({[*RUN, *options, "--", *COUNTING]})
        print(int(registry.get_sample_value("jobs_total")))
    """
    assert counts(under_run(exporter, *options)) == [1, 1, 2, 2, 1, 1]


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
    assert added == ["PYTHONPATH", "SCALABLE_COUNTERS_RUN"]


def test_installing_the_package_changes_no_other_program():
    code = """
        import sys, prometheus_client
        ours = ("scalable_counters", "_scalable_counters_run")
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
