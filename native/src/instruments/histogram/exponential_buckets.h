/* Bounds at the powers of 2^(2^-scale). */
#ifndef SC_EXPONENTIAL_BUCKETS_H
#define SC_EXPONENTIAL_BUCKETS_H

#include "scalable_counters/histogram.h"

/* Bounds `first` to `last` of one scale. */
struct powers {
    int32_t scale, first, last;
};

/* SC_OK, or the status that names what is wrong with these exponential buckets. */
sc_status sc_powers_for(const sc_buckets *buckets, struct powers *powers);

void sc_powers_fill(struct powers powers, double *bounds);

/* Exponential buckets for which sc_powers_for gives these. */
sc_buckets sc_powers_buckets(struct powers powers);

/* Whether each is a normal double. */
bool sc_powers_are_in_range(struct powers powers);

#endif
