/* Counting by a scheme's tables. */
#ifndef SC_ARRAY_COUNTING_H
#define SC_ARRAY_COUNTING_H

#include "array/table.h"
#include "base/thread.h"
#include "base/words.h"

/* The last rung at or under this count. */
ALWAYS_INLINE size_t rung_under(const rung_finder *finder, double count)
{
    count = count < finder->max_count ? count : finder->max_count;
    size_t rung = finder->below[rung_bucket(finder, count)];
    return rung + (finder->rungs[rung + 1].estimate <= count);
}

/* The chance that one + other, which lies above `rung`, is rounded to the next. */
ALWAYS_INLINE double chance_above(const rung_finder *finder, size_t rung, double one, double other)
{
    /* The smaller goes in last, so that a tiny weight keeps its tiny chance. */
    double larger = one > other ? one : other, smaller = one < other ? one : other;
    return (larger - finder->rungs[rung].estimate + smaller) * finder->rungs[rung].probability;
}

ALWAYS_INLINE uint16_t round_from(const rung_finder *finder, size_t rung, double chance,
                                  uint64_t *generator)
{
    double draw = (double)(int64_t)(sc_impl_next_random(generator) >> 1) * 0x1p-63;
    return finder->states[rung + (draw < chance)];
}

/* Approximate add of two counts, neither negative. */
ALWAYS_INLINE uint16_t table_add(const rung_finder *finder, double one, double other,
                                 uint64_t *generator)
{
    size_t rung = rung_under(finder, one + other);
    return round_from(finder, rung, chance_above(finder, rung, one, other), generator);
}

/* The state after one event. No branch, since no processor could predict it. */
ALWAYS_INLINE uint16_t table_inc(const table_state *states, uint16_t state, uint64_t *generator)
{
    unsigned wins = sc_impl_next_random(generator) <= states[state].threshold;
    return (uint16_t)(state + (states[state].climb & -wins));
}

/* For a weight that another thread may have changed since it was checked. */
ALWAYS_INLINE double harmless(double weight)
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
