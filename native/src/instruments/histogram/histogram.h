/* What the bindings need of a histogram, beyond its public header. histogram_cells.h has the
 * overview. */
#ifndef SC_HISTOGRAM_H
#define SC_HISTOGRAM_H

#include "instruments/histogram/histogram_cells.h"
#include "instruments/kind.h"

/* Observes a value in an atomic cell. The bucket comes first, so that a reader's sum never
 * includes a value that its counts lack. */
static inline void observe_in_cell(struct histogram_cell *cell, size_t bucket, double value)
{
    SC_IMPL_FETCH_ADD(&cell->counts[bucket], 1);
    add_to_double(&cell->sum, value);
}

SC_API void sc_impl_histogram_observe_per_cpu(sc_histogram *histogram, double value);

/* sc_histogram_observe, inline, for a caller that knows that the value is not NaN. */
static inline void histogram_observe(sc_histogram *histogram, double value)
{
    if (histogram->processors != 0)
        sc_impl_histogram_observe_per_cpu(histogram, value);
    else
        observe_in_cell(atomic_cell(histogram, 0), bucket_of(bucket_table_of(histogram), value),
                        value);
}

/* The two halves of an observation, for callers that need them separately. `bucket` must be less
 * than the histogram's size. `amount` may be NaN. */
SC_API void sc_impl_histogram_add_to_bucket(sc_histogram *histogram, size_t bucket, uint64_t count);
SC_API void sc_impl_histogram_add_to_sum(sc_histogram *histogram, double amount);

/* Like sc_histogram_new, but takes a bucket table of `size` bytes, which it checks and copies. */
SC_API sc_status sc_impl_histogram_new(const void *parameters, size_t size, const sc_scheme *scheme,
                                       sc_histogram **histogram);

enum { VALUES_IN_A_RUN = 1024 };

/* An array of values that need not be doubles, or contiguous. It is read in runs of consecutive
 * values. */
struct value_source {
    /* Returns `count` values from index `start` on, as contiguous doubles: in place if they
     * already are, and otherwise converted into `buffer`. `count` is at most VALUES_IN_A_RUN. */
    const double *(*run)(const struct value_source *source, size_t start, size_t count,
                         double *buffer);
    const void *values;
    ptrdiff_t stride;
    size_t count;
};

/* Like sc_histogram_observe_many, but takes its values from `source`. */
SC_API sc_status sc_impl_histogram_observe_from(sc_histogram *histogram,
                                                const struct value_source *source);

#endif
