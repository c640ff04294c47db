/* A count that one word stands for: a ladder's state, or the sum of Real's fractions. */
#ifndef SC_REAL_COUNT_H
#define SC_REAL_COUNT_H

#include <float.h>
#include <math.h>

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* Finite numbers saturate at the largest double. */
static inline double saturating_real_sum(double a, double b)
{
    double sum = a + b;
    if (SC_IMPL_RARELY(!(sum <= DBL_MAX)))
        return isnan(sum) ? fabs(sum) : isinf(a) || isinf(b) ? sum : DBL_MAX;
    return sum;
}

static inline bool is_whole(double amount)
{
    return amount < 0x1p52 ? (double)(int64_t)amount == amount : amount < 0x1p64;
}

/* To a Real counter. `amount` is not negative. */
static inline void add_fraction(sc_counter *counter, double amount)
{
    uint64_t *sum = &real_pair_of(counter)[1], seen = LOAD(sum);
    while (!PUBLISH(sum, &seen, bits_of(saturating_real_sum(double_of(seen), amount))))
        continue;
}

/* The same, for a stand-in for a library that allows infinity and NaN. The sum becomes them. */
SC_API void sc_impl_fractions_add(sc_counter *counter, double amount);

/* The word, and as a double what was reset_total. None of these is for the layout of version 1. */
struct totals sc_real_totals(const sc_counter *counter);

/* Retires the word's estimate, and returns the word. */
uint64_t sc_real_take(sc_counter *counter);

void sc_real_clear(sc_counter *counter, const struct clearing *clearing);

bool sc_real_is_valid(const sc_counter *counter);

#endif
