/* Counting events in an array. */
#ifndef SC_ARRAY_INC_H
#define SC_ARRAY_INC_H

#include "array/array.h"

/* Returns the position of the first index that is outside [-size, size), or `count` if none is. */
SC_API size_t sc_impl_first_bad_index(const int64_t *indices, size_t count, uint64_t size);

/*
 * A batch sorts the events of a large array by cell before it counts them.
 *
 * In an array that is larger than the processor's cache, nearly every scattered event is a cache
 * miss. So the array is divided into ranges of SC_BIN_CELLS cells, and each range gets a bin. An
 * event is first appended to its range's bin, as a 16-bit offset. When a bin fills, its events are
 * counted together, while that range is in cache. The cost of an event then does not grow with the
 * array, and the bins take about half a byte for each cell.
 *
 * SC_BIN_SIZE is the capacity of a bin. It is not a power of two, because all the bins would then
 * compete for the same cache sets.
 */
#define SC_BIN_CELLS 65536
#define SC_BIN_SIZE 16416

typedef struct sc_batch {
    uint16_t *offsets; /* SC_BIN_SIZE entries for each bin */
    uint32_t *filled;  /* how many entries each bin holds; starts at 0 */
} sc_batch;

/*
 * The events of one call, in the manner of numpy.add.at.
 *
 * The indices cover the array's first `axes` axes. Axis a has the size shape[a], and indices[a]
 * holds its `count` indices; a negative index counts from the end. Each tuple of indices selects a
 * run of `run` adjacent cells, which is the product of the sizes of the remaining axes.
 *
 * If `amounts` is NULL, each selected cell gets one event. Otherwise cell c of the i-th run gets
 * amounts[i * run_step + c * cell_step], so a step of 0 repeats an amount.
 *
 * The caller checks the indices and the amounts. If another thread changes them afterwards, the
 * counts may be wrong, but no memory outside the array's cells is written.
 */
typedef struct sc_events {
    const int64_t *const *indices;
    const uint64_t *shape;
    unsigned axes;
    size_t count, run;
    const double *amounts;
    size_t run_step, cell_step;
} sc_events;

/* Counts the events. `batch` may be NULL, and must be unless `run` is 1 and there are no amounts.
 * With a batch, some events stay in its bins until sc_impl_array_finish_batch. */
SC_API void sc_impl_array_inc(sc_array *array, const sc_events *events, const sc_batch *batch);

/* Counts the events that are still in the batch's bins, and leaves the bins empty. */
SC_API void sc_impl_array_finish_batch(sc_array *array, const sc_batch *batch);

/* Adds `*amount` to one cell, or one event if `amount` is NULL. The cell must be within the
 * array. */
SC_API void sc_impl_array_inc_cell(sc_array *array, uint64_t cell, const double *amount);

#endif
