/*
 * A histogram that threads and processes share.
 *
 * Observing one value and reading take no lock. Every function but sc_histogram_new,
 * sc_histogram_free and sc_histogram_observe_many, which use the allocator, may be called from a
 * signal handler.
 */
#ifndef SCALABLE_COUNTERS_HISTOGRAM_H
#define SCALABLE_COUNTERS_HISTOGRAM_H

#include "scheme.h"

typedef struct sc_histogram sc_histogram;

/* Describes a histogram's buckets. Make one with either function below. Those check nothing: a
 * mistake is reported when a histogram is made. Where a function takes a pointer to buckets,
 * NULL means sc_buckets_exponential(0.05, 1e-6, 1e6). */
typedef struct sc_buckets {
    bool exponential;
    const double *bounds;
    size_t bound_count;
    double error, low, high;
} sc_buckets;

/* Describes buckets by their `count` upper bounds, which are inclusive and must be strictly
 * increasing. A last bound of infinity is added if it is missing. The array must stay valid
 * until the histogram is made, which copies it. */
SC_API sc_buckets sc_buckets_listed(const double *bounds, size_t count);

/* Describes buckets whose bounds grow by a constant factor, so that any quantile between `low`
 * and `high` is estimated within the relative `error`. It needs 0 < error < 1 and 1e-300 <= low
 * < high <= 1e300.
 *
 * The bounds are the powers of 2^(2^-scale), at the coarsest scale that meets the error. They
 * run from the last that is below `low` to the first that is at least `high`. */
SC_API sc_buckets sc_buckets_exponential(double error, double low, double high);

/* What a histogram held when it was read. */
typedef struct sc_histogram_reading {
    size_t size;            /* how many buckets */
    const double *bounds;   /* inclusive upper bounds; the last is infinite */
    const uint64_t *counts; /* not cumulative */
    uint64_t count;         /* their total */
    double sum;       /* may lack a counted value whose writer is still running, or was killed */
    bool exponential; /* if so, a finite bounds[i] is 2^((first + i) * 2^-scale) */
    int32_t scale, first;
} sc_histogram_reading;

typedef struct sc_quantile {
    double estimate;
    double low, high; /* the bounds of the bucket that certainly holds the value */
} sc_quantile;

/*
 * Makes an empty histogram that is in no pool, and stores it in `*histogram`. `buckets` may be
 * NULL for the default ones. The scheme must be PerCPU, or Exact with 64 bits, which is what
 * NULL means.
 *
 * Returns SC_OK, or SC_SYSTEM_ERROR if memory is short. For bad buckets it returns
 * SC_BAD_BOUNDS, SC_BAD_ERROR, SC_BAD_RANGE or SC_TOO_MANY_BUCKETS, and for a bad scheme
 * SC_BAD_SCHEME or SC_BAD_HISTOGRAM_SCHEME.
 */
SC_API sc_status sc_histogram_new(const sc_buckets *buckets, const sc_scheme *scheme,
                                  sc_histogram **histogram);

/* Frees a histogram from sc_histogram_new, once no thread uses it. Never pass a histogram from a
 * pool. NULL is harmless. */
SC_API void sc_histogram_free(sc_histogram *histogram);

/* Counts `value` in the first bucket whose bound is at least `value`, and adds it to the sum. An
 * infinity makes the sum infinite, and one of each sign makes it NaN.
 *
 * Returns SC_OK, or SC_BAD_VALUE if `value` is NaN, which counts nothing. */
SC_API sc_status sc_histogram_observe(sc_histogram *histogram, double value);

/* Observes each of `count` values. A concurrent reader may see only some of them.
 *
 * Returns SC_OK, SC_BAD_VALUE if any value is NaN, or SC_SYSTEM_ERROR if memory is short. After
 * a failure none of the values has been counted. */
SC_API sc_status sc_histogram_observe_many(sc_histogram *histogram, const double *values,
                                           size_t count);

/* Returns the number of buckets, including the last, whose bound is infinite. */
SC_API size_t sc_histogram_size(const sc_histogram *histogram);

/* Returns a reading, and writes its buckets' counts to `counts`, which must have space for
 * sc_histogram_size of them. It waits for no writer, and does not change the histogram. The
 * reading points to `counts`, and to bounds that stay valid as long as the histogram does. */
SC_API sc_histogram_reading sc_histogram_read(const sc_histogram *histogram, uint64_t *counts);

/* Estimates the q-quantile of a reading, and stores it in `*quantile`. That is the ceil(q *
 * count)-th smallest value, or the smallest if q is 0. If the reading is empty, all three fields
 * are NaN.
 *
 * Returns SC_OK, or SC_BAD_QUANTILE if q is not between 0 and 1. */
SC_API sc_status sc_histogram_quantile(const sc_histogram_reading *reading, double q,
                                       sc_quantile *quantile);

#endif
