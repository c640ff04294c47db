/*
 * Schemes: how a count is stored in a few bits.
 *
 * A probabilistic counter does not store its count. It stores a small integer, its state, which
 * starts at 0. State x stands for the count f(x), its estimate. An event advances the state from x
 * to next(x) with probability
 *
 *     Q(x) = 1 / (f(next(x)) - f(x))
 *
 * and otherwise writes nothing, so each event adds exactly 1 to the estimate on average. A scheme
 * defines f, next and Q. Its highest state is its top: a counter that reaches the top is saturated,
 * and stays there until it is reset.
 *
 *     sc_scheme scheme;
 *     if (sc_scheme_morris(&scheme, 1.08, 8) != SC_OK)
 *         return 1;
 *     sc_counter *counter = sc_counter_new(&scheme);
 *
 * docs/accuracy.md says which scheme to choose. The functions here allocate nothing and use no
 * shared state, so any thread may call them. No pointer may be NULL.
 */
#ifndef SCALABLE_COUNTERS_SCHEME_H
#define SCALABLE_COUNTERS_SCHEME_H

#include "base.h"

/* The kinds of scheme. These numbers are stored in pool files, so they never change. */
typedef enum sc_scheme_kind {
    SC_EXACT = 1,
    SC_ADAPTIVE = 2,
    SC_MORRIS = 3,
    SC_CSUROS = 4,
    SC_DLM_PROBABILITY = 5,
    SC_DLM_FLOAT = 6,
    SC_SAMPLED = 7,
    SC_REAL = 8,
    SC_PER_CPU = 9
} sc_scheme_kind;

/* A scheme and its parameters. Fill one with a function below, and then treat it as read-only. It
 * holds no pointer and no padding, so it can be copied, compared by memcmp and stored in a pool. It
 * needs no freeing. */
typedef struct sc_scheme {
    uint8_t kind;
    uint8_t bits;
    uint8_t mantissa_bits;
    uint8_t on_contention;
    uint32_t first_halvings; /* see sc_impl_may_advance */
    uint64_t whole;          /* the integer parameter: max_step, m or threshold */
    double real;             /* the real parameter: error, q, a or p */
    uint64_t top;            /* the highest state, at which a counter saturates */
    uint64_t halving_rate;   /* see sc_impl_may_advance */
    uint64_t reciprocal;     /* 1/m, 1/(a + 1) or 1/p, so that an event need not divide */
} sc_scheme;

/* Each of the following functions fills `*scheme` and returns SC_OK. If a parameter is out of range
 * or NaN, it leaves `*scheme` unchanged and returns the status that names that parameter. `bits` is
 * always the width of a state, from 1 to 64 (SC_BAD_BITS). */

/* A plain integer, which counts every event and saturates at 2^bits - 1. */
SC_API sc_status sc_scheme_exact(sc_scheme *scheme, unsigned bits);

/*
 * A 64-bit count that is exact until writers contend for it. Under contention an event adds a step
 * s with probability 1/s, so that writes become s times rarer.
 *
 * `error` bounds the relative standard deviation, and is above 0 and below 1 (SC_BAD_ERROR).
 * `max_step` is the largest step, and is at least 1 (SC_BAD_MAX_STEP).
 */
SC_API sc_status sc_scheme_adaptive(sc_scheme *scheme, double error, uint64_t max_step);

/* Morris's counter, whose state x advances with probability q^-x. `q` is above 1 and at most 2
 * (SC_BAD_Q). A smaller `q` gives less error and less range. */
SC_API sc_status sc_scheme_morris(sc_scheme *scheme, double q, unsigned bits);

/* Csuros's floating-point counter. It is exact up to `m`, and after every `m` states the
 * probability of advancing is divided by `q`. `m` is at least 1 (SC_BAD_M), and `q` is above 1 and
 * at most 2 (SC_BAD_Q). */
SC_API sc_status sc_scheme_csuros(sc_scheme *scheme, uint64_t m, double q, unsigned bits);

/* Dice, Lev and Moir's counter whose state is the probability of the next write, held in 64 bits.
 * Its relative standard deviation is about sqrt(1 / 2a). `a` is from 1 to 1e15 (SC_BAD_A). */
SC_API sc_status sc_scheme_dlm_probability(sc_scheme *scheme, double a);

/*
 * Dice, Lev and Moir's floating-point counter, whose estimate is mantissa * 2^exponent. When the
 * mantissa reaches `threshold`, it is halved and the exponent rises by one. With `on_contention`,
 * that is put off until a compare-and-swap fails or the mantissa is full.
 *
 * `mantissa_bits` is from 1 to 52 and less than `bits` (SC_BAD_MANTISSA_BITS). `threshold` is even,
 * and from 2 to 2^mantissa_bits (SC_BAD_THRESHOLD).
 */
SC_API sc_status sc_scheme_dlm_float(sc_scheme *scheme, unsigned mantissa_bits, uint64_t threshold,
                                     unsigned bits, bool on_contention);

/* Counts each event with the fixed probability `p`, which is from 1e-18 to 1 (SC_BAD_P). The
 * estimate is the state divided by `p`. */
SC_API sc_status sc_scheme_sampled(sc_scheme *scheme, double p, unsigned bits);

/* A sum of non-negative amounts, fractions included. It never samples. Always returns SC_OK. */
SC_API sc_status sc_scheme_real(sc_scheme *scheme);

/* An exact count with a cell for each processor, so that writers on different processors share no
 * cache line. Always returns SC_OK. */
SC_API sc_status sc_scheme_per_cpu(sc_scheme *scheme);

/* Returns the largest count that the scheme can hold, which is the estimate of its top state. For
 * SC_REAL that is DBL_MAX. */
SC_API double sc_scheme_max_count(const sc_scheme *scheme);

/* Returns an upper bound on the standard deviation of the estimate after `events` events, however
 * they were split among counters of this scheme and then merged. `events` must be finite and not
 * negative. The result is 0 where the scheme is exact, and takes no account of saturation. */
SC_API double sc_scheme_stddev(const sc_scheme *scheme, double events);

/*
 * Not part of the API. Returns false if an event with the uniform random number `draw` certainly
 * leaves `state` unchanged, and true if the library must work out Q(state) to decide.
 *
 * This lets inline code reject nearly every losing draw with one multiplication. Q never rises with
 * the state, and in most schemes it falls geometrically, so it is at most 2^(1 - halvings), where
 * halvings = first_halvings + state * halving_rate / 2^64.
 */
static inline bool sc_impl_may_advance(const sc_scheme *scheme, uint64_t state, uint64_t draw)
{
    uint64_t halvings = (uint64_t)(((sc_impl_wide)state * scheme->halving_rate) >> 64);
    halvings += scheme->first_halvings;
    /* Past 63 halvings only the draws 0 and 1 could win, and those pass whatever the shift is. */
    return draw >> 1 <= UINT64_MAX >> halvings % 64;
}

/* Returns whether every event takes `state` to the next integer, as it does while a Csuros or DLM
 * float counter is still exact. */
static inline bool sc_impl_counts_by_ones(const sc_scheme *scheme, uint64_t state)
{
    return state < scheme->top && state + 1 < scheme->whole;
}

#endif
