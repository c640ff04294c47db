/* One event and one approximate addition, done by lookups in a scheme's tables (table.h). */
#ifndef SC_ARRAY_COUNTING_H
#define SC_ARRAY_COUNTING_H

#include "array/table.h"
#include "base/thread.h"
#include "base/words.h"

/* Returns the rank of the last state whose estimate is at most `count`, which is not negative. */
ALWAYS_INLINE size_t rank_below(const rank_finder *finder, double count)
{
    count = count < finder->max_count ? count : finder->max_count;
    size_t rank = finder->below[bucket_of_count(finder, count)];
    return rank + (finder->ranked[rank + 1].estimate <= count);
}

/* Returns the probability that the sum one + other is rounded up, where `rank` is rank_below of the
 * sum. */
ALWAYS_INLINE double chance_above(const rank_finder *finder, size_t rank, double one, double other)
{
    /* Add the smaller count last, so that a tiny weight is not rounded away. */
    double larger = one > other ? one : other, smaller = one < other ? one : other;
    return (larger - finder->ranked[rank].estimate + smaller) * finder->ranked[rank].probability;
}

/* Returns the state after `rank` with probability `chance`, and otherwise the state at `rank`. */
ALWAYS_INLINE uint16_t round_from(const rank_finder *finder, size_t rank, double chance,
                                  uint64_t *generator)
{
    double draw = (double)(int64_t)(sc_impl_next_random(generator) >> 1) * 0x1p-63;
    return finder->states[rank + (draw < chance)];
}

/* Returns the state for the approximate sum of two counts. Neither may be negative or NaN. */
ALWAYS_INLINE uint16_t table_add(const rank_finder *finder, double one, double other,
                                 uint64_t *generator)
{
    size_t rank = rank_below(finder, one + other);
    return round_from(finder, rank, chance_above(finder, rank, one, other), generator);
}

/* Returns the state after one event. It has no branch, because the outcome is unpredictable. */
ALWAYS_INLINE uint16_t table_inc(const table_state *states, uint16_t state, uint64_t *generator)
{
    unsigned wins = sc_impl_next_random(generator) <= states[state].threshold;
    return (uint16_t)(state + (states[state].advance & -wins));
}

/* Turns a negative or NaN weight into 0. Weights are checked beforehand, but they lie in the user's
 * memory, where another thread may have changed them since. */
ALWAYS_INLINE double non_negative(double weight)
{
    return weight > 0 ? weight : 0;
}

/* Seeds a random generator for one call from the thread's own. Unlike the thread's generator, it
 * can stay in a register. Different values of `stream` give different sequences from one seed. */
static inline uint64_t new_generator(uint64_t stream)
{
    return scramble(sc_impl_random() ^ scramble(stream));
}

/* Fills `draws` with 8 * `words` random bytes. */
ALWAYS_INLINE void fill_with_draws(void *draws, size_t words, uint64_t *generator)
{
    uint64_t state = *generator;
#pragma GCC unroll 8
    for (size_t at = 0; at < words; at++) {
        uint64_t draw = sc_impl_next_random(&state);
        memcpy((char *)draws + 8 * at, &draw, sizeof draw);
    }
    *generator = state;
}

#endif
