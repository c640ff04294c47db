/* Merging the usual schemes of one byte by AVX2, 32 cells at a time. */
#ifndef SC_ARRAY_MERGE_BYTES_H
#define SC_ARRAY_MERGE_BYTES_H

#include "array/table.h"

enum { BYTES_STRIDE = 32 };

/* Sixteen entries of 16 bits, with their bytes apart. */
typedef struct split_table {
    uint8_t low[16], high[16];
} split_table;

typedef struct bytes_plan {
    bool binary; /* Csuros with q = 2 and m a power of two; otherwise Morris */
    uint16_t m_bits;
    uint16_t fraction_bits; /* of a position */
    uint16_t
        most_error;  /* position + U, rounded down, is at most this far above the computed one */
    uint16_t margin; /* and at most this far below that */
    split_table tables[2];
    uint16_t log_terms[4], draw_terms[2];
} bytes_plan;

/* False if this scheme, or this processor, must merge in another way. */
bool sc_plan_bytes(const sc_table *table, bytes_plan *plan);

/* `count` is a multiple of BYTES_STRIDE. `ours` and `theirs` may be the same cells. */
void sc_merge_bytes(const bytes_plan *plan, const sc_table *table, uint8_t *ours,
                    const uint8_t *theirs, size_t count, uint64_t *generator);

#endif
