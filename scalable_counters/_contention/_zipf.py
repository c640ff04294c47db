"""Zipf's law, by which workers choose among counters under `--skew`."""

import math
from array import array

from .._base.caching import cached


def weights(counters: int, skew: float) -> list[float]:
    """Returns each counter's relative frequency, which is 1 / k**skew for the k-th counter."""
    return [rank**-skew for rank in range(1, counters + 1)]


@cached
def alias_table(counters: int, skew: float) -> "array[int]":
    """Returns a `sc_bench_alias` for each counter, made by Vose's form of the alias method.

    With it a native worker draws a counter in constant time, and with no branch.
    """
    shares = weights(counters, skew)
    scale = counters / math.fsum(shares)
    shares = [share * scale for share in shares]
    # An entry that is never filled in below names its own counter as the other one.
    table = array("I", [part for index in range(counters) for part in (0, index)])
    rare = [index for index, share in enumerate(shares) if share < 1]
    common = [index for index, share in enumerate(shares) if share >= 1]
    while rare and common:
        index, other = rare.pop(), common[-1]
        table[2 * index], table[2 * index + 1] = int(shares[index] * 2**32), other
        shares[other] -= 1 - shares[index]
        if shares[other] < 1:
            rare.append(common.pop())
    return table
