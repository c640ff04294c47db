/* Observing values, and reading a histogram. histogram_cells.h has the overview. */
#include "instruments/histogram/histogram.h"

#include <math.h>

#include "instruments/histogram/histogram_own_cell.h"

static struct histogram_cell *this_atomic_cell(sc_histogram *histogram)
{
    uint64_t *first = &atomic_cell(histogram, 0)->sum;
    if (histogram->processors != 0)
        first = word_of_this_processor(first, processor_stride(histogram), histogram->processors);
    return (struct histogram_cell *)first;
}

void sc_impl_histogram_add_to_bucket(sc_histogram *histogram, size_t bucket, uint64_t count)
{
    struct own_cell own;
    if (!find_own_cell(histogram, &own) || !add_to_own_count(&own, bucket, count))
        SC_IMPL_FETCH_ADD(&this_atomic_cell(histogram)->counts[bucket], count);
}

__attribute__((noinline)) void sc_impl_histogram_add_to_sum(sc_histogram *histogram, double amount)
{
    struct own_cell own;
    if (!find_own_cell(histogram, &own) || !add_to_own_sum(&own, &histogram->generation, amount))
        add_to_double(&this_atomic_cell(histogram)->sum, amount);
}

/* Not inlined, so that the path with plain adds needs no stack frame. */
__attribute__((noinline)) static void observe_atomically(sc_histogram *histogram, size_t bucket,
                                                         double value)
{
    observe_in_cell(this_atomic_cell(histogram), bucket, value);
}

void sc_impl_histogram_observe_per_cpu(sc_histogram *histogram, double value)
{
    struct own_cell own;
    size_t bucket = bucket_of(bucket_table_of(histogram), value);
    if (!find_own_cell(histogram, &own) || !add_to_own_count(&own, bucket, 1))
        observe_atomically(histogram, bucket, value);
    else if (!add_to_own_sum(&own, &histogram->generation, value))
        sc_impl_histogram_add_to_sum(histogram, value);
}

sc_status sc_histogram_observe(sc_histogram *histogram, double value)
{
    if (SC_IMPL_RARELY(isnan(value)))
        return SC_BAD_VALUE;
    histogram_observe(histogram, value);
    return SC_OK;
}

size_t sc_histogram_size(const sc_histogram *histogram)
{
    return bucket_table_of(histogram)->size;
}

static double read_sum(const sc_histogram *histogram)
{
    double sum = 0;
    for (uint32_t at = 0; at < atomic_cells(histogram); at++)
        sum += double_of(ACQUIRE(&atomic_cell(histogram, at)->sum));
    uint64_t generation = ACQUIRE(&histogram->generation);
    for (uint32_t at = 0; at < histogram->processors; at++)
        if (ACQUIRE(&plain_cell(histogram, at)->generation) >= generation)
            sum += double_of(ACQUIRE(&plain_cell(histogram, at)->sum));
    return sum;
}

static void read_per_cpu_counts(const sc_histogram *histogram, size_t size, uint64_t *counts)
{
    /* Load the baseline first. Plain counts only rise, so it then cannot exceed their total. */
    for (size_t bucket = 0; bucket < size; bucket++)
        counts[bucket] = -ACQUIRE(&baseline_cell(histogram)->counts[bucket]);
    for (uint32_t at = 0; at < histogram->processors; at++) {
        const uint64_t *plain = plain_cell(histogram, at)->counts;
        for (size_t bucket = 0; bucket < size; bucket++)
            counts[bucket] += LOAD(&plain[bucket]);
    }
    for (uint32_t at = 0; at < atomic_cells(histogram); at++) {
        const uint64_t *atomic = atomic_cell(histogram, at)->counts;
        for (size_t bucket = 0; bucket < size; bucket++)
            counts[bucket] += LOAD(&atomic[bucket]) & BUCKET_COUNT_MASK;
    }
}

/* Fills in `counts` and returns their total. With just one cell, a single pass does both. */
static uint64_t read_counts(const sc_histogram *histogram, size_t size, uint64_t *counts)
{
    uint64_t total = 0;
    if (histogram->processors != 0) {
        read_per_cpu_counts(histogram, size, counts);
    } else {
        const uint64_t *atomic = atomic_cell(histogram, 0)->counts;
        uint64_t all_bits = 0;
#pragma GCC unroll 4
        for (size_t bucket = 0; bucket < size; bucket++) {
            counts[bucket] = LOAD(&atomic[bucket]) & BUCKET_COUNT_MASK;
            total += counts[bucket];
            all_bits |= counts[bucket];
        }
        if (all_bits <= UINT64_MAX / SC_MAX_BUCKETS) /* so the total cannot have wrapped */
            return total;
        total = 0;
    }
    for (size_t bucket = 0; bucket < size; bucket++) {
        /* Keep the total from wrapping, which only a damaged file could make it do. */
        counts[bucket] = counts[bucket] < ~total ? counts[bucket] : ~total;
        total += counts[bucket];
    }
    return total;
}

sc_histogram_reading sc_histogram_read(const sc_histogram *histogram, uint64_t *counts)
{
    const struct bucket_table *table = bucket_table_of(histogram);
    /* Load the sum before the counts, so that it includes no value that they lack. */
    sc_histogram_reading reading = {
        .size = table->size, .bounds = table->bounds, .counts = counts, .sum = read_sum(histogram)};
    if (table->scale != NO_SCALE) {
        reading.exponential = true;
        reading.scale = table->scale;
        reading.first = table->first;
    }
    reading.count = read_counts(histogram, reading.size, counts);
    return reading;
}
