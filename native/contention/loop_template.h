/*
 * The loop that every native worker runs.
 *
 * loops.c makes a copy of it for each built-in counter, and added_counter.h makes one for a user's
 * C file. This header is installed with the package for that purpose. It shares a translation unit
 * with the user's code, which is why every name here has a prefix.
 */
#ifndef SC_LOOP_TEMPLATE_H
#define SC_LOOP_TEMPLATE_H

#include "scalable_counters/thread.h"

/* An entry in the table of Walker's alias method. A worker that draws this entry's counter keeps it
 * with probability `keep` / 2^32, and otherwise takes the counter numbered `other`. */
typedef struct sc_bench_alias {
    uint32_t keep, other;
} sc_bench_alias;

typedef struct sc_bench_worker {
    unsigned index, workers;
    void *const *counters;
    uint64_t counter_count;
    const sc_bench_alias *aliases; /* one for each counter, or NULL if all are equally likely */
    uint64_t spins;                /* rounds of busy work before each operation */
    uint32_t read_share;           /* the fraction of operations that are reads, out of 2^32 */
    uint32_t read_credit;
    uint64_t random; /* chooses among the counters, and a histogram's values */
} sc_bench_worker;

typedef struct sc_bench_loop {
    const char *name;
    /* Does this many operations for a worker, and returns how many of them were reads. */
    int64_t (*run)(void *worker, uint64_t operations);
    uint64_t (*read)(void *counter, const sc_bench_worker *self);
    size_t (*size)(int workers); /* NULL for a built-in counter */
} sc_bench_loop;

/* Stands for the rest of a program: the compiler may carry nothing in memory across it, so it
 * can neither fold two events into one nor keep a thread's generator in a register. */
#define SC_BENCH_OTHER_CODE() __asm__ __volatile__("" ::: "memory")

/* A chain of multiplications, which takes a steady time and touches no memory. */
static inline uint64_t sc_bench_work(uint64_t value, uint64_t spins)
{
    for (; spins > 0; spins--) {
        value *= value;
        __asm__ __volatile__("" : "+r"(value));
    }
    return value;
}

static inline void *sc_bench_any_counter(sc_bench_worker *self)
{
    /* The high half of the product is a uniform index, and the low half is a uniform fraction. */
    sc_impl_wide product = (sc_impl_wide)sc_impl_next_random(&self->random) * self->counter_count;
    uint32_t index = (uint32_t)(product >> 64), fraction = (uint32_t)(product >> 32);
    if (SC_IMPL_RARELY(self->aliases != NULL)) {
        /* Select with a mask, because a branch would be unpredictable. */
        sc_bench_alias alias = self->aliases[index];
        index ^= (index ^ alias.other) & -(uint32_t)(fraction >= alias.keep);
    }
    return self->counters[index];
}

/* Each operation adds the read fraction to a 32-bit accumulator, and a read is due when that
 * overflows. This spaces reads evenly with no random draw. */
static inline bool sc_bench_read_is_due(sc_bench_worker *self)
{
    return __builtin_add_overflow(self->read_credit, self->read_share, &self->read_credit);
}

/* Defines NAME_run and NAME_total from NAME_inc and `read`. Plain increments of one counter get a
 * loop of their own, because the branches of the general loop cost more than the fastest events. */
#define SC_BENCH_DEFINE_LOOP(name, read)                                                           \
    static int64_t name##_run(void *context, uint64_t operations)                                  \
    {                                                                                              \
        sc_bench_worker self = *(sc_bench_worker *)context;                                        \
        void *counter = self.counters[0];                                                          \
        if (self.counter_count == 1 && self.spins == 0 && self.read_share == 0) {                  \
            for (; operations > 0; operations--) {                                                 \
                name##_inc(counter, &self);                                                        \
                SC_BENCH_OTHER_CODE();                                                             \
            }                                                                                      \
            *(sc_bench_worker *)context = self;                                                    \
            return 0;                                                                              \
        }                                                                                          \
        int64_t reads = 0;                                                                         \
        for (uint64_t result = 3; operations > 0; operations--) {                                  \
            result = sc_bench_work(result, self.spins);                                            \
            if (self.counter_count > 1)                                                            \
                counter = sc_bench_any_counter(&self);                                             \
            if (sc_bench_read_is_due(&self)) {                                                     \
                __asm__ __volatile__("" : : "r"(read(counter, &self)));                            \
                reads++;                                                                           \
            } else {                                                                               \
                name##_inc(counter, &self);                                                        \
            }                                                                                      \
            SC_BENCH_OTHER_CODE();                                                                 \
        }                                                                                          \
        *(sc_bench_worker *)context = self;                                                        \
        return reads;                                                                              \
    }                                                                                              \
    static uint64_t name##_total(void *counter, const sc_bench_worker *self)                       \
    {                                                                                              \
        return read(counter, self);                                                                \
    }

#endif
