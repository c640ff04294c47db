/*
 * A counter with a cell for each thread, so that events write no shared cache line. It belongs
 * to one process, and cannot be put in a pool.
 *
 * When a thread exits, its counts stay in its cell, and the next new thread carries on there. No
 * function here takes a lock, and all but sc_local_counter_new and sc_local_counter_free may be
 * called from a signal handler.
 */
#ifndef SCALABLE_COUNTERS_LOCAL_COUNTER_H
#define SCALABLE_COUNTERS_LOCAL_COUNTER_H

#include "counter.h"

typedef struct sc_local_counter sc_local_counter;

/* Returns a new counter at zero. The scheme is copied, and NULL means Exact with 64 bits.
 *
 * Returns NULL and sets errno if memory is short (ENOMEM), or if the scheme is Adaptive, Real or
 * PerCPU, or did not come from one of the sc_scheme_* functions (EINVAL). */
SC_API sc_local_counter *sc_local_counter_new(const sc_scheme *scheme);

/* Frees the counter, once no thread uses it. NULL is harmless. */
SC_API void sc_local_counter_free(sc_local_counter *counter);

/* Counts one event. A thread's first event may make system calls, to find the thread a cell. */
static inline void sc_local_counter_inc(sc_local_counter *counter);

/* Counts `amount` events, in constant time. The count saturates, and never wraps. */
SC_API void sc_local_counter_add(sc_local_counter *counter, uint64_t amount);

/* Returns the sum of all the threads' cells, with its uncertainty. It writes nothing. The cells are
 * read one at a time, so if it races with a reset it may see only part of what the reset takes. */
SC_API sc_reading sc_local_counter_read(const sc_local_counter *counter);

/* Sets the count to zero, and returns the reading that it replaced. An event that races with it is
 * counted exactly once: in that reading, or in the new count. */
SC_API sc_reading sc_local_counter_reset(sc_local_counter *counter);

/* Adds each cell's count to `target`, with its uncertainty, as sc_counter_merge does. It leaves
 * the cells as they are, so calling it twice adds them twice. */
SC_API void sc_local_counter_merge_into(const sc_local_counter *counter, sc_counter *target);

/* Everything from here on is private. The library's local.c has the overview. */
struct SC_IMPL_CACHE_LINE_ALIGNED sc_impl_cell {
    uint64_t events;          /* Exact's single events; only the owner writes this */
    uint64_t events_at_reset; /* `events` at the last reset */
    uint64_t state;           /* Exact's larger amounts, or the state of any other scheme */
};

#define SC_IMPL_BLOCKS 13

struct SC_IMPL_CACHE_LINE_ALIGNED sc_local_counter {
    /* The blocks of cells: in the first row if the scheme is Exact, and otherwise in the second.
     * Block 0 is always NULL. So a single test for NULL sends three cases off the fast path:
     * another scheme, a thread with no slot, and a block that is not yet mapped. */
    char *blocks[2][SC_IMPL_BLOCKS];
    sc_scheme scheme;
};

SC_API void sc_impl_cell_climb(sc_local_counter *counter, struct sc_impl_cell *cell, uint64_t seen,
                               uint64_t draw);

static inline void sc_impl_cell_count(struct sc_impl_cell *cell)
{
#ifdef __x86_64__
    /* No other thread writes here, so it needs no lock prefix, and one instruction cannot be
     * split by a signal handler that counts too. */
    __asm__ __volatile__("addq $1, %0" : "+m"(cell->events) : : "cc");
#else
    SC_IMPL_FETCH_ADD(&cell->events, 1);
#endif
}

static inline struct sc_impl_cell *sc_impl_own_cell_in(char *block)
{
    /* A signal handler may give this thread its slot. It sets the offset before the block
     * number, so the offset must be loaded after that number. */
    __atomic_signal_fence(__ATOMIC_ACQUIRE);
    return (struct sc_impl_cell *)(void *)(block + sc_impl_thread.offset);
}

static inline void sc_local_counter_inc(sc_local_counter *counter)
{
    size_t number = SC_IMPL_LOAD(&sc_impl_thread.block);
    /* Relaxed is enough: a new block is fresh zero pages, with no earlier write to wait for. */
    char *block = SC_IMPL_LOAD(&counter->blocks[0][number]);
    if (!SC_IMPL_RARELY(block == NULL)) {
        sc_impl_cell_count(sc_impl_own_cell_in(block));
    } else if ((block = SC_IMPL_LOAD(&counter->blocks[1][number])) != NULL) {
        struct sc_impl_cell *cell = sc_impl_own_cell_in(block);
        uint64_t draw = sc_impl_random_unchecked(), seen = SC_IMPL_LOAD(&cell->state);
        if (SC_IMPL_RARELY(sc_impl_may_advance(&counter->scheme, seen, draw)))
            sc_impl_cell_climb(counter, cell, seen, draw);
    } else {
        sc_local_counter_add(counter, 1); /* finds this thread a cell first */
    }
}

#endif
