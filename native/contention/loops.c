#include "loops.h"

#include <string.h>

#include "baselines.h"

/* Stands for the rest of a program: the compiler may carry nothing in memory across it, so it
 * can neither fold two events into one nor keep a thread's generator in a register. */
#define OTHER_CODE() __asm__ __volatile__("" ::: "memory")

/* A chain of multiplications, which takes a steady time and touches no memory. */
static inline uint64_t work(uint64_t value, uint64_t spins)
{
    for (; spins > 0; spins--) {
        value *= value;
        __asm__ __volatile__("" : "+r"(value));
    }
    return value;
}

static inline void *any_counter(worker *self)
{
    sc_impl_wide draw = sc_impl_next_random(&self->random);
    return self->counters[(uint64_t)(draw * self->counter_count >> 64)];
}

/* Each operation adds the read fraction to a 32-bit accumulator, and a read is due when that
 * overflows. This spaces reads evenly with no random draw. */
static inline bool read_is_due(worker *self)
{
    return __builtin_add_overflow(self->read_credit, self->read_share, &self->read_credit);
}

/* Defines NAME_run and NAME_total from NAME_inc and `read`. Plain increments of one counter get a
 * loop of their own, because the branches of the general loop cost more than the fastest events. */
#define DEFINE_LOOP(name, read)                                                                    \
    static int64_t name##_run(void *context, uint64_t operations)                                  \
    {                                                                                              \
        worker self = *(worker *)context;                                                          \
        void *counter = self.counters[0];                                                          \
        if (self.counter_count == 1 && self.spins == 0 && self.read_share == 0) {                  \
            for (; operations > 0; operations--) {                                                 \
                name##_inc(counter, &self);                                                        \
                OTHER_CODE();                                                                      \
            }                                                                                      \
            *(worker *)context = self;                                                             \
            return 0;                                                                              \
        }                                                                                          \
        int64_t reads = 0;                                                                         \
        for (uint64_t result = 3; operations > 0; operations--) {                                  \
            result = work(result, self.spins);                                                     \
            if (self.counter_count > 1)                                                            \
                counter = any_counter(&self);                                                      \
            if (read_is_due(&self)) {                                                              \
                __asm__ __volatile__("" : : "r"(read(counter, &self)));                            \
                reads++;                                                                           \
            } else {                                                                               \
                name##_inc(counter, &self);                                                        \
            }                                                                                      \
            OTHER_CODE();                                                                          \
        }                                                                                          \
        *(worker *)context = self;                                                                 \
        return reads;                                                                              \
    }                                                                                              \
    static uint64_t name##_total(void *counter, const worker *self)                                \
    {                                                                                              \
        return read(counter, self);                                                                \
    }

static inline void shared_inc(sc_counter *counter, const worker *self)
{
    sc_counter_inc(counter);
}

static inline uint64_t shared_read(sc_counter *counter, const worker *self)
{
    return (uint64_t)sc_counter_value(counter);
}

static inline void local_inc(sc_local_counter *counter, const worker *self)
{
    sc_local_counter_inc(counter);
}

static inline uint64_t local_read(sc_local_counter *counter, const worker *self)
{
    return sc_local_counter_read(counter).count;
}

/* Random values from 1 ms to 250 ms, so that no branch predictor can learn their buckets. */
static inline void histogram_inc(sc_histogram *histogram, worker *self)
{
    enum { FRACTION_BITS = 52, LEAST_EXPONENT = 1023 - 10, EXPONENT_BITS = 3 };
    uint64_t bits = ((uint64_t)LEAST_EXPONENT << FRACTION_BITS) +
                    (sc_impl_next_random(&self->random) >> (64 - FRACTION_BITS - EXPONENT_BITS));
    double value;
    memcpy(&value, &bits, sizeof value);
    sc_histogram_observe(histogram, value);
}

static inline uint64_t histogram_read(sc_histogram *histogram, const worker *self)
{
    uint64_t counts[sc_histogram_size(histogram)];
    return sc_histogram_read(histogram, counts).count;
}

static inline void empty_inc(void *counter, const worker *self)
{
}

#define EACH_LOOP(apply)                                                                           \
    apply(shared, shared_read) apply(local, local_read) apply(mutex, word_read)                    \
        apply(fetch_add, word_read) apply(cas, word_read) apply(cas_backoff, word_read)            \
            apply(cells, cells_read) apply(unsynchronised, word_read) apply(dotnet, word_read)     \
                apply(relay, word_read) apply(empty, word_read) apply(histogram, histogram_read)

EACH_LOOP(DEFINE_LOOP)

#define LIST_LOOP(name, read) {#name, name##_run, name##_total},
static const loop loops[] = {EACH_LOOP(LIST_LOOP)};

const loop *loop_named(const char *name)
{
    for (size_t index = 0; index < sizeof loops / sizeof *loops; index++)
        if (strcmp(loops[index].name, name) == 0)
            return &loops[index];
    return NULL;
}
