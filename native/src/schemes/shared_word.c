/* Counting on a state in a shared word. shared_word.h describes the protocol. */
#include "schemes/shared_word.h"

#include "base/words.h"
#include "schemes/states.h"

/* Returns how much the estimate rises from state `from` to state `to`. */
static double weight_between(const sc_scheme *scheme, uint64_t from, uint64_t to)
{
    if (scheme->kind != SC_DLM_PROBABILITY && to == sc_impl_state_next(scheme, from))
        return sc_impl_state_gap(scheme, from); /* avoids a subtraction's rounding error */
    return sc_impl_state_estimate(scheme, to) - sc_impl_state_estimate(scheme, from);
}

/* Only a reset lowers a state. */
static bool was_reset(uint64_t from, uint64_t seen)
{
    return seen < from;
}

/* Repeats steps 2 to 5 of the protocol. `drawn` says that the weight is the outcome of a random
 * draw, and not a true number of events. `collided` says that a compare-and-swap has already
 * failed. */
static sc_leftover add(const sc_scheme *scheme, uint64_t *word, uint64_t seen, double weight,
                       bool drawn, bool collided)
{
    for (;; collided = true) {
        sc_rounding rounding = sc_state_round(scheme, seen, weight);
        uint64_t from = seen, outcome = sc_state_draw(scheme, rounding);
        uint64_t wanted = collided ? sc_state_after_collision(scheme, outcome) : outcome;
        if (wanted == seen || PUBLISH(word, &seen, wanted))
            return (sc_leftover){0, 0};
        sc_impl_thread.collisions++;
        /* If the outcome was random, carry on with what it would have added. If it was certain,
         * keep the whole weight, including any part that was cut off at the top: after a reset,
         * that part may fit. */
        if (rounding.chance > 0) {
            weight = weight_between(scheme, from, outcome);
            drawn = true;
        }
        if (drawn && was_reset(from, seen))
            return (sc_leftover){weight, sc_impl_state_gap(scheme, outcome)};
    }
}

sc_leftover sc_shared_word_add(const sc_scheme *scheme, uint64_t *word, uint64_t seen,
                               double weight)
{
    return add(scheme, word, seen, weight, false, false);
}

sc_leftover sc_shared_word_inc_collided(const sc_scheme *scheme, uint64_t *word, uint64_t from,
                                        uint64_t seen)
{
    sc_impl_thread.collisions++;
    double gap = sc_impl_state_gap(scheme, from);
    if (gap > 1 && was_reset(from, seen))
        return (sc_leftover){gap, gap};
    return add(scheme, word, seen, gap, gap > 1, true);
}

void sc_state_add_shared(const sc_scheme *scheme, uint64_t *word, double weight)
{
    while (weight > 0)
        weight = sc_shared_word_add(scheme, word, LOAD(word), weight).weight;
}
