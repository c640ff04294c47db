/* Per-thread state, as the rest of the core sees it. */
#ifndef SC_THREAD_H
#define SC_THREAD_H

#include "scalable_counters/thread.h"

#define SC_MAX_SLOTS 65536

/* Never 0, and unlikely to be that of another live thread in any process. */
uint16_t sc_thread_writer_id(void);

/* Takes the lowest free slot until this thread exits. Returns -1 if none is free. */
int sc_thread_take_slot(void);

/* One more than the highest slot ever claimed. */
unsigned sc_thread_slots_used(void);

/* Replaces a draw that sc_impl_random_unchecked gave for want of a seed. */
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
