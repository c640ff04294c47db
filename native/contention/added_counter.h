/*
 * Turns a user's C file into a library that holds one loop, for `bench --add FILE.c`.
 *
 * The compiler is given this header with -include, so it comes before the user's first line. The
 * user's functions are therefore inlined into the loop as the built-in baselines are, a function
 * with the wrong type is a compile error, and the user's macros cannot change the loop.
 */
#ifndef SC_ADDED_COUNTER_H
#define SC_ADDED_COUNTER_H

#include "loop_template.h"

static inline size_t counter_size(int workers);
static inline void counter_inc(void *counter, int worker);
static inline uint64_t counter_read(void *counter, int workers);

static inline void sc_bench_added_inc(void *counter, const sc_bench_worker *self)
{
    counter_inc(counter, (int)self->index);
}

static inline uint64_t sc_bench_added_read(void *counter, const sc_bench_worker *self)
{
    return counter_read(counter, (int)self->workers);
}

SC_BENCH_DEFINE_LOOP(sc_bench_added, sc_bench_added_read)

/* module.c finds this by its name. */
__attribute__((visibility("default"))) const sc_bench_loop sc_bench_added_loop = {
    "added", sc_bench_added_run, sc_bench_added_total, counter_size};

#endif
