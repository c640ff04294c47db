/*
 * A histogram that threads and processes share.
 *
 * Nothing here takes a lock, and all but sc_histogram_new, sc_histogram_free and
 * sc_histogram_observe_many may be called from a signal handler.
 */
#ifndef SCALABLE_COUNTERS_HISTOGRAM_H
#define SCALABLE_COUNTERS_HISTOGRAM_H

#include "scheme.h"

typedef struct sc_histogram sc_histogram;

/* Make one with either function below. It is checked where it is used, and NULL there means
 * sc_buckets_exponential(0.05, 1e-6, 1e6). */
typedef struct sc_buckets {
    bool exponential;
    const double *bounds;
    size_t bound_count;
    double error, low, high;
} sc_buckets;

/* Upper bounds that rise, each inclusive. Infinity is added, unless it is the last already. They
 * are copied when a histogram is made. */
SC_API sc_buckets sc_buckets_listed(const double *bounds, size_t count);

/* Bounds at the powers of 2^(2^-scale), from the last below `low` to the first that reaches `high`,
 * at the coarsest scale that keeps quantiles in that range within a relative `error`. */
SC_API sc_buckets sc_buckets_exponential(double error, double low, double high);

typedef struct sc_histogram_reading {
    size_t size;            /* how many buckets */
    const double *bounds;   /* the last is infinite */
    const uint64_t *counts; /* not cumulative */
    uint64_t count;         /* their total */
    double sum;             /* lacks a value whose writer is, or was killed, between two adds */
    bool exponential;       /* if so, a finite bounds[i] is 2^((first + i) * 2^-scale) */
    int32_t scale, first;
} sc_histogram_reading;

typedef struct sc_quantile {
    double estimate;
    double low, high; /* the bounds of the bucket that certainly holds the value */
} sc_quantile;

/* An empty histogram. The scheme is sc_scheme_per_cpu's, or Exact with 64 bits, which NULL means.
 * Returns SC_OK, SC_SYSTEM_ERROR if memory is short, or the status that names the bad argument. */
SC_API sc_status sc_histogram_new(const sc_buckets *buckets, const sc_scheme *scheme,
                                  sc_histogram **histogram);

/* Only for histograms from sc_histogram_new, once no thread uses them. NULL is harmless. */
SC_API void sc_histogram_free(sc_histogram *histogram);

/* Counts a value in the first bucket whose bound is at least that, and adds it to the sum. An
 * infinity makes the sum infinite, and one of each sign makes it NaN.
 * SC_BAD_VALUE: the value is NaN, and nothing was counted. */
SC_API sc_status sc_histogram_observe(sc_histogram *histogram, double value);

/* The same for each value, or for none: SC_BAD_VALUE if any is NaN, and SC_SYSTEM_ERROR if memory
 * is short. */
SC_API sc_status sc_histogram_observe_many(sc_histogram *histogram, const double *values,
                                           size_t count);

/* How many buckets it has, with the infinite one. */
SC_API size_t sc_histogram_size(const sc_histogram *histogram);

/* Waits for no writer, and writes only `counts`, which has room for sc_histogram_size of them. The
 * reading points to those, and to bounds that last as long as the histogram. */
SC_API sc_histogram_reading sc_histogram_read(const sc_histogram *histogram, uint64_t *counts);

/* The ceil(q * count)-th smallest value, or the smallest if q is 0. All NaN if there is none.
 * SC_BAD_QUANTILE: q is not between 0 and 1. */
SC_API sc_status sc_histogram_quantile(const sc_histogram_reading *reading, double q,
                                       sc_quantile *quantile);

#endif
