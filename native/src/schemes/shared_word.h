/* Counting on a state that other writers, and resets, may change at any moment. */
#ifndef SC_SHARED_WORD_H
#define SC_SHARED_WORD_H

#include "scalable_counters/scheme.h"

/* A weight that was drawn at a state which a reset then took away. Dropping it would undercount,
 * and the new state would pass it off as exact, so the caller must add it with its uncertainty. */
typedef struct sc_late {
    double weight; /* 0 if nothing is left to add */
    double gap;    /* of the state at which it was drawn */
} sc_late;

/* Counts one event, or adds `weight`, on a word that was last seen to hold `seen`. */
sc_late sc_shared_word_inc(const sc_scheme *scheme, uint64_t *word, uint64_t seen, uint64_t draw);
sc_late sc_shared_word_add(const sc_scheme *scheme, uint64_t *word, uint64_t seen, double weight);

/* Adds all of `weight`, for a caller that has itself taken account of its uncertainty. */
void sc_state_add_shared(const sc_scheme *scheme, uint64_t *word, double weight);

#endif
