/*
 * A counter to race with `scalable-counters bench --add examples/bench/striped_counter.c`.
 *
 * Workers are spread over a few cache lines, so that fewer of them contend for each.
 */
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

enum { STRIPES = 4 };

struct stripe {
    _Alignas(64) atomic_uint_least64_t count;
};

static size_t counter_size(int workers)
{
    return STRIPES * sizeof(struct stripe);
}

static void counter_inc(void *counter, int worker)
{
    struct stripe *stripes = counter;
    atomic_fetch_add_explicit(&stripes[worker % STRIPES].count, 1, memory_order_relaxed);
}

static uint64_t counter_read(void *counter, int workers)
{
    struct stripe *stripes = counter;
    uint64_t total = 0;
    for (int stripe = 0; stripe < STRIPES; stripe++)
        total += atomic_load_explicit(&stripes[stripe].count, memory_order_relaxed);
    return total;
}
