/* The usual alternatives to our counters. Each is inlined, and padded to a cache line, as ours are.
 */
#ifndef SC_BASELINES_H
#define SC_BASELINES_H

#include <pthread.h>

#include "loops.h"

#define STORE(word, value) __atomic_store_n(word, value, __ATOMIC_RELAXED)

static inline uint64_t word_read(baseline *counter, const sc_bench_worker *self)
{
    return SC_IMPL_LOAD(&counter->count);
}

static inline void mutex_inc(baseline *counter, const sc_bench_worker *self)
{
    pthread_mutex_lock(&counter->mutex);
    STORE(&counter->count, counter->count + 1); /* atomic, so that readers need no lock */
    pthread_mutex_unlock(&counter->mutex);
}

static inline void fetch_add_inc(baseline *counter, const sc_bench_worker *self)
{
    SC_IMPL_FETCH_ADD(&counter->count, 1);
}

/* One compare-and-swap from `seen` to the next number. If it fails, `seen` gets the newer value. */
static inline bool try_increment(baseline *counter, uint64_t *seen)
{
    if (__atomic_compare_exchange_n(&counter->count, seen, *seen + 1, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED))
        return true;
    sc_impl_thread.collisions++;
    return false;
}

static inline void cas_inc(baseline *counter, const sc_bench_worker *self)
{
    uint64_t seen = SC_IMPL_LOAD(&counter->count);
    while (!try_increment(counter, &seen))
        continue;
}

static inline void cpu_relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ __volatile__("isb");
#else
    __asm__ __volatile__("");
#endif
}

/* After a failure, a writer waits for a random time, up to a limit that doubles each time. */
static inline void cas_backoff_inc(baseline *counter, const sc_bench_worker *self)
{
    enum { FIRST_PAUSES = 64, MOST_PAUSES = 4096 };
    uint64_t seen = SC_IMPL_LOAD(&counter->count);
    for (unsigned limit = FIRST_PAUSES; !try_increment(counter, &seen);) {
        for (uint64_t pauses = 1 + (sc_impl_random() & (limit - 1)); pauses > 0; pauses--)
            cpu_relax();
        limit = limit < MOST_PAUSES ? 2 * limit : limit;
        seen = SC_IMPL_LOAD(&counter->count);
    }
}

/* Loses an event whenever another writer comes between the load and the store. */
static inline void unsynchronised_inc(baseline *counter, const sc_bench_worker *self)
{
    STORE(&counter->count, SC_IMPL_LOAD(&counter->count) + 1);
}

/* The best case for cells: a fixed set of workers, each of which knows its own number. */
static inline void cells_inc(baseline *cells, const sc_bench_worker *self)
{
    unsynchronised_inc(&cells[self->index], self);
}

static inline uint64_t cells_read(baseline *cells, const sc_bench_worker *self)
{
    uint64_t sum = 0;
    for (unsigned index = 0; index < self->workers; index++)
        sum += word_read(&cells[index], self);
    return sum;
}

/* The scheme in Andy Ayers's "Scalable Approximate Counting", for .NET's profile counters: the
 * step is 1 below 8,192, and doubles whenever the count does. It draws from our generator. */
static inline void dotnet_inc(baseline *counter, const sc_bench_worker *self)
{
    uint64_t excess = SC_IMPL_LOAD(&counter->count) >> 13;
    uint64_t mask = excess == 0 ? 0 : UINT64_MAX >> __builtin_clzll(excess);
    if (mask == 0 || (sc_impl_random() & mask) == 0)
        SC_IMPL_FETCH_ADD(&counter->count, mask + 1);
}

/* Measures cache line latency. Two workers take turns to add, so the count is how often the cache
 * line moved from one core to the other. */
static inline void relay_inc(baseline *counter, const sc_bench_worker *self)
{
    uint64_t seen = SC_IMPL_LOAD(&counter->count);
    if (seen % 2 == self->index)
        STORE(&counter->count, seen + 1);
}

#endif
