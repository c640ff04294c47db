/* Reading a whole pool. */
#ifndef SC_POOL_SNAPSHOT_H
#define SC_POOL_SNAPSHOT_H

#include "pool/entry.h"

/* The texts point into the pool. */
typedef struct sc_sample {
    uint32_t entry_line;
    uint32_t series_line;
    sc_text name;
    sc_text label_names;
    sc_text help;
    sc_text label_values;
    sc_reading reading;
} sc_sample;

/* Checks every record, and makes a writable pool safe to write. */
SC_API sc_status sc_impl_pool_check(sc_pool *pool);

/* A sample of each live series, grouped by entry, both in the order that they were made. With
 * `lifetime`, readings include what resets took away. */
SC_API sc_status sc_impl_pool_snapshot(sc_pool *pool, bool lifetime, sc_sample **samples,
                                       size_t *count);
SC_API void sc_impl_samples_free(sc_sample *samples);

#endif
