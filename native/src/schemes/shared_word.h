/*
 * Counting on a state in a shared word.
 *
 * Purpose
 *
 * A counter with a probabilistic scheme keeps its state in one 64-bit word. Any number of threads
 * and processes may count on that word, or reset it, at once. These functions update it without a
 * lock, and keep the estimate unbiased however often writers collide.
 *
 * Layout
 *
 * The whole word is the state, with no tag or version. states.h shows each scheme's encoding.
 *
 *     63                                  0
 *     +-----------------------------------+
 *     |   state, from 0 to scheme->top    |
 *     +-----------------------------------+
 *
 * Invariants
 *
 * - Writers change the word only by compare-and-swap, and only raise it. Only a reset lowers it.
 * - Each event is drawn for once. Suppose that a writer drew again after a failed compare-and-swap.
 *   Only a winning draw writes, so only a winning draw can fail: winners would have to win twice,
 *   losers would get no second try, and the counter would undercount.
 * - The next state depends only on the value in the word. So it does no harm if the word changes
 *   and then returns to the value that a writer saw (the ABA problem).
 *
 * Steps
 *
 * 1. The caller loads the word, and passes its value as `seen`.
 * 2. The writer draws the next state from `seen`. If that is `seen` itself, it is done and has
 *    written nothing. This is the usual case once the count is large.
 * 3. It compares-and-swaps the word from `seen` to that state. If that succeeds, it is done.
 * 4. Otherwise it works out the weight that its write would have added to the estimate. It goes
 *    back to step 2 to add that weight to the word's new value, which is an unbiased operation too.
 * 5. There is one exception. If the word has fallen, a reset came between. A weight that came from
 *    a draw is then returned to the caller, as an sc_leftover, and is not added here.
 *
 * Kills and stalls
 *
 * A writer holds nothing between steps, and its one successful compare-and-swap is its whole effect
 * on the word. If it is killed earlier, only its own unfinished event is lost. If it stalls, no one
 * waits for it, and it carries on at step 3 or 4 when it wakes. A compare-and-swap fails only
 * because another write succeeded, so the protocol is lock-free.
 *
 * Checks
 *
 * native/tests/instruments/test_failed_swap.c forces steps 4 and 5 by passing a stale `seen`, and
 * checks that the mean is right. native/models/reset.pml model-checks writers against resets.
 */
#ifndef SC_SHARED_WORD_H
#define SC_SHARED_WORD_H

#include "base/words.h"
#include "schemes/states.h"

/* A leftover weight: one that was drawn at a state which a reset then took away. Dropping it would
 * undercount. Adding it like any other would make a small state, which reads as exact, out of a
 * random draw. So the caller must add it and also record its uncertainty. */
typedef struct sc_leftover {
    double weight; /* 0 if nothing is left to add */
    double gap;    /* the gap of the state at which it was drawn */
} sc_leftover;

/* Steps 4 and 5 for one event, whose compare-and-swap expected `from` and found `seen`. */
sc_leftover sc_shared_word_inc_collided(const sc_scheme *scheme, uint64_t *word, uint64_t from,
                                        uint64_t seen);

/* Counts one event on a word that was last seen to hold `seen`. `draw` is a uniform random number,
 * the same one that the caller gave to sc_impl_may_advance. */
static inline sc_leftover sc_shared_word_inc(const sc_scheme *scheme, uint64_t *word, uint64_t seen,
                                             uint64_t draw)
{
    uint64_t from = seen, wanted = sc_state_inc(scheme, seen, draw);
    if (wanted == seen || PUBLISH(word, &seen, wanted))
        return (sc_leftover){0, 0};
    return sc_shared_word_inc_collided(scheme, word, from, seen);
}

/* Adds `weight` events to a word that was last seen to hold `seen`. */
sc_leftover sc_shared_word_add(const sc_scheme *scheme, uint64_t *word, uint64_t seen,
                               double weight);

/* Adds `weight` and any leftover weight that arises, for a caller that has already recorded the
 * uncertainty of `weight`. */
void sc_state_add_shared(const sc_scheme *scheme, uint64_t *word, double weight);

#endif
