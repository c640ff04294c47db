/* Reading a whole pool. */
#ifndef SC_POOL_SNAPSHOT_H
#define SC_POOL_SNAPSHOT_H

#include "pool/entry.h"
#include "scalable_counters/snapshot.h"

/* One reading of a series. The texts point into the pool, or into the snapshot. */
struct snapshot_row {
    sc_text values; /* of its labels, as a list */
    const char *share;
    const void *reading;
    uint64_t generation;
    uint32_t line, group;
};

/* A definition that is shown. Its rows follow those of the group before. */
struct snapshot_group {
    sc_definition definition;
    sc_text share_label;
    uint32_t line;
    size_t row_count;
};

struct sc_snapshot {
    struct snapshot_group *groups;
    struct snapshot_row *rows;
    size_t group_count, row_count;
    struct snapshot_block *blocks;
};

typedef struct sc_snapshot_options {
    bool lifetime;         /* counters include what resets took away */
    bool without_series;   /* only the groups */
    bool without_readings; /* a row for each series, whose reading is NULL */
    const sc_text *name;   /* only this one; NULL for all */
} sc_snapshot_options;

SC_API sc_status sc_impl_pool_snapshot(sc_pool *pool, const sc_snapshot_options *options,
                                       sc_snapshot **snapshot);

/* Of one entry, whether or not it is shown. */
SC_API sc_status sc_impl_entry_snapshot(sc_family *entry, const sc_snapshot_options *options,
                                        sc_snapshot **snapshot);

#endif
