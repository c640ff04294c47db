"""Tools for measuring a scheme's error: exact distributions, simulation, and published results."""

from ._distribution import Distribution, distribution
from ._morris import binary_moment, binary_tail_bound, log2_estimate, log2_stddev
from ._simulation import simulate

__all__ = [
    "Distribution",
    "binary_moment",
    "binary_tail_bound",
    "distribution",
    "log2_estimate",
    "log2_stddev",
    "simulate",
]
