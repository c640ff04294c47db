/* Observing and reading. */
#include "instruments/histogram.h"

#include <math.h>

#include "instruments/per_cpu.h"

/* Taken once for both adds, since a sequence makes the compiler forget what it has loaded. */
struct plain_cells {
    struct histogram_cell *first;
    size_t stride;
    uint32_t processors;
    ptrdiff_t area;
};

static inline struct plain_cells plain_cells_of(sc_histogram *histogram)
{
    return (struct plain_cells){plain_cell(histogram, 0), processor_stride(histogram),
                                histogram->processors, sc_impl_rseq_offset};
}

/* Adds to this processor's plain sum, which only a writer there may set back to zero. It does that
 * when it finds the cell a generation behind, by stores that are safe to abandon or repeat. */
static inline bool add_to_plain_sum(sc_histogram *histogram, struct plain_cells cells,
                                    double amount)
{
#ifdef __x86_64__
    ptrdiff_t area = cells.area;
    uint64_t *first = &cells.first->sum;
    size_t stride = cells.stride;
    uint32_t processors = cells.processors;
    if (SC_IMPL_RARELY(area == 0))
        return false;
    __asm__ goto(RESTARTABLE("movq %[generation], %%rcx\n"
                             "cmpq %%rcx, 8(%[first], %%rax)\n"
                             "je 6f\n"
                             "movq $0, (%[first], %%rax)\n"
                             "movq %%rcx, 8(%[first], %%rax)\n"
                             "6: movsd (%[first], %%rax), %%xmm15\n"
                             "addsd %[amount], %%xmm15\n"
                             "movsd %%xmm15, (%[first], %%rax)")
                 :
                 : RESTARTABLE_INPUTS, [amount] "x"(amount), [generation] "m"(histogram->generation)
                 : "rax", "rcx", "xmm15", "cc", "memory"
                 : no_word);
    return true;
no_word:
#endif
    (void)histogram, (void)amount;
    return false;
}

static inline bool add_to_plain_count(sc_histogram *histogram, size_t bucket, uint64_t count)
{
    return add_on_this_processor(&plain_cell(histogram, 0)->counts[bucket],
                                 processor_stride(histogram), histogram->processors, count);
}

static struct histogram_cell *this_atomic_cell(sc_histogram *histogram)
{
    uint64_t *first = &atomic_cell(histogram, 0)->sum;
    if (histogram->processors != 0)
        first = word_of_this_processor(first, processor_stride(histogram), histogram->processors);
    return (struct histogram_cell *)first;
}

void sc_impl_histogram_add_to_bucket(sc_histogram *histogram, size_t bucket, uint64_t count)
{
    if (histogram->processors == 0 || !add_to_plain_count(histogram, bucket, count))
        SC_IMPL_FETCH_ADD(&this_atomic_cell(histogram)->counts[bucket], count);
}

__attribute__((noinline)) void sc_impl_histogram_add_to_sum(sc_histogram *histogram, double amount)
{
    if (histogram->processors == 0 ||
        !add_to_plain_sum(histogram, plain_cells_of(histogram), amount))
        add_to_double(&this_atomic_cell(histogram)->sum, amount);
}

/* Out of line, so that the plain way needs no stack frame. */
__attribute__((noinline)) static void observe_atomically(sc_histogram *histogram, size_t bucket,
                                                         double value)
{
    observe_in_cell(this_atomic_cell(histogram), bucket, value);
}

void sc_impl_histogram_observe_per_cpu(sc_histogram *histogram, double value)
{
    struct plain_cells cells = plain_cells_of(histogram);
    size_t bucket = bucket_of(bucket_table_of(histogram), value);
    if (!add_to_plain_count(histogram, bucket, 1))
        observe_atomically(histogram, bucket, value);
    else if (!add_to_plain_sum(histogram, cells, value))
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

static void read_counts(const sc_histogram *histogram, size_t size, uint64_t *counts)
{
    /* The baseline first: plain counts only rise, so it cannot then be ahead of them. */
    for (size_t bucket = 0; bucket < size; bucket++)
        counts[bucket] =
            histogram->processors ? -ACQUIRE(&baseline_cell(histogram)->counts[bucket]) : 0;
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

sc_histogram_reading sc_histogram_read(const sc_histogram *histogram, uint64_t *counts)
{
    const struct bucket_table *table = bucket_table_of(histogram);
    /* The sum first, so that it holds no value that the counts lack. */
    sc_histogram_reading reading = {
        .size = table->size, .bounds = table->bounds, .counts = counts, .sum = read_sum(histogram)};
    if (table->scale != NO_SCALE) {
        reading.exponential = true;
        reading.scale = table->scale;
        reading.first = table->first;
    }
    read_counts(histogram, reading.size, counts);
    for (size_t bucket = 0; bucket < reading.size; bucket++) {
        counts[bucket] = counts[bucket] < ~reading.count ? counts[bucket] : ~reading.count;
        reading.count += counts[bucket]; /* only a damaged file could have made that wrap */
    }
    return reading;
}
