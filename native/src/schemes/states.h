/*
 * The rules of counting for every scheme: the estimate f, the probability Q, the next state, and
 * approximate addition. The public scheme.h introduces f and Q.
 *
 * The gap of a state is f(next(x)) - f(x), which is 1/Q(x). Approximate addition adds any weight w
 * to a state. It finds the two consecutive states whose estimates lie either side of f(x) + w, and
 * picks one at random, with the probabilities that make the mean f(x) + w. Amounts, merges and
 * conversions between schemes are all this one operation.
 *
 *   Scheme           State                                 Estimate f
 *   Exact            the count                             state
 *   Sampled          the events that were counted          state / p
 *   Csuros           level * m + offset                    (mu + offset) * q^level - mu
 *   Morris           as Csuros, with m = 1                   where mu = m / (q - 1)
 *   DLM float        exponent << mantissa_bits | mantissa  mantissa * 2^exponent
 *   DLM probability  bits of 1.0 - bits of the double Q    a / Q - a
 *
 * These functions do not crash or hang whatever bytes the scheme and the state hold, because
 * another process can overwrite both in a pool.
 */
#ifndef SC_STATES_H
#define SC_STATES_H

#include "scalable_counters/scheme.h"

/* The two possible outcomes of an addition: the state after `lower` with probability `chance`, and
 * otherwise `lower`. */
typedef struct sc_rounding {
    uint64_t lower;
    double chance;
} sc_rounding;

/* Returns f(state), the count that the state stands for. */
SC_API double sc_impl_state_estimate(const sc_scheme *scheme, uint64_t state);

/* Returns 1/Q(state), which is how much the estimate rises when an event advances the state. */
SC_API double sc_impl_state_gap(const sc_scheme *scheme, uint64_t state);

/* Returns the state that an event advances `state` to, or the top if it is already there. Not for
 * DLM probability, whose next state is itself drawn at random. */
SC_API uint64_t sc_impl_state_next(const sc_scheme *scheme, uint64_t state);

/* Returns whether any sequence of events, additions and merges can end in this state. */
SC_API bool sc_impl_state_reaches(const sc_scheme *scheme, uint64_t state);

/* Convert between a DLM probability state and its probability. The state is the number of doubles
 * by which the probability lies below 1.0, so that it starts at 0 and rises like any other
 * state. */
SC_API double sc_impl_probability_of_state(uint64_t state);
SC_API uint64_t sc_impl_state_of_probability(double probability);

/* Write f, or Q, of each of `count` states. */
SC_API void sc_impl_state_estimates(const sc_scheme *scheme, const uint64_t *states, size_t count,
                                    double *estimates);
SC_API void sc_impl_state_probabilities(const sc_scheme *scheme, const uint64_t *states,
                                        size_t count, double *probabilities);

/* Returns the possible outcomes of adding `weight` to `state`, without drawing one. A weight that
 * is not positive adds nothing, and a sum past the top gives the top. */
sc_rounding sc_state_round(const sc_scheme *scheme, uint64_t state, double weight);

/* Draws one of a rounding's two outcomes, using the calling thread's generator. */
uint64_t sc_state_draw(const sc_scheme *scheme, sc_rounding rounding);

/* Adds `weight` to `state`, and returns the outcome that it draws. */
uint64_t sc_state_add(const sc_scheme *scheme, uint64_t state, double weight);

/* Returns the state after one event, whose uniform random number is `draw`. */
uint64_t sc_state_inc(const sc_scheme *scheme, uint64_t state, uint64_t draw);

/* Returns the state to write in place of `state` after a failed compare-and-swap. For DLM float
 * with `on_contention`, that can be the state with the same estimate and twice the gap, which
 * halves the rate of writes. For every other scheme it is `state`. */
uint64_t sc_state_after_collision(const sc_scheme *scheme, uint64_t state);

/* Returns true with probability `chance`, to within 2^-64, when `draw` is uniform. */
static inline bool wins(uint64_t draw, double chance)
{
    return chance >= 1 || (chance > 0 && draw < (uint64_t)(chance * 0x1p64));
}

#endif
