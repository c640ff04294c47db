/* Measuring a family by reading all its series. Each function takes time in proportion to the
 * number of series, removed ones included, and writes nothing. */
#ifndef SC_POOL_CENSUS_H
#define SC_POOL_CENSUS_H

#include "pool/entry.h"

/* The arrays have an item for each series_class. */
typedef struct family_census {
    uint32_t live[SERIES_CLASSES];
    /* The cache lines of live and removed series, with their shares. Those of the index's nodes
     * count as ordinary. */
    uint32_t lines[SERIES_CLASSES];
    uint32_t removed;
} family_census;

sc_status sc_census_take(const pool_entry *entry, family_census *census);

/* Finds the label with the most distinct values among the live ordinary series, and the first such
 * label if there is a tie. Unless `extra` is empty, it is the list of label values of one more
 * series to count. The entry must have a label. */
sc_status sc_census_widest_label(const pool_entry *entry, sc_text extra, uint32_t *label);

#endif
