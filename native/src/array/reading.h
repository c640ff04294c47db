/* Estimates of an array's cells, and their sums. */
#ifndef SC_ARRAY_READING_H
#define SC_ARRAY_READING_H

#include "array/array.h"

/* A selection of cells, as `rows` rows of `columns` cells that are `column_step` apart. Row r
 * starts at cell first + starts[r] * row_step, or at first + r * row_step if `starts` is NULL. The
 * caller makes sure that every cell is within the array. */
typedef struct sc_selection {
    int64_t first;
    const int64_t *starts;
    int64_t rows, row_step, columns, column_step;
} sc_selection;

/* Returns the estimate of one cell, which must be within the array. */
SC_API double sc_impl_array_estimate(sc_array *array, uint64_t cell);

/* Writes the estimates of the selected cells, row by row. No other cell is decoded. */
SC_API void sc_impl_array_estimates(sc_array *array, const sc_selection *selection,
                                    double *estimates);

/* Treats the array as having the shape (outer, length, inner), and sums the estimates along the
 * middle axis. `sums` holds outer * inner doubles, which the caller has zeroed. */
SC_API void sc_impl_array_sum(sc_array *array, uint64_t length, uint64_t inner, double *sums);

/* Writes the estimates of `count` states of 8 or 16 bits that are not part of an array. `cells`
 * need only be aligned for one state. Not for 10-bit cells. */
SC_API void sc_impl_table_decode(const sc_table *table, void *cells, double *estimates,
                                 size_t count);

/* Writes the estimates of `count` cells from `first` on, for a caller that holds the lock. */
void sc_array_decode(const sc_array *array, uint64_t first, double *estimates, size_t count);

#endif
