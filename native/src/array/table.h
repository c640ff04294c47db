/* A ladder of at most 16 bits as tables. */
#ifndef SC_ARRAY_TABLE_H
#define SC_ARRAY_TABLE_H

#include "base/words.h"
#include "scalable_counters/scheme.h"

#define SC_MAX_ARRAY_BITS 16

#ifndef ALWAYS_INLINE
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#endif

typedef struct table_state {
    uint64_t threshold; /* the highest draw that climbs */
    uint16_t advance;   /* how far away the next state is; 0 at the top */
    bool reachable;
} table_state;

/* The states that events pass through, in order. DLM float skips some. */
typedef struct ranked_state {
    double estimate;
    double probability;
} ranked_state;

/* Finds a count's rung with no logarithm. The leading bits of count + offset, as a double, name a
 * bucket, and no bucket holds more than one rung. */
typedef struct rank_finder {
    const ranked_state *ranked; /* ends with one at infinity */
    const uint16_t *states;     /* of each rung */
    const uint16_t *below;      /* the last rung before each bucket */
    double offset, max_count;
    uint64_t first_bucket;
    unsigned shift;
} rank_finder;

/* Arrays of one scheme may share one. */
typedef struct sc_table sc_table;

struct sc_table {
    sc_scheme scheme;
    unsigned cell_bits;
    uint16_t top;
    bool skips;                /* some states are no rungs */
    const double *estimates;   /* by whatever a cell can hold: past the top, the top's */
    const table_state *states; /* by state */
    const uint16_t *chances;   /* the leading bits of each threshold; 0 at the top */
    rank_finder finder;
};

/* NULL if memory is short, or the scheme is too wide. */
SC_API sc_table *sc_impl_table_new(const sc_scheme *scheme);
SC_API void sc_impl_table_free(sc_table *table);

/* 8, 10 or 16. */
SC_API unsigned sc_impl_cell_bits(const sc_scheme *scheme);

ALWAYS_INLINE uint64_t bucket_of_count(const rank_finder *finder, double count)
{
    return (bits_of(count + finder->offset) >> finder->shift) - finder->first_bucket;
}

#endif
