/* The loops that native workers run: one for each counter, all from one template. */
#ifndef SC_LOOPS_H
#define SC_LOOPS_H

#include <pthread.h>

#include "scalable_counters.h"

/* A baseline counter's memory. The `cells` baseline has one of these for each worker. */
typedef struct SC_IMPL_CACHE_LINE_ALIGNED baseline {
    uint64_t count;
    pthread_mutex_t mutex;
} baseline;

typedef struct worker {
    unsigned index, workers;
    void *const *counters;
    uint64_t counter_count;
    uint64_t spins;      /* rounds of busy work before each operation */
    uint32_t read_share; /* the fraction of operations that are reads, out of 2^32 */
    uint32_t read_credit;
    uint64_t random; /* chooses among the counters, and a histogram's values */
} worker;

typedef struct loop {
    const char *name;
    /* Does this many operations for a worker, and returns how many of them were reads. */
    int64_t (*run)(void *worker, uint64_t operations);
    uint64_t (*read)(void *counter, const worker *self);
} loop;

/* Returns NULL if no loop has this name. */
const loop *loop_named(const char *name);

#endif
