/* Snapshots: a reading of every counter, gauge and histogram in a pool. */
#ifndef SCALABLE_COUNTERS_SNAPSHOT_H
#define SCALABLE_COUNTERS_SNAPSHOT_H

#include "pool.h"

typedef struct sc_snapshot sc_snapshot;

typedef struct sc_label {
    sc_text name, value;
} sc_label;

/* What it points to lasts until the snapshot is freed or the pool is closed. */
typedef struct sc_sample {
    sc_text name, help;
    /* One of these three is not NULL. */
    const sc_reading *counter;
    const double *gauge;
    const sc_histogram_reading *histogram;
    size_t label_count;
    sc_label labels[SC_MAX_LABELS + 1]; /* a gauge with a series for each share adds `pid` */
} sc_sample;

/* Waits for no writer. With `lifetime`, counters include what resets took away, and so never fall,
 * which is what an exporter wants. */
SC_API sc_status sc_pool_snapshot(sc_pool *pool, bool lifetime, sc_snapshot **snapshot);

/* NULL is harmless. */
SC_API void sc_snapshot_free(sc_snapshot *snapshot);

SC_API size_t sc_snapshot_size(const sc_snapshot *snapshot);

/* Samples are grouped by name, in the order that they were made. False past the last. */
SC_API bool sc_snapshot_sample(const sc_snapshot *snapshot, size_t index, sc_sample *sample);

#endif
