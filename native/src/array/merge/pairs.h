/* Merging cells of a byte, in any two schemes, from a table of every pair of states. */
#ifndef SC_ARRAY_MERGE_PAIRS_H
#define SC_ARRAY_MERGE_PAIRS_H

#include "array/table.h"

/* The position of each sum among the target's rungs, in 256ths. NULL if memory is short. */
uint16_t *sc_tabulate_pairs(const sc_table *target, const sc_table *source);

/* `ours` and `theirs` may be the same cells. */
void sc_merge_pairs(const uint16_t *positions, const sc_table *target, const sc_table *source,
                    uint8_t *ours, const uint8_t *theirs, size_t count, uint64_t *generator);

#endif
