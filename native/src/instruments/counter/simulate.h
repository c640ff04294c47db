/* The inner loops of analysis: runs of real counters, and the chain that they follow. */
#ifndef SC_SIMULATE_H
#define SC_SIMULATE_H

#include "scalable_counters/counter.h"

/* Gives each counter in turn the events that it has left, by one sc_counter_inc each. Stops after
 * about `budget` events, and returns how many counters it finished. */
SC_API size_t sc_impl_simulate_events(const sc_scheme *scheme, uint64_t *states, double *left,
                                      size_t counters, uint64_t budget);

/* The same outcome, but draws how many events pass before each climb. `budget` counts
 * probabilistic. */
SC_API size_t sc_impl_simulate_waits(const sc_scheme *scheme, uint64_t *states, double *left,
                                     size_t counters, uint64_t budget);

/* The last state whose estimate is at most `count`. */
SC_API uint64_t sc_impl_chain_state_below(const sc_scheme *scheme, double count);

/* Lists the state_count from `first` on, up to `most` of them or the top, and returns how many. */
SC_API size_t sc_impl_chain_states(const sc_scheme *scheme, uint64_t first, uint64_t *states,
                                   size_t most);

/* A step moves the share chance[k] of the mass on state k up to state k + 1. Adds to `mixed` the
 * masses after `skipped`, `skipped` + 1, ... steps, each times its weight.
 *
 * `mass` holds `state_count` numbers, zero from `occupied` on, and is used up, as is `spare`. The
 * last state must not climb. Masses below `negligible` are dropped from both ends. */
SC_API void sc_impl_chain_mix(const double *chance, double *mass, double *spare, size_t state_count,
                              size_t occupied, size_t skipped, const double *weights,
                              size_t weight_count, double negligible, double *mixed);

#endif
