/* Atomic updates of two adjacent words, which other threads may go on using one at a time. */
#ifndef SC_PAIR_H
#define SC_PAIR_H

#include "scalable_counters/base.h"

/* Replaces both words if both hold what was seen, and returns whether it did. It is sequentially
 * consistent. `pair` must be aligned to 16 bytes and writable, even if the comparison fails. It
 * does not report what it found, so after a failure load both words again. */
static inline bool compare_and_swap_pair(uint64_t *pair, uint64_t seen_first, uint64_t seen_second,
                                         uint64_t first, uint64_t second)
{
    sc_impl_wide *both = (sc_impl_wide *)(void *)pair;
#ifdef __x86_64__
    /* The builtin would call libatomic, which may take a lock that other processes cannot see. */
    bool swapped;
    __asm__ __volatile__("lock cmpxchg16b %1"
                         : "=@ccz"(swapped), "+m"(*both), "+a"(seen_first), "+d"(seen_second)
                         : "b"(first), "c"(second)
                         : "memory");
    return swapped;
#else
    return __sync_bool_compare_and_swap(both, (sc_impl_wide)seen_second << 64 | seen_first,
                                        (sc_impl_wide)second << 64 | first);
#endif
}

/* Sets `pair[0]` to `value` and `pair[1]` to `generation`, unless `pair[1]` has already reached
 * that generation. So however many callers try, and however long one stalls, it happens at most
 * once. */
static inline void set_once_per_generation(uint64_t *pair, uint64_t value, uint64_t generation)
{
    for (uint64_t had; (had = __atomic_load_n(&pair[1], __ATOMIC_ACQUIRE)) < generation;)
        if (compare_and_swap_pair(pair, __atomic_load_n(&pair[0], __ATOMIC_RELAXED), had, value,
                                  generation))
            return;
}

#endif
