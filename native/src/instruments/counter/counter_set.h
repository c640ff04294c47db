/*
 * Setting a Real counter, as prometheus_client's `reset()` and `_value.set()` do. Unlike
 * sc_counter_reset, these keep no reset total, so exporters see the count fall.
 *
 * A Real counter's value is a whole count plus a sum of fractions, which lie in different pairs of
 * words (whole_count.h, real_count.h). To raise the value, or to lower it no further than the
 * whole count, is one compare-and-swap on the fractions. To go back to zero, called a *restart*,
 * changes both pairs, and yet must happen all at once: Prometheus would take whatever half a
 * restart left for new traffic. So each pair holds a *mark*, and a restart has two steps:
 *
 *              whole pair                    fractions' pair         value
 *     before   | count 7 | mark 3           |  | sum 0.5 | mark 3 |    7.5
 *     step 1   | count 0 | RESTARTED + 4    |  | sum 0.5 | mark 3 |    0
 *     step 2   | count 0 | RESTARTED + 4    |  | sum 0   | mark 4 |    0
 *
 * The restart takes effect at step 1, because readers ignore fractions whose mark is behind that
 * of a restart. Every function here does step 2 before it writes the fractions, so a restart that
 * is killed or stalled between its steps loses no later amount, and no one waits for it.
 *
 * A counter that has been restarted must therefore get its fractions through this file only, and
 * must not be given to sc_counter_reset. The counters of prometheus_client, which no public
 * function opens, are the only ones. test_counter_set.c stops a restart at each instruction.
 */
#ifndef SC_COUNTER_SET_H
#define SC_COUNTER_SET_H

#include "instruments/counter/counter_layout.h"

/* Loads both pairs, with no restart between the loads. */
void sc_counter_load_both(const sc_counter *counter, struct totals *whole,
                          struct totals *fractions);

/* Returns a number that changes whenever the counter is restarted or its series is cleared. */
SC_API uint64_t sc_impl_counter_mark(const sc_counter *counter);

/* sc_counter_inc for a counter that is known to be Real, which never samples. */
static inline void real_counter_inc(sc_counter *counter)
{
    SC_IMPL_FETCH_ADD(&counter->events, 1);
}

/* Adds an amount that is not negative. It may be infinite or NaN, as may the numbers below. */
SC_API void sc_impl_counter_add_any(sc_counter *counter, double amount);

/* Makes the value exactly `value`, which must not be negative. Returns whether it fell. */
SC_API bool sc_impl_counter_set(sc_counter *counter, double value);

/* Replaces one writer's part of the value, and loses nothing that others add meanwhile. The value
 * stops at zero, and never falls if the part does not. */
SC_API void sc_impl_counter_replace_part(sc_counter *counter, double old_part, double new_part);

#endif
