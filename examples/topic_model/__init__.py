"""Steele and Tristan's experiment: latent Dirichlet allocation with counters of one byte."""

import importlib.util

if importlib.util.find_spec("numba") is None:
    raise SystemExit("topic_model: the sampler is compiled by Numba: pip install numba")
