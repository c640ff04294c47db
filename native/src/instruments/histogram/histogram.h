/* What the bindings need of a histogram, beside its public header. */
#ifndef SC_HISTOGRAM_H
#define SC_HISTOGRAM_H

#include "instruments/histogram/histogram_cells.h"
#include "instruments/kind.h"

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
    /* `count` of them, at most VALUES_IN_A_RUN: in `buffer`, or where they are. */
    const double *(*run)(const struct value_source *source, size_t start, size_t count,
                         double *buffer);
    const void *values;
    ptrdiff_t stride;
    size_t count;
};

SC_API sc_status sc_impl_histogram_observe_from(sc_histogram *histogram,
                                                const struct value_source *source);

#endif
