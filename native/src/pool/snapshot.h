/*
 * What a snapshot holds. The Python binding reads these structs directly, and C programs use the
 * functions in scalable_counters/snapshot.h.
 *
 * A snapshot is a table of rows, each a reading of one series. Consecutive rows that belong to one
 * definition form a group. Texts point into the pool or into the snapshot, so both must outlive
 * their use.
 */
#ifndef SC_POOL_SNAPSHOT_H
#define SC_POOL_SNAPSHOT_H

#include "pool/entry.h"
#include "scalable_counters/snapshot.h"

struct snapshot_row {
    sc_text values;      /* the label values, as a list (text.h) */
    const char *share;   /* the value of the group's share label, or NULL */
    const void *reading; /* an sc_reading, a double, an sc_histogram_reading or an sc_key_reading */
    uint64_t generation; /* changes when the series is removed and revived: see record_state.h */
    uint32_t line;       /* of the series' record */
    uint32_t group;      /* an index into the snapshot's groups */
};

/* A definition that the snapshot shows. Its rows follow those of the previous group. */
struct snapshot_group {
    sc_definition definition;
    sc_text share_label; /* see sc_share_label in name.h */
    uint32_t line;       /* of the entry's record */
    size_t row_count;
};

struct sc_snapshot {
    struct snapshot_group *groups;
    struct snapshot_row *rows;
    size_t group_count, row_count;
    struct snapshot_block *blocks; /* the memory that holds the readings */
};

typedef struct sc_snapshot_options {
    bool lifetime;         /* counters include what resets have taken away */
    bool without_series;   /* list the groups, and no rows */
    bool without_readings; /* list one row for each series, with a NULL reading */
    bool with_help;        /* in the snapshot of one entry, do not leave the help empty */
    bool only_if_small;    /* refuse an entry that seems to have many thousands of series */
    const sc_text *name;   /* read only this name, or every name if NULL */
    size_t most_keys;      /* list at most this many keys of a key counter, or all if it is 0 */
} sc_snapshot_options;

/* Like sc_pool_snapshot, with more options. */
SC_API sc_status sc_impl_pool_snapshot(sc_pool *pool, const sc_snapshot_options *options,
                                       sc_snapshot **snapshot);

/* Takes a snapshot of one entry, even if a newer definition hides it from the pool's snapshots. It
 * has one group, with no help, and with no rows if the entry has been removed. Returns
 * SC_POOL_MISMATCH for an array, or if `only_if_small` refuses the entry. */
SC_API sc_status sc_impl_entry_snapshot(sc_family *entry, const sc_snapshot_options *options,
                                        sc_snapshot **snapshot);

#endif
