/*
 * How every kernel stays exact.
 *
 * A merge moves a cell to floor(position + U), where the position is the sum's place on the ladder
 * as a real number and U is uniform. A kernel finds the position in fixed point, within a known
 * margin, and draws only U's leading bits. The few cells that land within the margin of a rung are
 * settled here, from the tables and with more bits. So every kernel has exactly the same
 * distribution, tiny probabilities included.
 */
#ifndef SC_ARRAY_MERGE_EXACT_ROUNDING_H
#define SC_ARRAY_MERGE_EXACT_ROUNDING_H

#include "array/counting.h"

/* The state for the sum of two counts, when U began with these `bits` bits. */
static inline uint16_t round_sum_exactly(const rank_finder *finder, double one, double other,
                                         unsigned leading, unsigned bits, uint64_t *generator)
{
    size_t rank = rank_below(finder, one + other);
    double chance = chance_above(finder, rank, one, other), scale = 1u << bits;
    /* It climbs if 1 - U < chance. Working with 1 - U keeps a tiny chance precise. */
    double trailing = (double)(int64_t)(sc_impl_next_random(generator) >> 11) * 0x1p-53;
    return finder->states[rank + (scale - 1 - leading + trailing < chance * scale)];
}

/* The range of the true positions less the computed ones. */
typedef struct error_range {
    double least, most;
} error_range;

static inline void widen(error_range *range, double error)
{
    range->least = error < range->least ? error : range->least;
    range->most = error > range->most ? error : range->most;
}

#endif
