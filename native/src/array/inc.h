/* Counting events in an array. */
#ifndef SC_ARRAY_INC_H
#define SC_ARRAY_INC_H

#include "array/array.h"

/* The position of the first index outside [-size, size), or `count`. */
SC_API size_t sc_impl_first_bad_index(const int64_t *indices, size_t count, uint64_t size);

/* Events that wait in a bin for each SC_BIN_CELLS cells, to be counted together while those cells
 * are in cache. The size is no power of two, or every bin would want the same cache sets. */
#define SC_BIN_CELLS 65536
#define SC_BIN_SIZE 16416

typedef struct sc_batch {
    uint16_t *offsets; /* SC_BIN_SIZE for each bin */
    uint32_t *filled;  /* for each bin; start them at 0 */
} sc_batch;

/* `count` places, each a run of neighbouring cells. Axis a has shape[a] places and its indices in
 * indices[a]; negative ones wrap. The caller checks them, and any that another thread has since put
 * out of range can reach no memory but the cells. Cell c of place p gets one event, or if there
 * are amounts, amounts[p * place_step + c * cell_step]. */
typedef struct sc_events {
    const int64_t *const *indices;
    const uint64_t *shape;
    unsigned axes;
    size_t count, run;
    const double *amounts;
    size_t run_step, cell_step;
} sc_events;

/* With runs of one cell and no amounts there may be a batch, which the caller must then finish. */
SC_API void sc_impl_array_inc(sc_array *array, const sc_events *events, const sc_batch *batch);
SC_API void sc_impl_array_finish_batch(sc_array *array, const sc_batch *batch);

/* One event, or an amount, in a cell that is within the array. */
SC_API void sc_impl_array_inc_cell(sc_array *array, uint64_t cell, const double *amount);

#endif
