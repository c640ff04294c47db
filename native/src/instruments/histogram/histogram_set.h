/* Setting and lowering the parts of an Exact histogram, as prometheus_client's private attributes
 * allow. Each is one atomic write, and the bucket must exist. */
#ifndef SC_HISTOGRAM_SET_H
#define SC_HISTOGRAM_SET_H

#include "scalable_counters/histogram.h"

/* Sets a bucket's count to `number`, or with `is_relative` adds `number` to it. If the result is
 * negative or too large for a bucket, it stores the nearest count and returns false. */
SC_API bool sc_impl_histogram_change_bucket(sc_histogram *histogram, size_t bucket, int64_t number,
                                            bool is_relative);

SC_API void sc_impl_histogram_set_sum(sc_histogram *histogram, double sum);

#endif
