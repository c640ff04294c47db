/* Measuring what takes up a pool's space. Other processes may write meanwhile. */
#ifndef SC_POOL_USAGE_H
#define SC_POOL_USAGE_H

#include "pool/entry.h"

/* The space of one part of a name: an entry with its series or cells, or the name's own record with
 * its help texts. A name's usage is the total of its parts. Texts point into the pool. */
typedef struct sc_usage_part {
    sc_text name;
    uint32_t live_entry;      /* the entry's line, or 0 if this part is not a live entry */
    uint64_t series, removed; /* how many series exist, and how many more have been removed */
    uint64_t bytes;           /* records, series, index nodes, shares and cells */
    uint64_t removed_bytes;   /* about how many of those compaction would free */
    /* The label that has the most distinct values among the series that exist, and that number. It
     * is 0 if there are no labels or no series. */
    sc_text widest_label;
    uint64_t widest_label_values;
} sc_usage_part;

/* Measures every part of every name, removed or not, in time proportional to the number of records.
 * Labels are left out unless `with_labels` is set. The caller frees the array with
 * sc_impl_usage_free. */
SC_API sc_status sc_impl_pool_usage(sc_pool *pool, bool with_labels, sc_usage_part **parts,
                                    size_t *count);
SC_API void sc_impl_usage_free(sc_usage_part *parts);

#endif
