/* Merging arrays of any two schemes, private or shared, and rounding counts into one. */
#ifndef SC_ARRAY_MERGING_H
#define SC_ARRAY_MERGING_H

#include "array/array.h"

/* The merge kernels that this processor can run, fastest first; NULL after the last. */
SC_API const char *sc_impl_kernel_name(unsigned index);

/* The quickest way to merge one scheme into another, which takes milliseconds to work out. */
typedef struct sc_merger sc_merger;

/* NULL if memory is short, or there is no such kernel. The tables must outlast it. */
SC_API sc_merger *sc_impl_merger_new(const sc_table *target, const sc_table *source,
                                     unsigned kernel);
SC_API void sc_impl_merger_free(sc_merger *merger);

/* "even", "bytes", "lanes", "pairs", "formula" or "table". */
SC_API const char *sc_impl_merger_strategy(const sc_merger *merger);

/* Approximate add of two arrays of one length, in the merger's schemes. Callers whose generators
 * may be in the same state give different values of `stream`. */
SC_API void sc_impl_array_merge(const sc_merger *merger, sc_array *target, sc_array *source,
                                uint64_t stream);

/* Replaces private cells, which the caller keeps within the array, with unbiased roundings of these
 * counts. */
SC_API void sc_impl_array_set_counts(sc_array *array, uint64_t first, const double *counts,
                                     size_t count);

#endif
