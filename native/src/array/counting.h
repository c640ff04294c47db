/* Counting by a scheme's tables. */
#ifndef SC_ARRAY_COUNTING_H
#define SC_ARRAY_COUNTING_H

#include "array/table.h"
#include "base/thread.h"
#include "base/words.h"

/* The last rung at or under this count. */
ALWAYS_INLINE size_t rank_below(const rank_finder *finder, double count)
{
    count = count < finder->max_count ? count : finder->max_count;
    size_t rank = finder->below[bucket_of_count(finder, count)];
    return rank + (finder->ranked[rank + 1].estimate <= count);
}

/* The chance that one + other, which lies above `rung`, is rounded to the next. */
ALWAYS_INLINE double chance_above(const rank_finder *finder, size_t rank, double one, double other)
{
    /* The smaller goes in last, so that a tiny weight keeps its tiny chance. */
    double larger = one > other ? one : other, smaller = one < other ? one : other;
    return (larger - finder->ranked[rank].estimate + smaller) * finder->ranked[rank].probability;
}

ALWAYS_INLINE uint16_t round_from(const rank_finder *finder, size_t rank, double chance,
                                  uint64_t *generator)
{
    double draw = (double)(int64_t)(sc_impl_next_random(generator) >> 1) * 0x1p-63;
    return finder->states[rank + (draw < chance)];
}

/* Approximate add of two counts, neither negative. */
ALWAYS_INLINE uint16_t table_add(const rank_finder *finder, double one, double other,
                                 uint64_t *generator)
{
    size_t rank = rank_below(finder, one + other);
    return round_from(finder, rank, chance_above(finder, rank, one, other), generator);
}

/* The state after one event. No branch, since no processor could predict it. */
ALWAYS_INLINE uint16_t table_inc(const table_state *states, uint16_t state, uint64_t *generator)
{
    unsigned wins = sc_impl_next_random(generator) <= states[state].threshold;
    return (uint16_t)(state + (states[state].advance & -wins));
}

/* For a weight that another thread may have changed since it was checked. */
ALWAYS_INLINE double non_negative(double weight)
{
    return weight > 0 ? weight : 0;
}

/* A generator for one call, which can live in a register. */
static inline uint64_t new_generator(uint64_t stream)
{
    return scramble(sc_impl_random() ^ scramble(stream));
}

/* Fills `words` times eight bytes. */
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
