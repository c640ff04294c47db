"""Under `run`, each multiprocess folder is a pool of its own, and a wipe empties it."""

import os
import subprocess
import sys
import textwrap

import pytest
from programs import TIMEOUT, run, run_python
from under_run import COUNT, COUNTING, RUN, counts, under_run

pytestmark = pytest.mark.usefixtures("as_deployed")

# Defines `page()`, which prints what a MultiProcessCollector shows, on one line.
PAGE = """
import glob, os, subprocess, sys
def page(path=None):
    from prometheus_client.multiprocess import MultiProcessCollector
    metrics = MultiProcessCollector(None, path).collect()
    found = [each for metric in metrics for each in metric.samples]
    print(*sorted(f"{each.name}{''.join(each.labels.values())}={each.value:g}" for each in found
                  if not each.name.startswith("scalable_")), flush=True)
def wipe():
    for name in glob.glob(os.environ["PROMETHEUS_MULTIPROC_DIR"] + "/*.db"):
        os.remove(name)
"""


def pages(code, *options):
    done = under_run(PAGE + textwrap.dedent(code), *options)
    assert done.stderr == ""
    return done.stdout.splitlines()


def release(version):
    return f"""
from prometheus_client import Counter, Gauge
Counter("jobs", "").inc()
Counter("only_in_{version}", "").inc()
Gauge("build", "", ["version"], multiprocess_mode="max").labels({version}).set(1)
page()
"""


def page_of_release(version):
    return f"build{version}=1 jobs_total=1 only_in_{version}_total=1"


@pytest.fixture
def folder(monkeypatch):
    os.mkdir("metrics")
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics")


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
    assert sorted(os.listdir("metrics")) == [
        *old,
        *(f"scalable_counters.{ending}" for ending in ("db", "marked", "pool")),
    ]
    assert run_python(scrape).stdout == "old\n"  # going back


@pytest.mark.services
@pytest.mark.parametrize("exists", [False, True])
def test_a_script_may_delete_the_folder_or_its_pool(monkeypatch, exists):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", "metrics")
    if exists:
        os.mkdir("metrics")
    script = 'rm -rf metrics; mkdir metrics; "$@"; "$@"'
    assert counts(run(*RUN, "--", "sh", "-c", script, "sh", *COUNTING)) == [1, 2]
    assert counts(run(*RUN, "--", "sh", "-c", '"$@"; rm metrics/*; "$@"', "sh", *COUNTING)) == [
        3,
        1,
    ]


def test_a_service_warns_if_a_subprocess_has_made_the_folders_pool_again(folder):
    code = """
        import shutil
        from prometheus_client import Counter
        Counter("jobs", "").inc()
        shutil.rmtree("metrics"), os.mkdir("metrics")
        other = "import prometheus_client as client; client.Counter('other', '').inc(7)"
        subprocess.run([sys.executable, "-c", other], check=True)
        page()
    """
    done = under_run(PAGE + textwrap.dedent(code))
    assert done.stdout == "jobs_total=1\n"
    assert done.stderr.count("was deleted and made again") == 1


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


@pytest.mark.parametrize("run_has_a_folder", [False, True])
def test_programs_that_name_their_own_folders_count_apart(monkeypatch, run_has_a_folder):
    if run_has_a_folder:
        monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", ".")
    program = PAGE + textwrap.dedent("""
        os.makedirs(sys.argv[1], exist_ok=True)
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = sys.argv[1]
        from prometheus_client import Counter
        Counter("jobs", "").inc(int(sys.argv[2]))
        page()
    """)
    code = f"""
        for words in ["web", "100"], ["batch", "1"], ["./web/", "10"]:
            subprocess.run([sys.executable, "-c", {program!r}, *words])
        page("batch")
    """
    assert pages(code) == ["jobs_total=100", "jobs_total=1", "jobs_total=110", "jobs_total=1"]


def test_children_that_name_their_own_folders_after_a_fork_count_apart():
    code = """
        from prometheus_client import Counter
        Counter("launches", "").inc()
        for name, amount in ("web", 100), ("batch", 1):
            if os.fork() == 0:
                os.mkdir(name)
                os.environ["PROMETHEUS_MULTIPROC_DIR"] = name
                Counter("jobs", "").inc(amount)
                os.chdir("/")
                page()
                os._exit(0)
            os.wait()
    """
    assert pages(code) == ["jobs_total=100", "jobs_total=1"]


def test_a_chosen_pool_is_used_whatever_the_folder_and_is_never_wiped(folder):
    code = "wipe()" + release(1)
    assert pages(code, "--pool", "./pool") == [page_of_release(1)]
    assert "jobs_total=2" in pages(code, "--pool", "./pool")[0]
    assert os.listdir("metrics") == []


def test_a_collector_of_an_empty_folder_shows_nothing_of_another(folder):
    os.mkdir("other")
    assert pages(release(1) + "page('other')") == [page_of_release(1), ""]


@pytest.mark.parametrize("wiper", ["before run", "the command", "the last release"])
def test_after_a_wipe_only_the_new_release_is_shown(folder, wiper):
    assert pages(release(1) + "wipe()" * (wiper == "the last release")) == [page_of_release(1)]
    if wiper == "before run":
        run("sh", "-c", "rm metrics/*.db")
    assert pages("wipe()" * (wiper == "the command") + release(2)) == [page_of_release(2)]
    assert "jobs_total=2" in pages(release(2))[0]


def test_a_wipe_hides_a_release_that_is_still_running(folder):
    code = PAGE + release(1) + "input(); page(); input()"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*RUN, "--", sys.executable, "-c", code], text=True, **pipes) as old:
        assert old.stdout.readline() == page_of_release(1) + "\n"
        run("sh", "-c", "rm metrics/*.db")
        print(file=old.stdin, flush=True)
        assert old.stdout.readline() == "\n"
        assert pages(release(2)) == [page_of_release(2)]
        assert "*.db files in" in old.communicate("\n", TIMEOUT)[1]


@pytest.mark.parametrize("wipe", ["wipe()", "os.system('rm -r metrics; mkdir metrics')"])
@pytest.mark.parametrize("forks", [False, True])
def test_a_server_that_wipes_after_defining_its_metrics_goes_on_from_zero(folder, wipe, forks):
    pages(release(1))
    code = f"""
        from prometheus_client import Counter
        jobs, held = Counter("jobs", ""), Counter("routes", "", ["route"]).labels("/")
        jobs.inc(100)
        {wipe}
        if {forks}:
            for _ in "ab":
                if os.fork() == 0:
                    jobs.inc(), held.inc()
                    os._exit(0)
                os.wait()
        else:
            page()
            jobs.inc(2), held.inc(2)
        page()
    """
    assert pages(code)[-1] == "jobs_total=2 routes_total/=2"


def test_workers_that_start_together_after_a_wipe_lose_no_count(folder):
    code = """
        from prometheus_client import Counter
        wipe()
        gate, opener = os.pipe()
        for _ in range(8):
            if os.fork() == 0:
                os.close(opener), os.read(gate, 1)
                Counter("jobs", "").inc()
                os._exit(0)
        os.close(opener)
        [os.wait() for _ in range(8)]
        page()
    """
    pages(
        "from prometheus_client import Counter\nfor n in range(300): Counter(f'old{n}', '')"
        + release(1)
    )
    assert pages(code) == ["jobs_total=8"]


def test_a_pool_that_never_had_a_marker_keeps_its_counts(folder):
    # As release 1.1 leaves its folder.
    assert counts(under_run(COUNT, "--pool", "metrics/scalable_counters.pool")) == [1]
    assert counts(run(*RUN, "--", "sh", "-c", 'rm -f metrics/*.db; "$@"', "sh", *COUNTING)) == [2]


def test_fresh_empties_the_folders_pool(folder):
    assert [counts(under_run(COUNT, *more)) for more in ([], [], ["--fresh"])] == [[1], [2], [1]]


def test_a_removed_metric_returns_at_its_next_update_but_a_wiped_one_does_not(folder):
    next_release = "import prometheus_client as client; client.Counter('next', '').inc()"
    code = f"""
        import scalable_counters as sc
        from prometheus_client import Counter
        jobs = Counter("jobs", "")
        jobs.inc(5)
        page()
        sc.Pool.shared().remove("jobs")
        jobs.inc()
        page()
        wipe()
        subprocess.run([sys.executable, "-c", {next_release!r}])
        jobs.inc()
        page()
    """
    assert pages(code) == ["jobs_total=5", "jobs_total=1", "next_total=1"]
