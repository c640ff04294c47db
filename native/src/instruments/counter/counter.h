/* Shared counters, as the rest of the core sees them. */
#ifndef SC_COUNTER_H
#define SC_COUNTER_H

#include "instruments/kind.h"
#include "scalable_counters/counter.h"
#include "schemes/shared_word.h"

/* Initialises a counter that no other thread can see yet. It makes no cells, so with the PerCPU
 * scheme the counter works as an Exact one does. */
void sc_counter_init(sc_counter *counter, const sc_scheme *scheme);

/* Returns the size of a counter in bytes, including any PerCPU cells. */
uint64_t sc_counter_size(const struct series_plan *plan);

/* Initialises a counter in sc_counter_size bytes of zeroed memory. */
void sc_counter_make(void *series, const struct series_plan *plan);

/* Adds a *leftover* weight: one that a writer drew at a state which a reset took away before the
 * writer could store it. Dropping it would undercount, and the new, low state would pass it off
 * as exact, so it is added with its uncertainty. A weight of 0 does nothing. */
void sc_counter_add_leftover(sc_counter *counter, sc_leftover leftover);

#endif
