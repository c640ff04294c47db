/* Observing many values at once. They are first tallied in private memory, so that a NaN among
 * them can be refused before anything is counted, and so that each shared bucket is written only
 * once. */
#include <math.h>
#include <stdlib.h>

#include "instruments/histogram/histogram.h"

/* Consecutive values often fall in one bucket, and each increment would wait for the previous
 * store. So each bucket has this many private counts, which are used in rotation. */
enum { LANES = 4 };

static bool holds_nan(const double *values, size_t count)
{
    bool found = false;
    for (size_t at = 0; at < count; at++)
        found |= isnan(values[at]);
    return found;
}

/* bucket_of for many values. Each stage is a loop of its own, so that the compiler can vectorise
 * it and the processor can overlap its iterations. */
static void find_buckets(const struct bucket_table *restrict table, const double *restrict values,
                         size_t count, uint32_t *restrict buckets)
{
    for (size_t at = 0; at < count; at++)
        buckets[at] = slot_of(table, values[at]);
    if (table->narrow) {
#pragma GCC unroll 4
        for (size_t at = 0; at < count; at++)
            buckets[at] = (uint32_t)bucket_in_narrow_slot(table, buckets[at], values[at]);
        return;
    }
    for (size_t at = 0; at < count; at++)
        buckets[at] = slots_of(table)[buckets[at]];
    for (size_t width = table->width; width > 1; width -= width / 2)
        for (size_t at = 0; at < count; at++)
            buckets[at] = (uint32_t)halve_search(table, buckets[at], width, values[at]);
}

/* Adds one run of values to `tally`, and returns their sum. */
static double tally_run(const struct bucket_table *table, const double *values, size_t count,
                        uint64_t (*tally)[LANES])
{
    uint32_t buckets[VALUES_IN_A_RUN];
    find_buckets(table, values, count, buckets);
    double sums[LANES] = {0};
    size_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        /* Prefetch the memory after this run, which usually holds the next. Otherwise this loop
         * would leave the memory bus idle. */
        __builtin_prefetch((const void *)((uintptr_t)&values[at] + count * sizeof *values));
#pragma GCC unroll 4
        for (size_t lane = 0; lane < LANES; lane++) {
            tally[buckets[at + lane]][lane]++;
            sums[lane] += values[at + lane];
        }
    }
    for (; at < count; at++) {
        tally[buckets[at]][0]++;
        sums[0] += values[at];
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static size_t run_length(const struct value_source *source, size_t start)
{
    size_t left = source->count - start;
    return left < VALUES_IN_A_RUN ? left : VALUES_IN_A_RUN;
}

static sc_status observe_few(sc_histogram *histogram, const double *values, size_t count)
{
    if (holds_nan(values, count))
        return SC_BAD_VALUE;
    for (size_t at = 0; at < count; at++)
        histogram_observe(histogram, values[at]);
    return SC_OK;
}

/* Adds the values to the histogram's sum in their own order. The faster order of tally_run can
 * overflow where this one does not, as 1e308 and -1e308 in turn do. Values too small to cause an
 * overflow are still added up privately first. */
static void add_to_sum_in_order(sc_histogram *histogram, const struct value_source *source)
{
    double buffer[VALUES_IN_A_RUN], pending = 0;
    for (size_t start = 0; start < source->count; start += VALUES_IN_A_RUN) {
        size_t count = run_length(source, start);
        const double *values = source->run(source, start, count, buffer);
        for (size_t at = 0; at < count; at++) {
            if (fabs(values[at]) < 0x1p900) {
                pending += values[at];
                continue;
            }
            sc_impl_histogram_add_to_sum(histogram, pending + values[at]);
            pending = 0;
        }
    }
    sc_impl_histogram_add_to_sum(histogram, pending);
}

sc_status sc_impl_histogram_observe_from(sc_histogram *histogram, const struct value_source *source)
{
    const struct bucket_table *table = bucket_table_of(histogram);
    double buffer[VALUES_IN_A_RUN], sum = 0;
    if (source->count <= VALUES_IN_A_RUN && source->count < 8 + table->size / 8)
        return observe_few(histogram, source->run(source, 0, source->count, buffer), source->count);

    uint64_t (*tally)[LANES] = calloc(table->size, sizeof *tally);
    if (tally == NULL)
        return SC_SYSTEM_ERROR;
    for (size_t start = 0; start < source->count; start += VALUES_IN_A_RUN) {
        size_t count = run_length(source, start);
        const double *values = source->run(source, start, count, buffer);
        double part = tally_run(table, values, count, tally);
        if (isnan(part) && holds_nan(values, count)) {
            free(tally);
            return SC_BAD_VALUE;
        }
        sum += part;
    }
    for (size_t bucket = 0; bucket < table->size; bucket++) {
        uint64_t count = 0;
        for (size_t lane = 0; lane < LANES; lane++)
            count += tally[bucket][lane];
        if (count != 0)
            sc_impl_histogram_add_to_bucket(histogram, bucket, count);
    }
    if (isfinite(sum))
        sc_impl_histogram_add_to_sum(histogram, sum);
    else
        add_to_sum_in_order(histogram, source);
    free(tally);
    return SC_OK;
}

static const double *run_in_place(const struct value_source *source, size_t start, size_t count,
                                  double *buffer)
{
    return count != 0 ? (const double *)source->values + start : buffer;
}

sc_status sc_histogram_observe_many(sc_histogram *histogram, const double *values, size_t count)
{
    struct value_source source = {.run = run_in_place, .values = values, .count = count};
    return sc_impl_histogram_observe_from(histogram, &source);
}
