/* A histogram's memory. */
#ifndef SC_HISTOGRAM_CELLS_H
#define SC_HISTOGRAM_CELLS_H

#include "instruments/histogram/buckets.h"

/* Cells follow this line. Exact has one. PerCPU has a baseline, and then two for each processor:
 * one for plain adds, and one for atomic ones (per_cpu.h). */
struct SC_IMPL_CACHE_LINE_ALIGNED sc_histogram {
    int64_t to_table;    /* in bytes, from here */
    uint32_t cell_bytes; /* whole lines */
    uint32_t processors; /* 0 for Exact */
    uint64_t generation; /* of the last clearing */
};

struct histogram_cell {
    uint64_t sum; /* a double */
    uint64_t generation;
    uint64_t counts[];
};

/* Above an atomic count is how often it has been cleared. So a clearing that stalls cannot mistake
 * a later count for the one that it saw. */
#define BUCKET_COUNT_MASK ((UINT64_C(1) << 56) - 1)

static inline const struct bucket_table *bucket_table_of(const sc_histogram *histogram)
{
    return (const struct bucket_table *)((uintptr_t)histogram + (uintptr_t)histogram->to_table);
}

static inline struct histogram_cell *histogram_cell_at(const sc_histogram *histogram, size_t index)
{
    return (struct histogram_cell *)((uintptr_t)(histogram + 1) + index * histogram->cell_bytes);
}

static inline struct histogram_cell *baseline_cell(const sc_histogram *histogram)
{
    return histogram_cell_at(histogram, 0);
}

static inline struct histogram_cell *plain_cell(const sc_histogram *histogram, size_t processor)
{
    return histogram_cell_at(histogram, 1 + 2 * processor);
}

static inline struct histogram_cell *atomic_cell(const sc_histogram *histogram, size_t processor)
{
    return histogram_cell_at(histogram, histogram->processors != 0 ? 2 + 2 * processor : 0);
}

static inline uint32_t atomic_cells(const sc_histogram *histogram)
{
    return histogram->processors != 0 ? histogram->processors : 1;
}

static inline size_t processor_stride(const sc_histogram *histogram)
{
    return 2 * (size_t)histogram->cell_bytes;
}

#endif
