/* Making a histogram, and the functions through which a pool makes, checks, clears and reads
 * one. histogram_cells.h explains why a clearing works as it does. */
#include <stdlib.h>

#include "base/pair.h"
#include "instruments/histogram/histogram.h"
#include "instruments/per_cpu.h"
#include "schemes/scheme.h"

static sc_status check_plan(const struct series_plan *plan)
{
    const sc_scheme *scheme = &plan->scheme;
    if (!sc_scheme_is_valid(scheme))
        return SC_BAD_SCHEME;
    if (scheme->kind == SC_PER_CPU ? plan->processors < 1 || plan->processors > SC_MAX_PROCESSORS
                                   : scheme->kind != SC_EXACT || scheme->bits != 64)
        return SC_BAD_HISTOGRAM_SCHEME;
    return sc_impl_buckets_are_valid(plan->parameters, plan->parameter_size) ? SC_OK
                                                                             : SC_BAD_BOUNDS;
}

static uint32_t cell_bytes(const struct series_plan *plan)
{
    const struct bucket_table *table = plan->parameters;
    size_t bytes = sizeof(struct histogram_cell) + table->size * sizeof(uint64_t);
    return (uint32_t)((bytes + SC_IMPL_CACHE_LINE - 1) / SC_IMPL_CACHE_LINE * SC_IMPL_CACHE_LINE);
}

static uint32_t processors(const struct series_plan *plan)
{
    return plan->scheme.kind == SC_PER_CPU ? plan->processors : 0;
}

static int64_t to_table(const void *series, const struct series_plan *plan)
{
    return (int64_t)((uintptr_t)plan->parameters - (uintptr_t)series);
}

static uint64_t size(const struct series_plan *plan)
{
    return sizeof(sc_histogram) + (1 + 2 * (uint64_t)processors(plan)) * cell_bytes(plan);
}

static void make(void *series, const struct series_plan *plan)
{
    *(sc_histogram *)series = (sc_histogram){.to_table = to_table(series, plan),
                                             .cell_bytes = cell_bytes(plan),
                                             .processors = processors(plan)};
}

static bool is_valid(const void *series, const struct series_plan *plan,
                     struct sc_pool_memory *pool_memory, struct line_checker *checker)
{
    (void)pool_memory, (void)checker;
    const sc_histogram *histogram = series;
    return histogram->to_table == to_table(series, plan) &&
           histogram->cell_bytes == cell_bytes(plan) && histogram->processors == processors(plan);
}

/* Zeroes the count and adds one to the byte above it, in one compare-and-swap. */
static void clear_atomic_count(uint64_t *word, const struct clearing *clearing)
{
    uint64_t seen = ACQUIRE(word);
    while ((seen & BUCKET_COUNT_MASK) != 0 && is_still_clearing(clearing) &&
           !PUBLISH(word, &seen, (seen | BUCKET_COUNT_MASK) + 1))
        continue;
}

static void clear_plain_counts(sc_histogram *histogram, size_t bucket,
                               const struct clearing *clearing)
{
    uint64_t total = 0;
    for (uint32_t at = 0; at < histogram->processors; at++)
        total += ACQUIRE(&plain_cell(histogram, at)->counts[bucket]);
    if (total != 0 && is_still_clearing(clearing))
        raise_to(&baseline_cell(histogram)->counts[bucket], total);
}

static void clear(void *series, const struct series_plan *plan, struct sc_pool_memory *pool_memory,
                  const struct clearing *clearing)
{
    (void)plan, (void)pool_memory;
    sc_histogram *histogram = series;
    size_t buckets = sc_histogram_size(histogram);
    raise_to(&histogram->generation, clearing->generation);
    for (uint32_t at = 0; at < atomic_cells(histogram); at++) {
        struct histogram_cell *cell = atomic_cell(histogram, at);
        set_once_per_generation(&cell->sum, bits_of(0), clearing->generation);
        for (size_t bucket = 0; bucket < buckets; bucket++)
            clear_atomic_count(&cell->counts[bucket], clearing);
    }
    for (size_t bucket = 0; histogram->processors != 0 && bucket < buckets; bucket++)
        clear_plain_counts(histogram, bucket, clearing);
}

static sc_status read_into(const void *series, const struct series_plan *plan,
                           struct sc_pool_memory *pool_memory, struct reading_sink *sink)
{
    (void)plan, (void)pool_memory;
    sc_histogram_reading *reading =
        sink->allocate(sink, sizeof *reading + sc_histogram_size(series) * sizeof(uint64_t));
    if (reading == NULL)
        return SC_SYSTEM_ERROR;
    *reading = sc_histogram_read(series, (uint64_t *)(void *)(reading + 1));
    return sink->add(sink, reading, NULL);
}

static sc_status relocate(void *series, const struct series_plan *plan,
                          struct sc_pool_memory *pool_memory, const void *original,
                          struct sc_pool_memory *original_memory)
{
    (void)pool_memory, (void)original, (void)original_memory;
    ((sc_histogram *)series)->to_table = to_table(series, plan);
    return SC_OK;
}

const struct series_kind sc_histogram_kind = {.check_plan = check_plan,
                                              .size = size,
                                              .make = make,
                                              .is_valid = is_valid,
                                              .clear = clear,
                                              .relocate = relocate,
                                              .read = read_into};

sc_status sc_impl_histogram_new(const void *parameters, size_t parameter_size,
                                const sc_scheme *scheme, sc_histogram **histogram)
{
    struct series_plan plan = {.parameters = parameters, .parameter_size = parameter_size};
    if (scheme != NULL)
        plan.scheme = *scheme;
    else
        sc_scheme_exact(&plan.scheme, 64);
    plan.processors = sc_impl_processors();
    sc_status status = check_plan(&plan);
    if (status != SC_OK)
        return status;
    size_t lines = (size(&plan) + parameter_size + SC_IMPL_CACHE_LINE - 1) / SC_IMPL_CACHE_LINE;
    void *memory = aligned_alloc(SC_IMPL_CACHE_LINE, lines * SC_IMPL_CACHE_LINE);
    if (memory == NULL)
        return SC_SYSTEM_ERROR;
    memset(memory, 0, size(&plan));
    plan.parameters = memcpy((char *)memory + size(&plan), parameters, parameter_size);
    make(memory, &plan);
    *histogram = memory;
    return SC_OK;
}

sc_status sc_histogram_new(const sc_buckets *buckets, const sc_scheme *scheme,
                           sc_histogram **histogram)
{
    void *parameters;
    size_t parameter_size;
    sc_status status = sc_impl_buckets_parameters(buckets, &parameters, &parameter_size);
    if (status != SC_OK)
        return status;
    status = sc_impl_histogram_new(parameters, parameter_size, scheme, histogram);
    free(parameters);
    return status;
}

void sc_histogram_free(sc_histogram *histogram)
{
    free(histogram);
}
