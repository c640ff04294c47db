/*
 * The rules of counting: f, Q, the next rung, and approximate add, for every scheme.
 *
 * These are safe on any bytes at all, since a pool's other users can overwrite a scheme.
 */
#ifndef SC_STATES_H
#define SC_STATES_H

#include "scalable_counters/scheme.h"

/* A value between two rungs: `lower`, or the rung after it with probability `chance`. */
typedef struct sc_rounding {
    uint64_t lower;
    double chance;
} sc_rounding;

SC_API double sc_impl_state_estimate(const sc_scheme *scheme, uint64_t state);

/* What an event that climbs from here stands for: 1/Q. */
SC_API double sc_impl_state_gap(const sc_scheme *scheme, uint64_t state);

/* The rung after `state`; at the top, the top. Not for DLM probability, which has no rungs. */
SC_API uint64_t sc_impl_state_next(const sc_scheme *scheme, uint64_t state);

/* Whether any run of events, adds and merges can end in this state. */
SC_API bool sc_impl_state_reaches(const sc_scheme *scheme, uint64_t state);

/* A DLM probability state is kept as its distance from 1.0 among the doubles, so that it starts
 * at 0 and rises like any other. */
SC_API double sc_impl_probability_of_state(uint64_t state);
SC_API uint64_t sc_impl_state_of_probability(double probability);

/* f or Q of many states at once. */
SC_API void sc_impl_state_estimates(const sc_scheme *scheme, const uint64_t *states, size_t count,
                                    double *estimates);
SC_API void sc_impl_state_probabilities(const sc_scheme *scheme, const uint64_t *states,
                                        size_t count, double *probabilities);

/* Where adding `weight` to `state` may end. */
sc_rounding sc_state_round(const sc_scheme *scheme, uint64_t state, double weight);

/* One of the two rungs, each with its chance. */
uint64_t sc_state_draw(const sc_scheme *scheme, sc_rounding rounding);

/* Adds `weight` to `state`, and draws the outcome. */
uint64_t sc_state_add(const sc_scheme *scheme, uint64_t state, double weight);

/* The state after one event, whose uniform random number is `draw`. */
uint64_t sc_state_inc(const sc_scheme *scheme, uint64_t state, uint64_t draw);

/* DLM float's `on_contention`: the same estimate at twice the gap, so half as many writes. */
uint64_t sc_state_after_collision(const sc_scheme *scheme, uint64_t state);

/* Whether every event takes `state` to the next integer, as in the first level of most ladders. */
static inline bool counts_by_ones(const sc_scheme *scheme, uint64_t state)
{
    return state < scheme->top && state + 1 < scheme->whole;
}

/* True with this probability, to within 2^-64, when `draw` is uniform. */
static inline bool wins(uint64_t draw, double chance)
{
    return chance >= 1 || (chance > 0 && draw < (uint64_t)(chance * 0x1p64));
}

#endif
