/* Estimates of an array's cells, and their sums. */
#ifndef SC_ARRAY_READING_H
#define SC_ARRAY_READING_H

#include "array/array.h"

/* Cells in rows and columns. Row r starts at first + starts[r] * row_step, or with no `starts`, at
 * first + r * row_step. The caller keeps every cell within the array. */
typedef struct sc_selection {
    int64_t first;
    const int64_t *starts;
    int64_t rows, row_step, columns, column_step;
} sc_selection;

SC_API double sc_impl_array_estimate(sc_array *array, uint64_t cell);
SC_API void sc_impl_array_estimates(sc_array *array, const sc_selection *selection,
                                    double *estimates);

/* Sees the array as (outer, length, inner), and adds along the middle axis into zeroed `sums`. */
SC_API void sc_impl_array_sum(sc_array *array, uint64_t length, uint64_t inner, double *sums);

/* The estimates of cells that are not packed, in memory of any alignment that suits one cell. */
SC_API void sc_impl_table_decode(const sc_table *table, void *cells, double *estimates,
                                 size_t count);

/* The estimates of neighbouring cells, for a caller that holds the lock. */
void sc_array_decode(const sc_array *array, uint64_t first, double *estimates, size_t count);

#endif
