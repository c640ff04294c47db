/* Shared counters, as the rest of the core sees them. */
#ifndef SC_COUNTER_H
#define SC_COUNTER_H

#include "scalable_counters/counter.h"
#include "schemes/shared_word.h"

/* Adaptive reviews contention only when it writes, and promises to be exact again within 50,000
 * events. At a larger step, those could pass with too few writes to tell. */
#define SC_MAX_STEP 1024

/* Sets up a counter that no one else can see yet. */
void sc_counter_init(sc_counter *counter, const sc_scheme *scheme);

/* Like a reset, but forgets what earlier resets took away too. */
void sc_counter_clear(sc_counter *counter);

/* Whether it is as sc_counter_init or sc_counter_clear left it. */
bool sc_counter_is_clear(const sc_counter *counter);

/* Whether its words are ones that counting in `scheme` could have left. */
bool sc_counter_is_sound(const sc_counter *counter, const sc_scheme *scheme);

/* The reading plus all that resets took away, for exporters, whose counters must never fall.
 * Waits for a reset that is under way, and takes the milliseconds off `patience`. When none are
 * left, since a process that was killed there never finishes, the reading is not exact. */
sc_reading sc_counter_read_lifetime(const sc_counter *counter, unsigned *patience);

/* These two go round anything that may make the count inexact. In between, no reading passes for
 * exact; afterwards a mark says that the count has moved by as much as `gap` at a time, or by
 * nothing if `gap` is 0. A mark alone would not do, since a reset could take it and leave the
 * count. A process killed in between leaves the counter counting, but never again called exact. */
void sc_counter_begin_doubt(sc_counter *counter);
void sc_counter_end_doubt(sc_counter *counter, double gap);

/* Adds what a reset kept a writer from adding. */
void sc_counter_add_late(sc_counter *counter, sc_late late);

/* The sum of an Exact or Adaptive counter's words, not yet held to the top. */
uint64_t sc_counter_whole_count(const sc_counter *counter);

/* The raw state. An Exact counter's is its count. */
SC_API uint64_t sc_impl_counter_state(const sc_counter *counter);

#endif
