/* The built-in loops that native workers run: one for each counter, all from loop_template.h. */
#ifndef SC_LOOPS_H
#define SC_LOOPS_H

#include <pthread.h>

#include "loop_template.h"
#include "scalable_counters.h"

/* A baseline counter's memory. The `cells` baseline has one of these for each worker. */
typedef struct SC_IMPL_CACHE_LINE_ALIGNED baseline {
    uint64_t count;
    pthread_mutex_t mutex;
} baseline;

/* Returns NULL if no loop has this name. */
const sc_bench_loop *loop_named(const char *name);

#endif
