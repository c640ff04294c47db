/*
 * A scheme of at most 16 bits, as lookup tables.
 *
 * The tables are built from the rules in schemes/states.h, so the code for arrays can serve any
 * scheme without knowing its formulas. They never change once built, so threads and arrays may
 * share them.
 *
 * Events pass through the states in a fixed order, and a state's rank is its index in that order.
 * In most schemes the rank equals the state. DLM float skips some states each time that it halves
 * its mantissa, so there they differ.
 */
#ifndef SC_ARRAY_TABLE_H
#define SC_ARRAY_TABLE_H

#include "base/words.h"
#include "scalable_counters/scheme.h"

#define SC_MAX_ARRAY_BITS 16

#ifndef ALWAYS_INLINE
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#endif

/* What one event does to a state. */
typedef struct table_state {
    uint64_t threshold; /* the highest 64-bit draw that advances the state */
    uint16_t advance;   /* the next state minus this one; 0 at the top */
    bool reachable;
} table_state;

/* The estimate f and the probability Q of the state at some rank. Q is 0 at the top. */
typedef struct ranked_state {
    double estimate;
    double probability;
} ranked_state;

/*
 * Finds the rank of the state below a count, in constant time and with no logarithm.
 *
 * The leading bits of a double, its exponent and the start of its mantissa, rise roughly as its
 * logarithm does. Those bits of count + offset number a bucket. `shift` keeps just enough of them
 * that no bucket holds the estimates of two states. So the answer is the last rank before the
 * count's bucket or the rank after that, and one comparison decides.
 */
typedef struct rank_finder {
    const ranked_state *ranked; /* by rank; one more entry at infinity follows the top */
    const uint16_t *states;     /* the state at each rank */
    const uint16_t *below;      /* by bucket: the last rank before that bucket */
    double offset, max_count;
    uint64_t first_bucket;
    unsigned shift;
} rank_finder;

/* The typedef stands apart from the struct so that the Python binding sees an opaque type. */
typedef struct sc_table sc_table;

struct sc_table {
    sc_scheme scheme;
    unsigned cell_bits;
    uint16_t top;
    bool skips;                /* whether some advance skips states, so that ranks differ */
    const double *estimates;   /* by any value that a cell can hold, clamped to the top */
    const table_state *states; /* by state */
    const uint16_t *chances;   /* by state: the top 16 bits of its threshold; 0 at the top */
    rank_finder finder;
};

/* Builds a scheme's tables. Returns NULL if memory is short, or if the scheme is invalid or has
 * more than SC_MAX_ARRAY_BITS bits. Free the result with sc_impl_table_free, which does not accept
 * NULL. */
SC_API sc_table *sc_impl_table_new(const sc_scheme *scheme);
SC_API void sc_impl_table_free(sc_table *table);

/* Returns the width of the cells that hold this scheme's states: 8, 10 or 16 bits. */
SC_API unsigned sc_impl_cell_bits(const sc_scheme *scheme);

ALWAYS_INLINE uint64_t bucket_of_count(const rank_finder *finder, double count)
{
    return (bits_of(count + finder->offset) >> finder->shift) - finder->first_bucket;
}

#endif
