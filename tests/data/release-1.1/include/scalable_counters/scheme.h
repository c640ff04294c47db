/*
 * Schemes: how a count is stored in a few bits.
 *
 * A scheme is a ladder of states, which starts at 0. State x stands for the count f(x), and an
 * event climbs one rung with probability Q(x) = 1 / (f(next(x)) - f(x)).
 */
#ifndef SCALABLE_COUNTERS_SCHEME_H
#define SCALABLE_COUNTERS_SCHEME_H

#include "base.h"

/* These numbers are stored in pool files. */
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

/* Fill one with the functions below, and treat it as read-only. It holds no pointer and no
 * padding, so it can be copied, compared by memcmp and stored in a pool. */
typedef struct sc_scheme {
    uint8_t kind;
    uint8_t bits;
    uint8_t mantissa_bits;
    uint8_t on_contention;
    uint32_t first_halvings; /* see sc_impl_may_climb */
    uint64_t whole;          /* max_step, m or threshold */
    double real;             /* error, q, a or p */
    uint64_t top;            /* the state that saturates */
    uint64_t halving_rate;   /* see sc_impl_may_climb */
    uint64_t reciprocal;     /* of m or of a + 1, so that an event need not divide */
} sc_scheme;

/* Each returns SC_OK, or the status that names the parameter out of range. */
SC_API sc_status sc_scheme_exact(sc_scheme *scheme, unsigned bits);
SC_API sc_status sc_scheme_adaptive(sc_scheme *scheme, double error, uint64_t max_step);
SC_API sc_status sc_scheme_morris(sc_scheme *scheme, double q, unsigned bits);
SC_API sc_status sc_scheme_csuros(sc_scheme *scheme, uint64_t m, double q, unsigned bits);
SC_API sc_status sc_scheme_dlm_probability(sc_scheme *scheme, double a);
SC_API sc_status sc_scheme_dlm_float(sc_scheme *scheme, unsigned mantissa_bits, uint64_t threshold,
                                     unsigned bits, bool on_contention);
SC_API sc_status sc_scheme_sampled(sc_scheme *scheme, double p, unsigned bits);

/* Neither of these samples, and neither has a ladder. The first takes fractions. The second has a
 * cell for each processor. They always return SC_OK. */
SC_API sc_status sc_scheme_real(sc_scheme *scheme);
SC_API sc_status sc_scheme_per_cpu(sc_scheme *scheme);

/* The estimate of the top state. */
SC_API double sc_scheme_max_count(const sc_scheme *scheme);

/* A bound on the estimate's standard deviation after `events` events, however they were split
 * among counters of this scheme and merged. */
SC_API double sc_scheme_stddev(const sc_scheme *scheme, double events);

/* Turns away nearly every event that loses its draw, with one multiplication. In every scheme Q
 * falls geometrically with the state, so 2^(1 - halvings) bounds it from above. */
static inline bool sc_impl_may_climb(const sc_scheme *scheme, uint64_t state, uint64_t draw)
{
    uint64_t halvings = (uint64_t)(((sc_impl_wide)state * scheme->halving_rate) >> 64);
    halvings += scheme->first_halvings;
    return draw >> 1 <= UINT64_MAX >> halvings % 64; /* past 63, any number will do */
}

#endif
