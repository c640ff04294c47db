/* Rounding sums of two counts to the states of any scheme. This is the "formula" and "table"
 * strategies of a merge, and it also adds amounts to runs of cells and fills an array from
 * counts. */
#ifndef SC_ARRAY_MERGE_SUMS_H
#define SC_ARRAY_MERGE_SUMS_H

#include "array/table.h"

enum { SUMS_BLOCK = 384, SUMS_FRACTION_BITS = 14 };

typedef enum sums_method {
    SUMS_BY_TABLE,
    SUMS_EVEN,   /* Exact and Sampled, whose estimates are evenly spaced */
    SUMS_SMOOTH, /* Morris with q so near 1 that a logarithm will do as the position */
    SUMS_LEVELS  /* other Morris and Csuros schemes */
} sums_method;

enum { LOG_TERMS = 4, LEVEL_TERMS = 7 };

/* The constants for one scheme. Positions are in fixed point, with SUMS_FRACTION_BITS bits of
 * fraction. sums.c gives the formula. */
typedef struct sums_plan {
    const sc_table *table;
    sums_method method;
    bool avx2;
    int32_t margin; /* a computed position is less than this far from the true one */
    double scale;   /* turns a count into a position (SUMS_EVEN), or else is 1 / mu */
    float ceiling;  /* scaled counts are clamped to this, which is past the top */
    /* These compute log_q(y), in levels with `level_bits` bits of fraction. */
    int32_t level_bits, per_octave;
    float log_terms[LOG_TERMS];
    /* These turn a number of levels into a position. */
    int32_t per_level;
    float level_terms[LEVEL_TERMS];
} sums_plan;

/* Returns the plan for a scheme. Making it takes about as long as rounding thirty sums. Unless
 * `fastest` is true, the plan uses only the architecture's baseline instructions. */
sums_plan sc_plan_sums(const sc_table *table, bool fastest);

/* Writes the state for each sum ones[i] + others[i], rounded at random without bias. `count` is at
 * most SUMS_BLOCK, and no count may be negative or NaN. */
void sc_round_sums(const sums_plan *plan, const double *ones, const double *others,
                   uint16_t *states, size_t count, uint64_t *generator);

/* Returns the position that the plan computes for `sum`, so that tests can check the margin. Not
 * for SUMS_BY_TABLE. */
int32_t sc_locate_sum(const sums_plan *plan, double sum);

#endif
