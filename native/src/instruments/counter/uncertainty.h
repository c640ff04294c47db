/*
 * How a counter knows whether chance had a part in its count, and how large a part.
 *
 * A probabilistic scheme's own error follows from its state. This file tracks the error that
 * does not: Adaptive's sampling, merged estimates, and leftover weights (counter.h). The
 * invariant is that no reading is called exact if one of those had a part in it. A reading that
 * races with one of them may be called inexact though it is exact.
 *
 * `variance` and `step_variance` hold the size of the error. `inexact` says whether there is
 * any:
 *
 *      63            48 47               32 31                    0
 *     | updates begun  | updates under way |       max gap         |
 *
 * The *max gap* is the most that one event may have moved the count since the last reset, as the
 * top 32 bits of a double. It is 0 if there has been no such event, and infinite if a saturated
 * reading was merged. An *inexact update* is any operation that may make the count inexact.
 *
 * The two counts work like a seqlock whose readers never retry:
 *
 * 1. A writer adds one to both counts, records its variance, and changes the count or the gate.
 * 2. It raises the max gap, and takes one from the updates under way.
 * 3. A reader loads `inexact` before and after the count. Its reading is inexact if either max
 *    gap is set, if an update overlapped it, or if Adaptive has written a step since the last
 *    reset.
 * 4. A reset takes the count, and then zeroes the max gap by a compare-and-swap of the whole
 *    word. That fails if an update has begun or ended since the reset started.
 *
 * The max gap alone would not be enough. A reset could zero it just after a writer set it, and
 * the writer's estimate would then arrive in a counter that looks exact.
 *
 * A writer that is killed during an update leaves it under way for good. The counter goes on
 * counting, but is not called exact again until its series is cleared.
 *
 * native/models/reset.pml checks this protocol, and test_interrupted.c interrupts the real code
 * at each instruction.
 */
#ifndef SC_UNCERTAINTY_H
#define SC_UNCERTAINTY_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* Call these before and after anything that may make the count inexact. `gap` is the most that
 * one event moved the count, or 0 if the update turned out to change nothing. */
void sc_begin_inexact_update(sc_counter *counter);
void sc_end_inexact_update(sc_counter *counter, double gap);

/* Raises the max gap during an update, so that readings have it before the update ends. */
void sc_raise_max_gap(sc_counter *counter, double gap);

/* A copy of the words that describe a count's error. */
struct uncertainty {
    double variance;
    uint64_t step_variance;
    uint64_t steps;            /* "before": `steps` at the last reset; "after": the steps since */
    uint32_t max_gap, updates; /* the two halves of `inexact` */
    bool overlapped;           /* an inexact update overlapped the reading */
};

/* Call the first before reading or taking a count, and the second afterwards. The second returns
 * the uncertainty that applies to that count. */
struct uncertainty sc_uncertainty_before(const sc_counter *counter);
struct uncertainty sc_uncertainty_after(const sc_counter *counter,
                                        const struct uncertainty *before);

/* Adds that uncertainty to a reading which was made from the count alone. */
void sc_add_uncertainty(sc_reading *reading, const struct uncertainty *uncertainty);

/* The last step of a reset. Subtracts the uncertainty that was there `before` the reset took the
 * count, and records that Adaptive's steps up to `steps` are no longer in the count. If a reset
 * is killed before this, the counter stays inexact until the next one. */
void sc_uncertainty_forget(sc_counter *counter, const struct uncertainty *before, uint64_t steps);

/* Adds the variance of the reading that a reset took to the reset variance. */
void sc_uncertainty_add_to_reset_total(sc_counter *counter, const sc_reading *taken);

/* Adds the reset variance to a lifetime reading. */
void sc_add_reset_uncertainty(sc_reading *reading, const sc_counter *counter);

/* Makes Adaptive count every event again. Call it only after loading the max gap that is to be
 * zeroed. If the step then rises again, that update changes `inexact`, and its max gap survives. */
static inline void stop_sampling(sc_counter *counter)
{
    if (counter->scheme.kind == SC_ADAPTIVE && ACQUIRE(&counter->gate) != 0)
        ORDERED_EXCHANGE(&counter->gate, 0);
}

/* Sets a word to 0, unless the clearing is over. */
void sc_clear_word(uint64_t *word, const struct clearing *clearing);

/* Sets the variances to 0, in either layout. */
void sc_variances_clear(sc_counter *counter, const struct clearing *clearing);

/* Makes a counter with the layout of version 2 exact again, as part of clearing it. */
void sc_uncertainty_clear(sc_counter *counter, const struct clearing *clearing);

/* Whether the max gap and the variances hold values that the functions here could have written. */
bool sc_uncertainty_is_valid(const sc_counter *counter);

#endif
