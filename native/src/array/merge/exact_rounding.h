/*
 * Rounding the cells that a merge's fixed-point arithmetic cannot decide.
 *
 * A merge moves a cell to the rank floor(position + U), as ../merging.h explains. The fast code
 * knows the position only to within a margin, and draws only the leading bits of U. The few cells
 * for which that is not enough are rounded here, with the position from the tables and 53 more bits
 * of U. The leading bits must be kept: they are what made the cell ambiguous, so drawing them again
 * would bias the result.
 */
#ifndef SC_ARRAY_MERGE_EXACT_ROUNDING_H
#define SC_ARRAY_MERGE_EXACT_ROUNDING_H

#include "array/counting.h"

/* Returns the state for the sum of two counts, given that the first `bits` bits of U are
 * `leading`. */
static inline uint16_t round_sum_exactly(const rank_finder *finder, double one, double other,
                                         unsigned leading, unsigned bits, uint64_t *generator)
{
    size_t rank = rank_below(finder, one + other);
    double chance = chance_above(finder, rank, one, other), scale = 1u << bits;
    /* The sum rounds up if 1 - U < chance. Comparing 1 - U, and not U, keeps the precision of a
     * tiny chance. */
    double trailing = (double)(int64_t)(sc_impl_next_random(generator) >> 11) * 0x1p-53;
    return finder->states[rank + (scale - 1 - leading + trailing < chance * scale)];
}

/* The range of the errors that a plan has measured: true values minus computed ones. */
typedef struct error_range {
    double least, most;
} error_range;

static inline void widen(error_range *range, double error)
{
    range->least = error < range->least ? error : range->least;
    range->most = error > range->most ? error : range->most;
}

#endif
