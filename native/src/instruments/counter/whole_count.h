/* The count of Exact, Adaptive and PerCPU, and Real's whole amounts. */
#ifndef SC_WHOLE_COUNT_H
#define SC_WHOLE_COUNT_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

#define MOST_ADDED_BLINDLY UINT32_MAX
#define WORDS_FULL (UINT64_C(1) << 62) /* for `state`, and for all the cells together */

/* The usual way that sc_whole_add takes. On any counter, it adds the amount or returns false. */
static inline bool add_whole_blindly(sc_counter *counter, uint64_t amount)
{
    if (SC_IMPL_LOAD(&counter->layout) != LAYOUT_WHOLE || amount > MOST_ADDED_BLINDLY)
        return false;
    if (SC_IMPL_RARELY(ORDERED_ADD(&counter->state, amount) >= WORDS_FULL))
        STORE(&counter->layout, LAYOUT_WHOLE_FULL);
    return true;
}

/* Saturates; but Real's returns false, and adds nothing, if it has no room. */
bool sc_whole_add(sc_counter *counter, uint64_t amount);

/* The count, held to the top. */
SC_API uint64_t sc_impl_whole_count(const sc_counter *counter);

/* What was retired is exact below this, and above it may be a little too large. */
#define EXACTLY_RETIRED (UINT64_C(1) << 62)

/* The rest are not for the layout of version 1. */
struct tally sc_whole_tally(const sc_counter *counter);

/* Retires the count, and returns it. */
uint64_t sc_whole_take(sc_counter *counter);

void sc_whole_clear(sc_counter *counter, const struct clearing *clearing);

#endif
