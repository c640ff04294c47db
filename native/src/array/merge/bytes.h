/* The "bytes" strategy, which merges the usual one-byte schemes with AVX2, 32 cells at a time. */
#ifndef SC_ARRAY_MERGE_BYTES_H
#define SC_ARRAY_MERGE_BYTES_H

#include "array/table.h"

enum { BYTES_STRIDE = 32 };

/* A table of sixteen 16-bit entries, split into low and high bytes for AVX2's byte shuffle. */
typedef struct split_table {
    uint8_t low[16], high[16];
} split_table;

/* The constants for one scheme. Positions and errors have `fraction_bits` bits of fraction. */
typedef struct bytes_plan {
    bool binary; /* Csuros with q = 2 and m a power of two; otherwise Morris */
    uint16_t m_bits;
    uint16_t fraction_bits;
    /* The true position + U, rounded down in fixed point, is at most `most_error` above the
     * computed one, and at least `most_error` - `margin` above it. */
    uint16_t most_error;
    uint16_t margin;
    split_table tables[2];
    uint16_t log_terms[4], draw_terms[2];
} bytes_plan;

/* Makes the plan. Returns false if this scheme or this processor needs another strategy. */
bool sc_plan_bytes(const sc_table *table, bytes_plan *plan);

/* Adds `count` private cells at `theirs` to those at `ours`. They may be the same cells. `count`
 * must be a multiple of BYTES_STRIDE. */
void sc_merge_bytes(const bytes_plan *plan, const sc_table *table, uint8_t *ours,
                    const uint8_t *theirs, size_t count, uint64_t *generator);

#endif
