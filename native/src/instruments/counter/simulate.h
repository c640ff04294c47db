/* The inner loops of the `analysis` package: simulated counters, and the Markov chain of a
 * scheme. */
#ifndef SC_SIMULATE_H
#define SC_SIMULATE_H

#include "scalable_counters/counter.h"

/* Calls sc_counter_inc `left[i]` times on a counter in `states[i]`, for each i in turn, and
 * updates both arrays. Stops after `budget` events, so that the caller can handle signals.
 * Returns how many counters it finished. */
SC_API size_t sc_impl_simulate_events(const sc_scheme *scheme, uint64_t *states, double *left,
                                      size_t counters, uint64_t budget);

/* Gives the same distribution of states, but faster: it draws how many events pass before each
 * advance. Here `budget` limits the number of advances. */
SC_API size_t sc_impl_simulate_waits(const sc_scheme *scheme, uint64_t *states, double *left,
                                     size_t counters, uint64_t budget);

/* Returns the last state whose estimate is at most `count`. */
SC_API uint64_t sc_impl_chain_state_below(const sc_scheme *scheme, double count);

/* Writes the successive states from `first` on into `states`, stopping after `most` of them or
 * at the top state. Returns how many it wrote. */
SC_API size_t sc_impl_chain_states(const sc_scheme *scheme, uint64_t first, uint64_t *states,
                                   size_t most);

/*
 * Runs the chain, and adds a weighted sum of its distributions to `mixed`. Each transition moves
 * the fraction `chance[k]` of the probability mass at index k to index k + 1. `weights[i]` is
 * the weight of the distribution after `skipped` + i transitions.
 *
 * `mass` is the first distribution: `state_count` numbers, which are zero from `occupied` on. It
 * and `spare`, which is as long, are overwritten. The last chance must be 0. Masses below
 * `negligible` are dropped from both ends.
 */
SC_API void sc_impl_chain_mix(const double *chance, double *mass, double *spare, size_t state_count,
                              size_t occupied, size_t skipped, const double *weights,
                              size_t weight_count, double negligible, double *mixed);

#endif
