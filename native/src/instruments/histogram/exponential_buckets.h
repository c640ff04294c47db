/* Bounds at the powers of 2^(2^-scale). */
#ifndef SC_EXPONENTIAL_BUCKETS_H
#define SC_EXPONENTIAL_BUCKETS_H

#include "scalable_counters/histogram.h"

/* The bounds 2^(i * 2^-scale), for each i from `first` to `last` inclusive. */
struct powers {
    int32_t scale, first, last;
};

/* Chooses the bounds for these exponential buckets. Returns SC_OK, or the status that names what
 * is wrong with them. */
sc_status sc_powers_for(const sc_buckets *buckets, struct powers *powers);

/* Writes the last - first + 1 bounds. */
void sc_powers_fill(struct powers powers, double *bounds);

/* The inverse of sc_powers_for: returns buckets for which it chooses these bounds. */
sc_buckets sc_powers_buckets(struct powers powers);

/* Whether the scale is supported, and every bound is a normal double. */
bool sc_powers_are_in_range(struct powers powers);

#endif
