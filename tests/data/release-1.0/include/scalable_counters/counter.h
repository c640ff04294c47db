/*
 * A counter that threads and processes share.
 *
 * Nothing here takes a lock, and all but sc_counter_new and sc_counter_free may be called from a
 * signal handler.
 */
#ifndef SCALABLE_COUNTERS_COUNTER_H
#define SCALABLE_COUNTERS_COUNTER_H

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

/* Draws no random number and writes nothing. If it races with a reset, it may see only a part of
 * what the reset takes. */
SC_API sc_reading sc_counter_read(const sc_counter *counter);

/* Starts again from zero and returns the reading that it replaced. An event that races with it
 * is counted once, on one side. */
SC_API sc_reading sc_counter_reset(sc_counter *counter);

/* Adds another counter's reading, with its uncertainty. `source` is the scheme that the reading
 * came from, or NULL if that is unknown; naming it can only tighten the standard deviation. */
SC_API void sc_counter_merge(sc_counter *counter, const sc_reading *reading,
                             const sc_scheme *source);

/* The fields are private. They are laid out in pool files, so they never move. */
struct SC_IMPL_LINE_ALIGNED sc_counter {
    /* Every event reads this line, and almost none writes it. */
    uint16_t gate; /* 0: count every event. SC_IMPL_LADDER: ask the scheme. Else step - 1. */
    uint16_t reserved;
    uint32_t doubts; /* changes to `coarsest` that are under way, and that have ever begun */
    sc_scheme scheme;
    uint64_t retired; /* a double: the sum of the values that resets took away */

    /* An Exact or Adaptive count is the sum of the next three words, and each event lands in just
     * one. Those that are added to blindly would take decades to wrap. */
    uint64_t events;           /* counted one at a time */
    uint64_t state;            /* larger amounts and merges; or the state of any other scheme */
    uint64_t steps;            /* what Adaptive added while it was sampling */
    uint64_t variance;         /* a double: what merges added */
    uint32_t coarsest;         /* the top half of a double: the widest gap among steps and merges */
    uint32_t resets;           /* how many are under way */
    uint64_t window;           /* Adaptive's view of contention */
    uint64_t step_variance;    /* what steps added */
    uint64_t retired_variance; /* a double */
};

#define SC_IMPL_LADDER 0xffff
#define SC_IMPL_PROBE_EVERY 128

SC_API void sc_impl_adaptive_probe(sc_counter *counter, uint64_t events);
SC_API void sc_impl_adaptive_step(sc_counter *counter, uint64_t step, uint64_t draw);
SC_API void sc_impl_counter_climb(sc_counter *counter, uint64_t seen, uint64_t draw);

static inline void sc_counter_inc(sc_counter *counter)
{
    uint64_t gate = SC_IMPL_LOAD(&counter->gate);
    if (gate == 0) {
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
