/* The count of Exact, Adaptive and PerCPU, and Real's whole amounts. */
#ifndef SC_WHOLE_COUNT_H
#define SC_WHOLE_COUNT_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

#define MAX_FETCH_ADD_AMOUNT UINT32_MAX
#define WORDS_FULL (UINT64_C(1) << 62) /* for `state`, and for all the cells together */

/* The usual way that sc_whole_add takes. On any counter, it adds the amount or returns false. */
static inline bool try_fetch_add_whole(sc_counter *counter, uint64_t amount)
{
    if (SC_IMPL_LOAD(&counter->layout) != LAYOUT_WHOLE || amount > MAX_FETCH_ADD_AMOUNT)
        return false;
    if (SC_IMPL_RARELY(ORDERED_ADD(&counter->state, amount) >= WORDS_FULL))
        STORE(&counter->layout, LAYOUT_WHOLE_FULL);
    return true;
}

/* Saturates; but Real's returns false, and adds nothing, if it has no buffer. */
bool sc_whole_add(sc_counter *counter, uint64_t amount);

/* The count, held to the top. */
SC_API uint64_t sc_impl_whole_count(const sc_counter *counter);

/* What was reset_total is exact below this, and above it may be a little too large. */
#define EXACT_RESET_TOTAL_LIMIT (UINT64_C(1) << 62)

/* The rest are not for the layout of version 1. */
struct totals sc_whole_totals(const sc_counter *counter);

/* Retires the count, and returns it. */
uint64_t sc_whole_take(sc_counter *counter);

void sc_whole_clear(sc_counter *counter, const struct clearing *clearing);

#endif
