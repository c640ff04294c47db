/* A ladder of at most 16 bits as tables, and counting by them. */
#ifndef SC_ARRAY_TABLE_H
#define SC_ARRAY_TABLE_H

#include "array/array.h"
#include "array/merge/kernel.h"
#include "base/words.h"

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef struct table_state {
    uint64_t threshold; /* the highest draw that climbs */
    uint16_t climb;     /* how far away the next state is; 0 at the top */
    bool reachable;
} table_state;

/* The states that events pass through, in order. DLM float skips some. */
typedef struct table_rung {
    double estimate;
    double probability;
} table_rung;

/* Finds a count's rung with no logarithm. The leading bits of count + offset, as a double, name a
 * bucket, and no bucket holds more than one rung. */
typedef struct rung_finder {
    const table_rung *rungs; /* ends with one at infinity */
    const uint16_t *states;  /* of each rung */
    const uint16_t *below;   /* the last rung before each bucket */
    double offset, max_count;
    uint64_t first_bucket;
    unsigned shift;
} rung_finder;

struct sc_table {
    sc_scheme scheme;
    unsigned cell_bits;
    uint16_t top;
    const double *estimates;   /* by state */
    const table_state *states; /* by state */
    rung_finder finder;
    const merge_kernel *kernel;
    merge_plan plan;
};

ALWAYS_INLINE uint64_t bucket_of(const rung_finder *finder, double count)
{
    return (bits_of(count + finder->offset) >> finder->shift) - finder->first_bucket;
}

/* The last rung at or under this count. */
ALWAYS_INLINE size_t rung_under(const rung_finder *finder, double count)
{
    count = count < finder->max_count ? count : finder->max_count;
    size_t rung = finder->below[bucket_of(finder, count)];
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

#endif
