/* Rounding sums of counts to the states of any scheme. */
#ifndef SC_ARRAY_MERGE_SUMS_H
#define SC_ARRAY_MERGE_SUMS_H

#include "array/table.h"

enum { SUMS_BLOCK = 384, SUMS_FRACTION_BITS = 14 };

typedef enum sums_method {
    SUMS_BY_TABLE,
    SUMS_EVEN,   /* Exact and Sampled, whose rungs are evenly spaced */
    SUMS_SMOOTH, /* a fine Morris scheme, whose position is within the margin of a logarithm */
    SUMS_LEVELS  /* other Morris and Csuros schemes */
} sums_method;

enum { LOG_TERMS = 4, LEVEL_TERMS = 7 };

/* Positions are in fixed point, with SUMS_FRACTION_BITS. */
typedef struct sums_plan {
    const sc_table *table;
    sums_method method;
    bool avx2;
    int32_t margin; /* a computed position is less than this far from the true one */
    double scale;   /* of a count, to rungs or to shares of m / (q - 1) */
    float ceiling;  /* of a scaled count: past the top */
    /* The logarithm, in levels with `level_bits` of fraction: */
    int32_t level_bits, per_octave;
    float log_terms[LOG_TERMS];
    /* and the way through a level, in rungs. */
    int32_t per_level;
    float level_terms[LEVEL_TERMS];
} sums_plan;

/* Takes about as long as rounding thirty sums. It uses only the baseline instructions unless
 * `fastest`. */
sums_plan sc_plan_sums(const sc_table *table, bool fastest);

/* The states for at most SUMS_BLOCK sums of two counts, neither negative nor NaN. */
void sc_round_sums(const sums_plan *plan, const double *ones, const double *others,
                   uint16_t *states, size_t count, uint64_t *generator);

/* Where a plan that is not by table puts a count. For tests. */
int32_t sc_locate_sum(const sums_plan *plan, double sum);

#endif
