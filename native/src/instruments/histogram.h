/* A histogram's memory, and what the bindings need of it. */
#ifndef SC_HISTOGRAM_H
#define SC_HISTOGRAM_H

#include "instruments/buckets.h"
#include "instruments/kind.h"

/* Cells follow this line. Exact has one. PerCPU has a baseline, and then two for each processor:
 * one for plain adds, and one for atomic ones (per_cpu.h). */
struct SC_IMPL_LINE_ALIGNED sc_histogram {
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

/* A reader derives the count from the buckets, so a writer that dies between these two adds leaves
 * it nothing to wait for. */
static inline void observe_in_cell(struct histogram_cell *cell, size_t bucket, double value)
{
    SC_IMPL_FETCH_ADD(&cell->counts[bucket], 1);
    add_to_double(&cell->sum, value);
}

SC_API void sc_impl_histogram_observe_per_cpu(sc_histogram *histogram, double value);

/* The value is not NaN. */
static inline void histogram_observe(sc_histogram *histogram, double value)
{
    if (histogram->processors != 0)
        sc_impl_histogram_observe_per_cpu(histogram, value);
    else
        observe_in_cell(atomic_cell(histogram, 0), bucket_of(bucket_table_of(histogram), value),
                        value);
}

/* The two halves of an observation. The bucket must exist, and the sum takes NaN too. */
SC_API void sc_impl_histogram_add_to_bucket(sc_histogram *histogram, size_t bucket, uint64_t count);
SC_API void sc_impl_histogram_add_to_sum(sc_histogram *histogram, double amount);

/* sc_histogram_new, from a table that is checked and copied. */
SC_API sc_status sc_impl_histogram_new(const void *parameters, size_t size, const sc_scheme *scheme,
                                       sc_histogram **histogram);

enum { VALUES_IN_A_RUN = 1024 };

/* Values that need not be doubles, or lie side by side. */
struct value_source {
    /* `count` of them, at most VALUES_IN_A_RUN: in `room`, or where they are. */
    const double *(*run)(const struct value_source *source, size_t start, size_t count,
                         double *room);
    const void *values;
    ptrdiff_t stride;
    size_t count;
};

SC_API sc_status sc_impl_histogram_observe_from(sc_histogram *histogram,
                                                const struct value_source *source);

#endif
