/* Per-thread state, as the rest of the core sees it. */
#ifndef SC_THREAD_H
#define SC_THREAD_H

#include "scalable_counters/thread.h"

#define SC_MAX_SLOTS 65536

/* Returns a random number that identifies this thread to Adaptive. It is never 0, and is
 * unlikely to be that of another live thread in any process. */
uint16_t sc_thread_writer_id(void);

/* Returns this thread's slot, first taking the lowest free one if it has none. The thread keeps
 * it until it exits. Returns -1 if no slot can be had. */
int sc_thread_take_slot(void);

/* Only thread.c writes this. It is declared here so that a read of a LocalCounter makes no call. */
extern __attribute__((visibility("hidden"))) uint64_t sc_thread_slot_limit;

/* Returns one more than the highest slot that was ever taken. */
static inline unsigned sc_thread_slots_used(void)
{
    return (unsigned)__atomic_load_n(&sc_thread_slot_limit, __ATOMIC_ACQUIRE);
}

/* Returns `draw`, unless it is the 0 that sc_impl_random_unchecked gives in an unseeded thread.
 * In that case it seeds the thread and draws again. */
static inline uint64_t seeded(uint64_t draw)
{
    if (draw != 0)
        return draw;
    sc_impl_thread.random = sc_impl_entropy();
    return sc_impl_random();
}

/* Scrambles a seed, so that near seeds give unrelated streams (Vigna's splitmix64). */
static inline uint64_t scramble(uint64_t seed)
{
    seed += UINT64_C(0x9e3779b97f4a7c15);
    seed = (seed ^ seed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    seed = (seed ^ seed >> 27) * UINT64_C(0x94d049bb133111eb);
    return seed ^ seed >> 31;
}

#endif
