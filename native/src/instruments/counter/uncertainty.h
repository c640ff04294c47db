/* The part that chance has had in a count. native/models/reset.pml checks how it is kept. */
#ifndef SC_UNCERTAINTY_H
#define SC_UNCERTAINTY_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* These two go round anything that may make the count inexact. In between, no reading passes for
 * exact; afterwards a mark says that the count has moved by as much as `gap` at a time, or by
 * nothing if `gap` is 0. A mark alone would not do, since a reset could take it and leave the
 * count. A process killed in between leaves the counter counting, but not called exact until it is
 * cleared. */
void sc_begin_inexact_update(sc_counter *counter);
void sc_end_inexact_update(sc_counter *counter, double gap);

/* For a caller in between, so that readings need not wait for the end to learn the gap. */
void sc_raise_max_gap(sc_counter *counter, double gap);

struct uncertainty {
    double variance;
    uint64_t step_variance;
    uint64_t steps; /* before a count is read, those that were reset_total; after, those in it */
    uint32_t max_gap, updates;
    bool overlapped; /* a marking overlapped the reading */
};

/* Call one before reading or taking a count, and the other after. */
struct uncertainty sc_uncertainty_before(const sc_counter *counter);
struct uncertainty sc_uncertainty_after(const sc_counter *counter,
                                        const struct uncertainty *before);

/* Widens a reading that says nothing yet of steps and merges. */
void sc_add_uncertainty(sc_reading *reading, const struct uncertainty *uncertainty);

/* Lets go of what was there `before` a reset, once that has taken the count, and with it Adaptive's
 * steps up to `steps`. If the reset dies first, the next one does it. */
void sc_uncertainty_forget(sc_counter *counter, const struct uncertainty *before, uint64_t steps);

/* Adds the uncertainty of what a reset took to that of the lifetime total. */
void sc_uncertainty_add_to_reset_total(sc_counter *counter, const sc_reading *taken);

/* Widens a lifetime reading by all that was reset_total so. */
void sc_add_reset_uncertainty(sc_reading *reading, const sc_counter *counter);

/* Makes Adaptive count every event again. Only after the mark that it is to lose has been read, so
 * that a step which rises from then on keeps its own. */
static inline void stop_sampling(sc_counter *counter)
{
    if (counter->scheme.kind == SC_ADAPTIVE && ACQUIRE(&counter->gate) != 0)
        ORDERED_EXCHANGE(&counter->gate, 0);
}

void sc_clear_word(uint64_t *word, const struct clearing *clearing);
void sc_uncertainty_clear(sc_counter *counter, const struct clearing *clearing);

bool sc_uncertainty_is_valid(const sc_counter *counter);

#endif
