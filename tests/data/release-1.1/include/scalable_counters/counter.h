/*
 * A counter that threads and processes share.
 *
 * Nothing here takes a lock, and all but sc_counter_new and sc_counter_free may be called from a
 * signal handler.
 */
#ifndef SCALABLE_COUNTERS_COUNTER_H
#define SCALABLE_COUNTERS_COUNTER_H

#include "restartable.h"
#include "scheme.h"
#include "thread.h"

typedef struct sc_counter sc_counter;

/* A counter at zero; a NULL scheme means Adaptive with its defaults. Returns NULL and sets errno
 * if memory is short (ENOMEM) or no sc_scheme_* function made the scheme (EINVAL). */
SC_API sc_counter *sc_counter_new(const sc_scheme *scheme);

/* Only for counters from sc_counter_new, once no thread uses them. NULL is harmless. */
SC_API void sc_counter_free(sc_counter *counter);

/* Counts one event. */
static inline void sc_counter_inc(sc_counter *counter);

/* Counts `amount` events in constant time. */
SC_API void sc_counter_add(sc_counter *counter, uint64_t amount);

/* Adds any finite amount from 0 up to a Real counter, or a whole one below 2^64 to any other.
 * For anything else it returns SC_BAD_AMOUNT, and adds nothing. */
SC_API sc_status sc_counter_add_real(sc_counter *counter, double amount);

/* Draws no random number and writes nothing. If it races with a reset, it may see only a part of
 * what the reset takes. */
SC_API sc_reading sc_counter_read(const sc_counter *counter);

/* The reading's value alone, which is quicker. */
SC_API double sc_counter_value(const sc_counter *counter);

/* Starts again from zero and returns the reading that it replaced. An event that races with it
 * is counted once, on one side. */
SC_API sc_reading sc_counter_reset(sc_counter *counter);

/* Adds another counter's reading, with its uncertainty. `source` is the scheme that the reading
 * came from, or NULL if that is unknown; naming it can only tighten the standard deviation. */
SC_API void sc_counter_merge(sc_counter *counter, const sc_reading *reading,
                             const sc_scheme *source);

/* The fields are private. They are laid out in pool files, and compiled into programs by the
 * function below, so they never move. docs/formats.md describes them all. */
struct SC_IMPL_LINE_ALIGNED sc_counter {
    /* Every event reads this line, and almost none writes it. */
    uint16_t gate; /* 0: count every event. SC_IMPL_LADDER: ask the scheme. Else step - 1. */
    uint16_t layout;
    uint32_t processors; /* how many cells follow */
    sc_scheme scheme;
    uint64_t retired; /* what resets took away */

    uint64_t events;           /* counted one at a time */
    uint64_t state;            /* larger amounts; or the state of a ladder */
    uint64_t steps;            /* what Adaptive added while it was sampling */
    uint64_t variance;         /* a double: what merges added */
    uint64_t marks;            /* that chance had a part in the count */
    uint64_t window;           /* Adaptive's view of contention */
    uint64_t step_variance;    /* what steps added */
    uint64_t retired_variance; /* a double */
};

#define SC_IMPL_LADDER 0xffff  /* a gate */
#define SC_IMPL_PER_CPU 0x000c /* a layout */
#define SC_IMPL_PROBE_EVERY 128

SC_API void sc_impl_per_cpu_inc(sc_counter *counter);
SC_API void sc_impl_adaptive_probe(sc_counter *counter, uint64_t events);
SC_API void sc_impl_adaptive_step(sc_counter *counter, uint64_t step, uint64_t draw);
SC_API void sc_impl_counter_climb(sc_counter *counter, uint64_t seen, uint64_t draw);

/* Where the thread keeps its `rseq_area`. Hidden from the compiler, which would work it out anew
 * at each turn of a loop. On AMD's processors, that halves PerCPU's speed. */
static inline char *const *sc_impl_place_of_rseq_area(void)
{
    char *const *place = NULL;
#if defined(__x86_64__) && defined(__GLIBC__)
    __asm__("" : "=r"(place) : "0"(&sc_impl_thread.rseq_area));
#endif
    return place;
}

static inline void sc_impl_inc_own_cell(sc_counter *counter, char *const *place)
{
    (void)place;
#if defined(__x86_64__) && defined(__GLIBC__)
    char *area = *place;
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
    sc_impl_per_cpu_inc(counter); /* whose own sequence takes the place of this one */
}

static inline void sc_counter_inc(sc_counter *counter)
{
    char *const *place = sc_impl_place_of_rseq_area();
    /* The gate and the layout, in one load. */
    typedef uint32_t __attribute__((may_alias)) both;
    uint32_t head = SC_IMPL_LOAD((both *)(void *)counter);
    uint64_t gate = (uint16_t)head;
    if (head == SC_IMPL_PER_CPU << 16) {
        sc_impl_inc_own_cell(counter, place);
    } else if (gate == 0) {
        uint64_t events = SC_IMPL_FETCH_ADD(&counter->events, 1) + 1;
        if (SC_IMPL_RARELY(events % SC_IMPL_PROBE_EVERY == 0))
            sc_impl_adaptive_probe(counter, events);
    } else if (gate == SC_IMPL_LADDER) {
        uint64_t draw = sc_impl_quick_random(), seen = SC_IMPL_LOAD(&counter->state);
        if (SC_IMPL_RARELY(sc_impl_may_climb(&counter->scheme, seen, draw)))
            sc_impl_counter_climb(counter, seen, draw);
    } else {
        uint64_t draw = sc_impl_quick_random();
        if (SC_IMPL_RARELY((draw & gate) == 0))
            sc_impl_adaptive_step(counter, gate + 1, draw);
    }
}

#endif
