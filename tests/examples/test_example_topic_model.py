import json
import math
import pickle
import sys

import numpy as np
import pytest
from mpi_programs import run_ranks
from programs import ROOT, run, run_python
from scipy import stats

import scalable_counters as sc

pytest.importorskip("numba")
sys.path.append(str(ROOT))

from examples.topic_model.algorithms import ALGORITHMS, ALPHA, BETA, Automaton, Gibbs, Tally
from examples.topic_model.corpus import Corpus, Tokens
from examples.topic_model.counts import SCHEMES
from examples.topic_model.experiment import Experiment
from examples.topic_model.synthetic import draw_corpus

pytestmark = pytest.mark.services

PROGRAM = ["-m", "examples.topic_model"]
FINE = ["Morris(1.1)", "Morris(1.08)", "Csuros(16)", "Csuros(32)"]
TOPICS, ITERATIONS = 10, 30
SPREAD = 0.018  # the final log-likelihood's standard deviation at that size, over 20 seeds
CLOSE = 0.02  # about a twentieth of what fitting gains


@pytest.fixture(scope="module")
def reuters(tmp_path_factory):
    # Importing lda would turn the GIL on for every later test.
    path = tmp_path_factory.mktemp("reuters") / "corpus.pickle"
    code = """
        import pathlib, pickle, sys
        from examples.topic_model.corpus import load_reuters
        pathlib.Path(sys.argv[1]).write_bytes(pickle.dumps(load_reuters()))
    """
    run_python(code, path, cwd=ROOT)
    return pickle.loads(path.read_bytes())


@pytest.fixture
def small():
    """More tokens, and more words, than one batch."""
    return Corpus.from_matrix(np.random.default_rng(1).poisson(2, (31, 300)))


def tokens_of(words, lengths, vocabulary_size):
    return Tokens.of(np.array(words), np.array(lengths), vocabulary_size)


def finals(variants, counts):
    return np.concatenate([each.curves[:, -1] for each in variants if each.counts == counts])


@pytest.fixture(scope="module")
def compared(reuters):
    return Experiment(reuters, TOPICS, ITERATIONS).compare(list(ALGORITHMS), list(SCHEMES), 3)


def five_errors(*sample_sizes):
    return 5 * SPREAD * math.sqrt(sum(1 / size for size in sample_sizes))


def test_reuters_is_split_without_loss(reuters):
    assert (reuters.document_count, reuters.vocabulary_size) == (395, 4258)
    assert (len(reuters.training), len(reuters.held_out)) == (75_609, 8_401)


def test_every_variant_learns(compared):
    for variant in compared:
        assert np.all(variant.curves[:, -1] > variant.curves[:, 0] + 10 * SPREAD), variant.counts


@pytest.mark.parametrize("counts", FINE)
def test_likelihood_with_one_byte_stays_close_to_uint32(compared, counts):
    ours, exact = finals(compared, counts), finals(compared, "uint32")
    assert abs(ours.mean() - exact.mean()) < CLOSE + five_errors(ours.size, exact.size)


def test_binary_morris_is_too_coarse(compared):
    ours, exact = finals(compared, "Morris(2)"), finals(compared, "uint32")
    assert exact.mean() - ours.mean() > five_errors(ours.size, exact.size)


@pytest.mark.parametrize("topics", [2, 7, 8, 9, 16, 100])
@pytest.mark.parametrize(
    ("algorithm", "scheme"), [(Gibbs, None), (Automaton, None), (Automaton, sc.Exact(16))]
)
def test_topics_are_drawn_from_the_conditional_distribution(algorithm, scheme, topics):
    tokens, rng = tokens_of([1] * 50_000, [0, 50_000], 3), np.random.default_rng(1)
    by_word, by_document = rng.integers(1, 6, size=(3, topics)), rng.integers(4, size=(2, topics))
    model = algorithm(Corpus(tokens, tokens, 2, 3), topics, scheme, rng)
    model.tally.clear()
    model.tally.by_word.inc(np.divmod(np.arange(by_word.size).repeat(by_word.ravel()), topics))
    model.tally.by_document[:] = by_document
    model.iterate()
    weights = (by_document[1] + 0.1) * (by_word[1] + 0.1) / (by_word.sum(0) + 0.3)
    drawn = model.tally.by_word[1:2][0]
    assert np.array_equal(drawn, model.tally.by_document[1])
    assert stats.chisquare(drawn, len(tokens) * weights / weights.sum()).pvalue > 1e-6


def test_batches_hold_each_token_once():
    words = np.random.default_rng(1).choice([0, 3, 255, 256, 900, 998], 60_000)
    tokens = tokens_of(words, [20_000, 0, 40_000], 1000)
    found = np.zeros((1000, 3))
    for batch in tokens.batches:
        np.add.at(found, (batch.word_of_each(), batch.documents), 1)
    assert np.array_equal(found[:, 0], np.bincount(words[:20_000], minlength=1000))
    assert np.array_equal(found[:, 2], np.bincount(words[20_000:], minlength=1000))
    assert not found[:, 1].any()


def test_the_synthetic_corpus_is_seeded_and_obeys_zipfs_law():
    corpus, again, other = (draw_corpus(800_000, 2000, 20, rank, 2) for rank in (0, 0, 1))
    assert (len(corpus.training), corpus.document_count) == (400_000, 800)
    assert np.array_equal(corpus.training.documents, again.training.documents)
    assert not np.array_equal(corpus.training.documents, other.training.documents)
    frequencies, ranks = np.sort(np.diff(corpus.training.starts))[::-1], np.arange(1, 2001)
    slope, _ = np.polyfit(np.log(ranks[:1000]), np.log(frequencies[:1000]), 1)
    assert slope == pytest.approx(-1, abs=0.03)


def test_with_exact_counts_both_algorithms_are_one_chain(small):
    models = [each(small, 5, None, np.random.default_rng(1)) for each in (Gibbs, Automaton)]
    for _ in range(4):
        for model in models:
            model.iterate()
    gibbs, automaton = (model.tally.by_word.cells for model in models)
    assert np.array_equal(gibbs, automaton)
    assert np.array_equal(gibbs.sum(1), np.diff(small.training.starts))


def test_log_likelihood_follows_its_definition():
    tokens = tokens_of([0, 0, 2], [1, 2], 3)
    tally = Tally(Corpus(tokens, tokens, 2, 3), 2, None)
    tally.count(*tokens.batches, np.array([0, 1, 1], np.uint16))
    first = (0 + ALPHA) / (2 + 2 * ALPHA) * (0 + BETA) / (1 + 3 * BETA)
    second = (2 + ALPHA) / (2 + 2 * ALPHA) * (1 + BETA) / (2 + 3 * BETA)
    found = tally.log_likelihood(tokens_of([2], [0, 1], 3))
    assert found == pytest.approx(math.log(first + second), rel=1e-5)


def test_coarse_counts_gain_no_likelihood_from_probabilities_that_pass_one(small):
    tally = Experiment(small, 5, 1).start("gibbs", "Morris(2)", 0).tally
    words = [tokens_of([word], [0, 0, 1], 300) for word in range(small.vocabulary_size)]
    assert sum(math.exp(tally.log_likelihood(word)) for word in words) == pytest.approx(1, 1e-5)


def test_a_seed_repeats_and_seeds_differ(small):
    first, second = (
        Experiment(small, 5, 3).compare(["automaton"], ["Morris(1.1)"], 2)[0].curves
        for _ in range(2)
    )
    assert np.array_equal(first, second)
    assert first[0, -1] != first[1, -1]


def test_memory_is_what_each_algorithm_stores(small):
    variants = Experiment(small, 8, 1).compare(list(ALGORITHMS), ["uint32", "Csuros(16)"], 1)
    cells, by_document, topics = 300 * 8, 31 * 8 * 2, 2 * len(small.training)
    assert [(each.fits[0].count_bytes, each.fits[0].model_bytes) for each in variants] == [
        (4 * cells, 8 * cells + 3 * by_document + topics),
        (cells, 5 * cells + 3 * by_document + topics),
        (4 * cells, 8 * cells + 2 * by_document),
        (cells, 2 * cells + 2 * by_document),
    ]


def test_the_program_prints_a_table_and_plots(tmp_path):
    plot = tmp_path / "plot.svg"
    done = run(sys.executable, *PROGRAM, "--iterations=2", "--seeds=2", "--plot", plot, cwd=ROOT)
    rows = [line.split()[:2] for line in done.stdout.splitlines() if "±" in line][:-1]
    assert rows == [[algorithm, counts] for algorithm in ALGORITHMS for counts in SCHEMES]
    assert "Reuters" in done.stdout
    assert all(counts in plot.read_text() for counts in SCHEMES)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--topics=0", "from 1 to 1000"),
        ("--seeds=many", "from 1 to 1000"),
        ("--plot=plot.doc", ".png"),
        ("--plot=absent/plot.png", "no folder 'absent'"),
    ],
)
def test_a_bad_option_is_refused_before_the_run(option, cause):
    done = run(sys.executable, *PROGRAM, option, cwd=ROOT, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("package", "options"), [("lda", []), ("numba", []), ("mpi4py", ["--mpi"])]
)
def test_a_missing_package_is_named_in_one_line(package, options):
    code = f"""
        import runpy, sys
        sys.modules[{package!r}] = None
        runpy.run_module("examples.topic_model", run_name="__main__")
    """
    done = run_python(code, *options, cwd=ROOT, check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"pip install {package}" in line


def test_two_ranks_fit_as_well_as_one_process(compared):
    size = [f"--topics={TOPICS}", f"--iterations={ITERATIONS}", "--seeds=2"]
    counts = ["--counts", "uint32", "Morris(1.08)"]
    done = run_ranks(2, *PROGRAM, "--mpi", "--json", *size, *counts, cwd=ROOT)
    variants = json.loads(done.stdout)["variants"]
    alone = finals(compared, "uint32")
    for name, cell_bytes in [("uint32", 4), ("Morris(1.08)", 1)]:
        fits = [fit for each in variants if each["counts"] == name for fit in each["fits"]]
        together = np.mean([fit["log_likelihoods"][-1] for fit in fits])
        assert abs(together - alone.mean()) < CLOSE + five_errors(len(fits), alone.size)
        assert {fit["count_bytes"] for fit in fits} == {4258 * TOPICS * cell_bytes}


def test_three_ranks_all_hold_every_token_once():
    code = """if True:
        import json
        import numpy as np
        from mpi4py.MPI import COMM_WORLD as comm
        from examples.topic_model.corpus import Corpus
        from examples.topic_model.experiment import Experiment

        # No word occurs more than 32 times, so that Csuros(32) is exact too.
        matrix = np.random.default_rng(1).integers(3, size=(16, 50))
        whole, corpus = Corpus.from_matrix(matrix), Corpus.from_matrix(matrix, comm.Get_rank(), 3)
        experiment, totals = Experiment(corpus, 4, 3, comm), []
        for algorithm in ("gibbs", "automaton"):
            for counts in ("uint32", "Csuros(32)"):
                model = experiment.start(algorithm, counts, 0)
                experiment.fit(model)
                totals += comm.allgather(model.tally.by_word[:].sum(1).tolist())
        if comm.Get_rank() == 0:
            print(json.dumps([np.diff(whole.training.starts).tolist(), totals]))
    """
    occurrences, totals = json.loads(run_ranks(3, "-m", "mpi4py", "-c", code, cwd=ROOT).stdout)
    assert totals == [occurrences] * 12
