/*
 * Snapshots: a reading of every counter, gauge and histogram in a pool.
 *
 *     sc_snapshot *snapshot;
 *     if (sc_pool_snapshot(pool, false, &snapshot) == SC_OK) {
 *         sc_sample sample;
 *         for (size_t index = 0; sc_snapshot_sample(snapshot, index, &sample); index++)
 *             if (sample.counter != NULL)
 *                 printf("%.*s %g\n", (int)sample.name.size, sample.name.bytes,
 *                        sample.counter->value);
 *         sc_snapshot_free(snapshot);
 *     }
 */
#ifndef SCALABLE_COUNTERS_SNAPSHOT_H
#define SCALABLE_COUNTERS_SNAPSHOT_H

#include "pool.h"

typedef struct sc_snapshot sc_snapshot;

typedef struct sc_label {
    sc_text name, value;
} sc_label;

/* One series in a snapshot. Its texts and its reading are valid until the snapshot is freed or the
 * pool is closed. The texts do not end with NUL. */
typedef struct sc_sample {
    sc_text name, help;
    /* The reading. Exactly one of these three is not NULL. */
    const sc_reading *counter;
    const double *gauge;
    const sc_histogram_reading *histogram;
    size_t label_count;
    /* A gauge with SC_COMBINE_EACH has a sample for each process, and an extra label, `pid`. */
    sc_label labels[SC_MAX_LABELS + 1];
} sc_sample;

/* Reads every series in the pool, without waiting for any writer. Series are read one after
 * another, so the readings are not from a single instant. Free the result with sc_snapshot_free.
 *
 * With `lifetime`, counters include what resets have taken away, so a reset does not lower them.
 * That is what an exporter needs.
 *
 * Returns SC_OK, or SC_POOL_CUT, SC_POOL_DAMAGED or SC_SYSTEM_ERROR, as pool.h describes them. */
SC_API sc_status sc_pool_snapshot(sc_pool *pool, bool lifetime, sc_snapshot **snapshot);

/* Frees the snapshot and its readings. Does nothing if `snapshot` is NULL. */
SC_API void sc_snapshot_free(sc_snapshot *snapshot);

/* Returns the number of samples in the snapshot. */
SC_API size_t sc_snapshot_size(const sc_snapshot *snapshot);

/* Fills in `sample` with the sample at `index`, or returns false if `index` is past the last. The
 * samples of one name are adjacent. Names, and the series of each definition, come in the order
 * that they were first created. */
SC_API bool sc_snapshot_sample(const sc_snapshot *snapshot, size_t index, sc_sample *sample);

/* A key counter is one sample, whose `counter` is its total. This returns its keys, which are valid
 * until the snapshot is freed, or NULL if the sample at `index` is not a key counter. */
SC_API const sc_key_reading *sc_snapshot_keys(const sc_snapshot *snapshot, size_t index);

#endif
