/*
 * A count that is held in one word: a probabilistic scheme's state, or the sum of Real's
 * fractions.
 *
 *     pair[0]  the reset total, as a double; or bit 63 and a generation, which stands for 0
 *     pair[1]  the state; or the sum of fractions, as a double
 *
 * Writers update pair[1] alone, by compare-and-swap; schemes/shared_word.c has the rules for a
 * state. A reset replaces both words in one 16-byte compare-and-swap, which adds the estimate of
 * pair[1] to the reset total and sets pair[1] to 0. A kill therefore cannot leave half of a
 * reset. A clearing does the same, but stores its generation in pair[0].
 */
#ifndef SC_REAL_COUNT_H
#define SC_REAL_COUNT_H

#include <float.h>
#include <math.h>

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* Returns a + b, or the largest double if finite numbers overflow. A NaN comes back with its
 * sign bit clear, because that bit has another meaning in the pair. */
static inline double saturating_real_sum(double a, double b)
{
    double sum = a + b;
    if (SC_IMPL_RARELY(!(sum <= DBL_MAX)))
        return isnan(sum) ? fabs(sum) : isinf(a) || isinf(b) ? sum : DBL_MAX;
    return sum;
}

/* Whether an amount that is not negative is an integer below 2^64. */
static inline bool is_whole(double amount)
{
    return amount < 0x1p52 ? (double)(int64_t)amount == amount : amount < 0x1p64;
}

/* Adds to a Real counter's sum of fractions. `amount` must not be negative. */
static inline void add_fraction(sc_counter *counter, double amount)
{
    uint64_t *sum = &real_pair_of(counter)[1], seen = LOAD(sum);
    while (!PUBLISH(sum, &seen, bits_of(saturating_real_sum(double_of(seen), amount))))
        continue;
}

/* Returns pair[1], and the reset total as the bits of a double. This and the functions after it
 * need the layout of version 2. */
struct totals sc_real_totals(const sc_counter *counter);

/* Moves the estimate of pair[1] into the reset total, and returns what pair[1] held. */
uint64_t sc_real_take(sc_counter *counter);

/* Returns the number that the last clearing or restart left in pair[0] (counter_set.h), or 0. */
uint64_t sc_real_mark(const sc_counter *counter);

/* Sets pair[1] to 0 and leaves `mark` in pair[0], unless that holds as high a mark already. */
void sc_real_restart(sc_counter *counter, uint64_t mark);

/* Sets both the count and the reset total to 0. */
void sc_real_clear(sc_counter *counter, const struct clearing *clearing);

/* Whether the pair holds values that the functions here could have written. */
bool sc_real_is_valid(const sc_counter *counter);

#endif
