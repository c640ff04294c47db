/* The "pairs" strategy, which merges one-byte cells of any two schemes by looking up the position
 * of each sum in a table of every pair of states. */
#ifndef SC_ARRAY_MERGE_PAIRS_H
#define SC_ARRAY_MERGE_PAIRS_H

#include "array/table.h"

/* Returns the table, which the caller frees, or NULL if memory is short. Each entry is a position
 * in the target's scheme, rounded down: the rank in the high byte, and the fraction in the low
 * byte. */
uint16_t *sc_tabulate_pairs(const sc_table *target, const sc_table *source);

/* Adds `count` private cells at `theirs` to those at `ours`. They may be the same cells. */
void sc_merge_pairs(const uint16_t *positions, const sc_table *target, const sc_table *source,
                    uint8_t *ours, const uint8_t *theirs, size_t count, uint64_t *generator);

#endif
