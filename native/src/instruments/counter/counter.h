/* Shared counters, as the rest of the core sees them. */
#ifndef SC_COUNTER_H
#define SC_COUNTER_H

#include "instruments/kind.h"
#include "scalable_counters/counter.h"
#include "schemes/shared_word.h"

/* Sets up a counter that no one else can see yet. A PerCPU one has no cells, and shares a word. */
void sc_counter_init(sc_counter *counter, const sc_scheme *scheme);

/* With its cells, in bytes. */
uint64_t sc_counter_size(const struct series_plan *plan);

/* On that many zeroed bytes. */
void sc_counter_make(void *series, const struct series_plan *plan);

/* Adds what a reset kept a writer from adding. */
void sc_counter_add_leftover(sc_counter *counter, sc_late leftover);

#endif
