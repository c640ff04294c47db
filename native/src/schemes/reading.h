/* Turning a state into a reading: an estimate together with its uncertainty. */
#ifndef SC_READING_H
#define SC_READING_H

#include "scalable_counters/scheme.h"

/* Returns the reading of a state that was reached only by events and by merges within its own
 * scheme. The caller adds the uncertainty of anything else that was merged in. */
sc_reading sc_state_read(const sc_scheme *scheme, uint64_t state);

/* Returns the reading of an integer count, clamped to the scheme's top. It is marked exact unless
 * it is saturated; a caller that has sampled must add its own uncertainty. */
static inline sc_reading sc_whole_reading(const sc_scheme *scheme, uint64_t count)
{
    bool saturated = count >= scheme->top;
    count = saturated ? scheme->top : count;
    return (sc_reading){.value = (double)count,
                        .count = count,
                        .gap = 1,
                        .whole = true,
                        .exact = !saturated,
                        .saturated = saturated};
}

#endif
