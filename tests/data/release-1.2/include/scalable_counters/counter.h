/*
 * A counter that threads and processes share.
 *
 * No function here takes a lock, and all but sc_counter_new and sc_counter_free may be called
 * from a signal handler. To share a counter between processes, get it from a pool (pool.h).
 */
#ifndef SCALABLE_COUNTERS_COUNTER_H
#define SCALABLE_COUNTERS_COUNTER_H

#include "restartable.h"
#include "scheme.h"
#include "thread.h"

typedef struct sc_counter sc_counter;

/* Returns a new counter at zero, which is in no pool. The scheme is copied, and NULL means
 * Adaptive with its defaults.
 *
 * Returns NULL and sets errno if memory is short (ENOMEM), or if the scheme did not come from
 * one of the sc_scheme_* functions (EINVAL). */
SC_API sc_counter *sc_counter_new(const sc_scheme *scheme);

/* Frees a counter from sc_counter_new, once no thread uses it. Never pass a counter from a pool.
 * NULL is harmless. */
SC_API void sc_counter_free(sc_counter *counter);

/* Counts one event. */
static inline void sc_counter_inc(sc_counter *counter);

/* Counts `amount` events, in constant time. The count saturates at the scheme's maximum, and
 * never wraps. */
SC_API void sc_counter_add(sc_counter *counter, uint64_t amount);

/* Adds an amount that is given as a double. A Real counter takes any finite amount that is not
 * negative. Other counters take only whole amounts from 0 to below 2^64.
 *
 * Returns SC_OK, or SC_BAD_AMOUNT for any other amount, which adds nothing. */
SC_API sc_status sc_counter_add_real(sc_counter *counter, double amount);

/* Returns the estimate of the count, with its uncertainty. It writes nothing, draws no random
 * number and waits for no writer. If it races with a reset, it may see only part of what the
 * reset takes. */
SC_API sc_reading sc_counter_read(const sc_counter *counter);

/* Returns only the `value` of sc_counter_read's reading, and is faster. */
SC_API double sc_counter_value(const sc_counter *counter);

/* Sets the count to zero, and returns the reading that it replaced. An event that races with it
 * is counted exactly once: in that reading, or in the new count. */
SC_API sc_reading sc_counter_reset(sc_counter *counter);

/* Adds another counter's reading to this counter, with its uncertainty. The two schemes may
 * differ. A value that this counter cannot hold is rounded at random, without bias.
 *
 * `source` is the scheme that the reading came from, or NULL if that is unknown. Passing it can
 * only make the standard deviation smaller. */
SC_API void sc_counter_merge(sc_counter *counter, const sc_reading *reading,
                             const sc_scheme *source);

/* Everything from here on is private.
 *
 * The struct is stored in pool files, and compiled into programs by sc_counter_inc, so its
 * fields never move. Some schemes use fields for other purposes than those given here. The
 * library's counter_layout.h and docs/formats.md describe them all. */
struct SC_IMPL_CACHE_LINE_ALIGNED sc_counter {
    /* Every event reads the first cache line, and almost none writes it. `gate` decides which
     * events are written: all if it is 0, those that the scheme chooses if it is
     * SC_IMPL_PROBABILISTIC, and otherwise one in gate + 1, which is Adaptive's step. */
    uint16_t gate;
    uint16_t layout;
    uint32_t processors; /* how many PerCPU cells follow the struct */
    sc_scheme scheme;
    uint64_t reset_total; /* what resets took away */

    uint64_t events;         /* counted one at a time */
    uint64_t state;          /* larger amounts, or a probabilistic scheme's state */
    uint64_t steps;          /* what Adaptive added while it was sampling */
    uint64_t variance;       /* a double: the variance that merges added */
    uint64_t inexact;        /* whether chance had a part in the count */
    uint64_t window;         /* Adaptive's recent measurements of contention */
    uint64_t step_variance;  /* the variance that Adaptive's steps added */
    uint64_t reset_variance; /* a double */
};

#define SC_IMPL_PROBABILISTIC 0xffff /* a value of `gate` */
#define SC_IMPL_PER_CPU 0x000c       /* a value of `layout` */
#define SC_IMPL_PROBE_EVERY 128
#define SC_IMPL_STREAK_TO_PREFETCH 16

/* The slow paths of sc_counter_inc. Programs that were compiled against earlier releases call
 * them, so their names and arguments never change. */
SC_API void sc_impl_per_cpu_inc(sc_counter *counter);
SC_API void sc_impl_adaptive_probe(sc_counter *counter, uint64_t events);
SC_API void sc_impl_adaptive_step(sc_counter *counter, uint64_t step, uint64_t draw);
SC_API void sc_impl_counter_climb(sc_counter *counter, uint64_t seen, uint64_t draw);

/* Returns the address of the thread's `rseq_area`. The empty asm hides where it came from, since
 * the compiler would otherwise compute it again in each iteration of the caller's loop. On AMD's
 * processors that halves PerCPU's speed. */
static inline char *const *sc_impl_rseq_area_address(void)
{
    char *const *area_address = NULL;
#if defined(__x86_64__) && defined(__GLIBC__)
    __asm__("" : "=r"(area_address) : "0"(&sc_impl_thread.rseq_area));
#endif
    return area_address;
}

/* Counts one event in this processor's cell, which is at byte 128 + 64 * processor of the
 * counter. Afterwards it clears the pointer to the sequence's descriptor, since the caller may
 * be in a library that is later unloaded. */
static inline void sc_impl_inc_own_cell(sc_counter *counter, char *const *area_address)
{
    (void)area_address;
#if defined(__x86_64__) && defined(__GLIBC__)
    char *area = *area_address;
    if (SC_IMPL_RARELY(area == NULL))
        goto no_word;
    __asm__ goto(SC_IMPL_RESTARTABLE("shll $6, %%eax\n"
                                     "addq $1, 128(%[counter], %%rax)") "movq $0, 8(%[area])"
                 :
                 : [area] "r"(area), [counter] "r"(counter), [processors] "m"(counter->processors)
                 : "rax", "cc", "memory"
                 : no_word);
    return;
no_word:
#endif
    sc_impl_per_cpu_inc(counter); /* its own sequence replaces the pointer to this one */
}

/* Asks for a word's cache line as a writer. A locked instruction waits for all earlier ones, but a
 * prefetch does not, so the line can arrive while earlier events are still waiting for theirs. */
static inline void sc_impl_prefetch_to_write(const uint64_t *word)
{
    (void)word;
#ifdef __x86_64__
    __asm__ __volatile__("prefetchw %0" : : "m"(*word) : "memory");
#endif
}

/* Counts one event in a probabilistic counter that is still small enough to count every event.
 * Returns false, having done nothing, for any other, or if another writer got in first.
 *
 * A load and then a compare-and-swap move the cache line twice, and a prefetch makes that once.
 * But it would also take a large counter's line from the cores that only read it. So the thread
 * prefetches only after a streak of events on small counts. sc_impl_counter_climb starts one. */
static inline bool sc_impl_inc_small_count(sc_counter *counter)
{
    if (sc_impl_thread.small_streak >= SC_IMPL_STREAK_TO_PREFETCH)
        sc_impl_prefetch_to_write(&counter->state);
    else
        sc_impl_thread.small_streak++;
    uint64_t seen = SC_IMPL_LOAD(&counter->state);
    if (sc_impl_counts_by_ones(&counter->scheme, seen) &&
        __atomic_compare_exchange_n(&counter->state, &seen, seen + 1, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return true;
    sc_impl_thread.small_streak = 0;
    return false;
}

SC_IMPL_ALWAYS_INLINE static inline void sc_counter_inc(sc_counter *counter)
{
    char *const *area_address = sc_impl_rseq_area_address();
    /* Load `gate` and `layout` together. */
    typedef uint32_t __attribute__((may_alias)) both;
    uint32_t head = SC_IMPL_LOAD((both *)(void *)counter);
    uint64_t gate = (uint16_t)head;
    if (head == SC_IMPL_PER_CPU << 16) {
        sc_impl_inc_own_cell(counter, area_address);
    } else if (gate == 0) {
        sc_impl_prefetch_to_write(&counter->events);
        uint64_t events = SC_IMPL_FETCH_ADD(&counter->events, 1) + 1;
        if (SC_IMPL_RARELY(events % SC_IMPL_PROBE_EVERY == 0))
            sc_impl_adaptive_probe(counter, events);
    } else if (gate == SC_IMPL_PROBABILISTIC) {
        if (SC_IMPL_RARELY(sc_impl_thread.small_streak != 0) && sc_impl_inc_small_count(counter))
            return;
        uint64_t draw = sc_impl_random_unchecked(), seen = SC_IMPL_LOAD(&counter->state);
        if (SC_IMPL_RARELY(sc_impl_may_advance(&counter->scheme, seen, draw)))
            sc_impl_counter_climb(counter, seen, draw);
    } else {
        uint64_t draw = sc_impl_random_unchecked();
        if (SC_IMPL_RARELY((draw & gate) == 0))
            sc_impl_adaptive_step(counter, gate + 1, draw);
    }
}

#endif
