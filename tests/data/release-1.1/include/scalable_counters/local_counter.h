/*
 * A counter with a cell for each thread, so that events write no shared cache line.
 *
 * A thread that exits hands its cells, counts and all, to the next thread. Nothing here takes a
 * lock, and all but sc_local_counter_new and sc_local_counter_free may be called from a signal
 * handler.
 */
#ifndef SCALABLE_COUNTERS_LOCAL_COUNTER_H
#define SCALABLE_COUNTERS_LOCAL_COUNTER_H

#include "counter.h"

typedef struct sc_local_counter sc_local_counter;

/* A counter at zero; a NULL scheme means Exact in 64 bits. Returns NULL and sets errno if memory
 * is short (ENOMEM), or the scheme is Adaptive, Real or PerCPU, or no sc_scheme_* function made it
 * (EINVAL). */
SC_API sc_local_counter *sc_local_counter_new(const sc_scheme *scheme);

/* Once no thread uses the counter. NULL is harmless. */
SC_API void sc_local_counter_free(sc_local_counter *counter);

/* These have the contracts of their namesakes in counter.h. */
static inline void sc_local_counter_inc(sc_local_counter *counter);
SC_API void sc_local_counter_add(sc_local_counter *counter, uint64_t amount);
SC_API sc_reading sc_local_counter_read(const sc_local_counter *counter);
SC_API sc_reading sc_local_counter_reset(sc_local_counter *counter);

/* Merges each cell into `target`, and leaves the cells as they are. */
SC_API void sc_local_counter_merge_into(const sc_local_counter *counter, sc_counter *target);

struct SC_IMPL_LINE_ALIGNED sc_impl_cell {
    uint64_t events;          /* Exact's single events; only the owner writes this */
    uint64_t events_at_reset; /* so a reset moves this instead */
    uint64_t state;           /* Exact's larger amounts, or the state of any other scheme */
};

#define SC_IMPL_BLOCKS 13

/* The fields are private. */
struct SC_IMPL_LINE_ALIGNED sc_local_counter {
    /* Blocks of cells: in the first row if the scheme is Exact, and otherwise in the second. Block
     * 0 is always NULL, so one test rules out another scheme, a thread with no slot, and a block
     * not yet made. */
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
    /* The offset is set before the block, so it is read after. */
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
        uint64_t draw = sc_impl_quick_random(), seen = SC_IMPL_LOAD(&cell->state);
        if (SC_IMPL_RARELY(sc_impl_may_climb(&counter->scheme, seen, draw)))
            sc_impl_cell_climb(counter, cell, seen, draw);
    } else {
        sc_local_counter_add(counter, 1); /* which finds this thread a cell */
    }
}

#endif
