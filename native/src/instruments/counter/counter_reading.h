/* What a counter's words say, as the rest of the core sees it. */
#ifndef SC_COUNTER_READING_H
#define SC_COUNTER_READING_H

#include "scalable_counters/counter.h"

/* The reading plus all that resets took away, for exporters, whose counters must never fall. */
SC_API sc_reading sc_impl_counter_read_lifetime(const sc_counter *counter);

/* The raw state. An Exact counter's is its count. */
SC_API uint64_t sc_impl_counter_state(const sc_counter *counter);

#endif
