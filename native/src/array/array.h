/*
 * Arrays of narrow counters.
 *
 * Cells are packed into 64-bit words: eight of 8 bits, six of 10 or four of 16, the first in the
 * low bits. A private array takes one lock for each call and uses plain stores. A shared one, in a
 * pool, takes no lock and swaps whole words.
 */
#ifndef SC_ARRAY_H
#define SC_ARRAY_H

#include "scalable_counters/scheme.h"

#define SC_MAX_ARRAY_BITS 16
#define SC_MAX_AXES 32

/* A scheme's ladder, tabulated. Arrays of one scheme may share it. */
typedef struct sc_table sc_table;

typedef struct sc_array {
    const sc_table *table;
    uint64_t *words;
    uint64_t cells;
    bool shared;
    uint32_t lock; /* start it at 0 */
} sc_array;

/* The merge kernels that this processor can run, fastest first; NULL after the last. */
SC_API const char *sc_impl_kernel_name(unsigned index);

/* NULL if memory is short, the scheme is too wide, or there is no such kernel. */
SC_API sc_table *sc_impl_table_new(const sc_scheme *scheme, unsigned kernel);
SC_API void sc_impl_table_free(sc_table *table);

/* Whether merges within this scheme use the kernel's vectors. */
SC_API bool sc_impl_table_is_vectorised(const sc_table *table);

/* 8, 10 or 16. */
SC_API unsigned sc_impl_cell_bits(const sc_scheme *scheme);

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

/* Counts one event, or amounts[i], at each of `count` places. Axis a has shape[a] cells and its
 * indices in indices[a]; negative ones wrap. The caller checks them, and any that another thread
 * has since put out of range can reach no memory but the cells. With no amounts there
 * may be a batch, which the caller must then finish. */
SC_API void sc_impl_array_inc(sc_array *array, const int64_t *const *indices, const uint64_t *shape,
                              unsigned axes, const double *amounts, size_t count,
                              const sc_batch *batch);
SC_API void sc_impl_array_finish_batch(sc_array *array, const sc_batch *batch);

/* Approximate add of two arrays of one length. Callers whose generators may be in the same state
 * give different values of `stream`. */
SC_API void sc_impl_array_merge(sc_array *target, sc_array *source, uint64_t stream);

SC_API void sc_impl_array_reset(sc_array *array);

/* In what follows, the caller keeps `first` and `count` within the array. */

/* Replaces cells with unbiased roundings of these counts. */
SC_API void sc_impl_array_set_counts(sc_array *array, uint64_t first, const double *counts,
                                     size_t count);

/* Replaces cells with these states. Returns the position of the first that the scheme cannot
 * reach, having changed nothing, or `count`. */
SC_API size_t sc_impl_array_set_states(sc_array *array, uint64_t first, const uint16_t *states,
                                       size_t count);
SC_API void sc_impl_array_get_states(sc_array *array, uint64_t first, uint16_t *states,
                                     size_t count);

/* Whole words, in and out; `first` and `count` are in words. */
SC_API void sc_impl_array_get_words(sc_array *array, uint64_t first, uint64_t *words, size_t count);
SC_API void sc_impl_array_set_words(sc_array *array, uint64_t first, const uint64_t *words,
                                    size_t count);

/* The estimates of the cells at `places`, or of the first `count` if that is NULL. */
SC_API void sc_impl_array_estimates(sc_array *array, const uint64_t *places, double *estimates,
                                    size_t count);

/* Sees the array as (outer, length, inner), and adds along the middle axis into zeroed `sums`. */
SC_API void sc_impl_array_sum(sc_array *array, uint64_t length, uint64_t inner, double *sums);

#endif
