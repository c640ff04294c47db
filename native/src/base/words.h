/* Atomic operations on the plain words that counters and pools are made of. */
#ifndef SC_WORDS_H
#define SC_WORDS_H

#include <string.h>

#include "scalable_counters/thread.h"

/* Relaxed operations, for counts; base.h says why that is enough. A compare-and-swap that fails
 * stores what it found in `*seen`. */
#define LOAD(word) SC_IMPL_LOAD(word)
#define STORE(word, value) __atomic_store_n(word, value, __ATOMIC_RELAXED)
#define EXCHANGE(word, value) __atomic_exchange_n(word, value, __ATOMIC_RELAXED)
#define COMPARE_AND_SWAP(word, seen, value)                                                        \
    __atomic_compare_exchange_n(word, seen, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)

/* Acquire and release operations, for words that tell a reader that other memory is ready.
 * PUBLISH is the ordered compare-and-swap. */
#define ACQUIRE(word) __atomic_load_n(word, __ATOMIC_ACQUIRE)
#define PUBLISH(word, seen, value)                                                                 \
    __atomic_compare_exchange_n(word, seen, value, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)
#define ORDERED_ADD(word, amount) __atomic_fetch_add(word, amount, __ATOMIC_ACQ_REL)
#define ORDERED_EXCHANGE(word, value) __atomic_exchange_n(word, value, __ATOMIC_ACQ_REL)

static inline uint64_t bits_of(double number)
{
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return bits;
}

static inline double double_of(uint64_t bits)
{
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

static inline uint64_t saturating_sum(uint64_t a, uint64_t b)
{
    return a + b < a ? UINT64_MAX : a + b;
}

static inline void add_saturating(uint64_t *word, uint64_t amount)
{
    uint64_t seen = LOAD(word);
    while (!PUBLISH(word, &seen, saturating_sum(seen, amount)))
        sc_impl_thread.collisions++;
}

/* Atomically adds to a word that holds the bits of a double. */
static inline void add_to_double(uint64_t *word, double amount)
{
    uint64_t seen = LOAD(word);
    while (!PUBLISH(word, &seen, bits_of(double_of(seen) + amount)))
        continue;
}

/* Atomic maximum: raises the word to `value` if it is lower. Returns what it held before. */
static inline uint64_t raise_to(uint64_t *word, uint64_t value)
{
    uint64_t seen = ACQUIRE(word);
    while (seen < value && !PUBLISH(word, &seen, value))
        continue;
    return seen;
}

#endif
