"""Every scheme in exact fractions, written from the definitions and asking the core nothing.

`model_of(scheme)` gives `start`, `top`, `f`, `Q`, `next` and `add`. A distribution is a dict from
state to probability.
"""

from collections import defaultdict
from fractions import Fraction
from functools import cache


class SchemeModel:
    """The base of the models.

    States are integers, and a higher one never stands for less unless `add` is overridden. `top` is
    the highest state that fits the bits, even where its estimate overflows a double.
    """

    start = 0

    def __init__(self, bits):
        self.top = 2**bits - 1
        self.f = cache(self.f)

    def next(self, state):
        return min(state + 1, self.top)

    def Q(self, state):
        """The chance of advancing. At the top, it is what it would be if there were more states."""
        return 1 / (self.f(state + 1) - self.f(state))

    def state_below(self, count):
        """The last state whose estimate is at most `count`."""
        low, high = 0, 1
        while high <= self.top and self.f(high) <= count:
            low, high = high, 2 * high
        high = min(high, self.top + 1)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.f(middle) <= count else (low, middle)
        return low

    def add(self, state, weight):
        """The distribution after adding `weight` to `state`."""
        total = self.f(state) + Fraction(weight)
        return self._round(self.state_below(total), total)

    def _round(self, lower, total):
        if lower == self.top:
            return {lower: Fraction(1)}
        upper = self.next(lower)
        chance = (total - self.f(lower)) / (self.f(upper) - self.f(lower))
        return _possible({lower: 1 - chance, upper: chance})

    def inc(self, state):
        """The distribution after one event."""
        if state == self.top:
            return {state: Fraction(1)}
        return _possible({state: 1 - self.Q(state), self.next(state): self.Q(state)})

    def after_events(self, events, before=None):
        states = before or {self.start: Fraction(1)}
        for _ in range(events):
            states = _mixture((chance, self.inc(state)) for state, chance in states.items())
        return states

    def after_add(self, weight, before=None):
        states = before or {self.start: Fraction(1)}
        return _mixture((chance, self.add(state, weight)) for state, chance in states.items())

    def after_merge(self, before, source, theirs):
        """The distribution after merging in a counter of model `source` distributed as `theirs`."""
        return _mixture(
            (chance, self.after_add(source.f(state), before)) for state, chance in theirs.items()
        )

    def mean(self, states):
        return sum(chance * self.f(state) for state, chance in states.items())

    def variance(self, states):
        mean = self.mean(states)
        return sum(chance * (self.f(state) - mean) ** 2 for state, chance in states.items())


class SampledModel(SchemeModel):
    def __init__(self, p, bits):
        super().__init__(bits)
        self.p = Fraction(p)

    def f(self, state):
        return state / self.p


class CsurosModel(SchemeModel):
    def __init__(self, m, q, bits):
        super().__init__(bits)
        self.m, self.q = m, Fraction(q)

    def f(self, state):
        mu = self.m / (self.q - 1)
        level, offset = divmod(state, self.m)
        return (mu + offset) * self.q**level - mu


class DLMFloatModel(SchemeModel):
    """With no collisions, so `on_contention` halves a mantissa only when it is full."""

    def __init__(self, mantissa_bits, threshold, bits, on_contention):
        super().__init__(bits)
        self.size = 2**mantissa_bits
        self.limit = self.size if on_contention else threshold
        self.top_exponent = self.top // self.size

    def f(self, state):
        exponent, mantissa = divmod(state, self.size)
        return Fraction(mantissa * 2**exponent)

    def Q(self, state):
        return Fraction(1, 2 ** (state // self.size))

    def next(self, state):
        exponent, mantissa = divmod(state, self.size)
        if exponent < self.top_exponent and mantissa + 1 >= self.limit:
            return (exponent + 1) * self.size + self.limit // 2
        return min(state + 1, self.top)

    def add(self, state, weight):
        total, exponent = self.f(state) + Fraction(weight), state // self.size
        while exponent < self.top_exponent and total >= self.limit * 2**exponent:
            exponent += 1
        mantissa = min(total // 2**exponent, self.size - 1)
        return self._round(exponent * self.size + mantissa, total)


class DLMProbabilityModel(SchemeModel):
    """The state is a fraction, which falls from 1 and has no top."""

    start = Fraction(1)

    def __init__(self, a):
        self.a, self.top = Fraction(a), None

    def f(self, state):
        return self.a / Fraction(state) - self.a

    def Q(self, state):
        return Fraction(state)

    def next(self, state):
        return Fraction(state) / (1 + 1 / self.a)

    def add(self, state, weight):
        return {self.a / (self.f(state) + Fraction(weight) + self.a): Fraction(1)}


def model_of(scheme):
    """Adaptive is modelled as it counts with one writer: exactly."""
    match type(scheme).__name__:
        case "Exact" | "Adaptive":
            return SampledModel(1, scheme.bits)
        case "Sampled":
            return SampledModel(scheme.p, scheme.bits)
        case "Morris":
            return CsurosModel(1, scheme.q, scheme.bits)
        case "Csuros":
            return CsurosModel(scheme.m, scheme.q, scheme.bits)
        case "DLMProbability":
            return DLMProbabilityModel(scheme.a)
        case "DLMFloat":
            return DLMFloatModel(
                scheme.mantissa_bits, scheme.threshold, scheme.bits, scheme.on_contention
            )
    raise TypeError(f"no model of {scheme!r}")


def _possible(states):
    return {state: chance for state, chance in states.items() if chance}


def _mixture(parts):
    mixed = defaultdict(Fraction)
    for weight, states in parts:
        for state, chance in states.items():
            mixed[state] += weight * chance
    return dict(mixed)
