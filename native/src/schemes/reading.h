/* What a state says of the events behind it. */
#ifndef SC_READING_H
#define SC_READING_H

#include "scalable_counters/scheme.h"

/* The reading of a state that only events and merges of its own scheme led to. */
sc_reading sc_state_read(const sc_scheme *scheme, uint64_t state);

/* The reading of a whole count, with nothing yet said of its uncertainty. */
sc_reading sc_whole_reading(const sc_scheme *scheme, uint64_t count);

#endif
