#include "race.h"

#include <sched.h>
#include <time.h>

#include "scalable_counters.h"

/* A worker reads the clock between batches, and resizes them to last between these times: long
 * enough that reading the clock costs little, and short enough that the workers stop together. */
enum { SHORTEST_BATCH_NS = 100000, LONGEST_BATCH_NS = 400000 };

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void race_await_start(race *shared, unsigned workers)
{
    if (SC_IMPL_FETCH_ADD(&shared->arrived, 1) + 1 == workers)
        __atomic_store_n(&shared->start_ns, read_clock(CLOCK_MONOTONIC), __ATOMIC_RELAXED);
    /* Spin, since a sleeping worker would wake late and let the others run with no contention. */
    while (SC_IMPL_LOAD(&shared->start_ns) == 0 && !SC_IMPL_LOAD(&shared->cancelled))
        sched_yield();
}

bool race_run(race *shared, uint64_t duration_ns, batch_function *batch, void *context, tally *done)
{
    uint64_t start = SC_IMPL_LOAD(&shared->start_ns), now = read_clock(CLOCK_MONOTONIC);
    uint64_t collisions = sc_impl_thread.collisions, cpu = read_clock(CLOCK_THREAD_CPUTIME_ID);
    *done = (tally){0};
    for (uint64_t size = 1; !SC_IMPL_LOAD(&shared->cancelled);) {
        int64_t reads = batch(context, size);
        if (reads < 0)
            return false;
        done->operations += size;
        done->reads += (uint64_t)reads;

        uint64_t before = now;
        now = read_clock(CLOCK_MONOTONIC);
        if (now - start >= duration_ns)
            break;
        if (now - before < SHORTEST_BATCH_NS)
            size *= 2;
        else if (now - before > LONGEST_BATCH_NS && size > 1)
            size /= 2;
    }
    done->collisions = sc_impl_thread.collisions - collisions;
    done->elapsed_ns = now - start;
    done->cpu_ns = read_clock(CLOCK_THREAD_CPUTIME_ID) - cpu;
    return true;
}
