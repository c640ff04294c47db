#include "loops.h"

#include <string.h>

#include "baselines.h"

SC_IMPL_ALWAYS_INLINE static inline void shared_inc(sc_counter *counter,
                                                    const sc_bench_worker *self)
{
    sc_counter_inc(counter);
}

static inline uint64_t shared_read(sc_counter *counter, const sc_bench_worker *self)
{
    return (uint64_t)sc_counter_value(counter);
}

static inline void local_inc(sc_local_counter *counter, const sc_bench_worker *self)
{
    sc_local_counter_inc(counter);
}

static inline uint64_t local_read(sc_local_counter *counter, const sc_bench_worker *self)
{
    return sc_local_counter_read(counter).count;
}

/* Random values from 1 ms to 250 ms, so that no branch predictor can learn their buckets. */
static inline void histogram_inc(sc_histogram *histogram, sc_bench_worker *self)
{
    enum { FRACTION_BITS = 52, LEAST_EXPONENT = 1023 - 10, EXPONENT_BITS = 3 };
    uint64_t bits = ((uint64_t)LEAST_EXPONENT << FRACTION_BITS) +
                    (sc_impl_next_random(&self->random) >> (64 - FRACTION_BITS - EXPONENT_BITS));
    double value;
    memcpy(&value, &bits, sizeof value);
    sc_histogram_observe(histogram, value);
}

static inline uint64_t histogram_read(sc_histogram *histogram, const sc_bench_worker *self)
{
    uint64_t counts[sc_histogram_size(histogram)];
    return sc_histogram_read(histogram, counts).count;
}

static inline void empty_inc(void *counter, const sc_bench_worker *self)
{
}

#define EACH_LOOP(apply)                                                                           \
    apply(shared, shared_read) apply(local, local_read) apply(mutex, word_read)                    \
        apply(fetch_add, word_read) apply(cas, word_read) apply(cas_backoff, word_read)            \
            apply(cells, cells_read) apply(unsynchronised, word_read) apply(dotnet, word_read)     \
                apply(relay, word_read) apply(empty, word_read) apply(histogram, histogram_read)

EACH_LOOP(SC_BENCH_DEFINE_LOOP)

#define LIST_LOOP(name, read) {#name, name##_run, name##_total, NULL},
static const sc_bench_loop loops[] = {EACH_LOOP(LIST_LOOP)};

const sc_bench_loop *loop_named(const char *name)
{
    for (size_t index = 0; index < sizeof loops / sizeof *loops; index++)
        if (strcmp(loops[index].name, name) == 0)
            return &loops[index];
    return NULL;
}
