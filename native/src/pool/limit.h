/*
 * Limits on series: what a family does when it is asked for a series that it has no space for.
 *
 * A label that is given a user's ID or a raw path makes a new series for nearly every event. Left
 * alone, that family would fill the pool and silence all the others. So a family can be *full*, and
 * it then answers with an overflow series, in which the event is still counted. It tries three
 * keys in turn, and takes the first whose series exists or may be made:
 *
 *     ("/user/8123",   "GET",          "200")            the values that were asked for
 *     ("__overflow__", "GET",          "200")            without the widest label's value
 *     ("__overflow__", "__overflow__", "__overflow__")   this one may always be made
 *
 * The *widest* label is the one with the most distinct values. A series with "__overflow__" among
 * its values is an overflow series, and the rest are ordinary. The two classes have separate
 * allowances, so removing an ordinary series always makes way for another. There are two rules:
 *
 *                      Ordinary series are refused when     Overflow series are refused when
 *     max_series       there are max_series of them         there are max_series / 4 + 9 of them
 *     The fair share   the pool is 9/10 full, and the       the same holds, and they take 1/200
 *                      family takes over 1/10 of it         of the pool
 *
 * The fair share counts removed series, since their space is never freed. For the same reason it
 * does not refuse to revive one. At most nine families can exceed it, so their overflow series
 * leave half of the last tenth to everyone else.
 *
 * The counts are in the family's tally (tally.h). A process reads them, and then makes its series
 * without a lock, so each process that races can add one too many. It reads them before it looks
 * for the key, so that it cannot be refused a series that another has just made.
 *
 * Finding the widest label takes a pass over the family. So the tally keeps the answer until the
 * family has grown by an eighth, or its count has been corrected.
 *
 * Whoever is about to make a series first takes a census, if one is due. The interval between two
 * grows with the family, so that they take about 1 % of the time of a process that does nothing
 * else. A look-up of a series that exists does none of this.
 */
#ifndef SC_POOL_LIMIT_H
#define SC_POOL_LIMIT_H

#include "pool/entry.h"

/* Says whether a family gave an overflow series in place of the one that was asked for, and why. */
typedef struct sc_overflow {
    uint64_t replaced; /* has a bit for each label whose value was replaced, so is 0 if none was */
    uint32_t label;    /* the position of the widest label */
    uint32_t max_series; /* the limit that was reached, or 0 if it was the fair share */
} sc_overflow;

/* Like sc_impl_series_open, but gives an overflow series if the family is full. */
SC_API sc_status sc_impl_series_admit(sc_family *entry, sc_text values, void **series,
                                      sc_overflow *overflow);

/* The fast path for a flood of new values, which makes no system call and creates nothing. Returns
 * the `replaced` that sc_impl_series_admit would give, or 0 if that function must be asked. The
 * list of values must be valid, and is best kept within FORESEEN_KEY_BYTES. */
enum { FORESEEN_KEY_BYTES = 2048 };
SC_API uint64_t sc_impl_series_foresee(sc_family *entry, sc_text values);

/* Whether sc_impl_series_foresee is worth calling, because this handle has overflowed lately. */
static inline bool is_overflowing(const sc_family *entry)
{
    return __atomic_load_n(&entry->overflowed_at, __ATOMIC_RELAXED) != 0;
}

/* Applies the fair share to this handle, and also `max_series` unless that is 0 or the family has a
 * limit of its own. Nothing is stored in the pool. Call it before other threads have the handle. */
SC_API void sc_impl_family_protect_others(sc_family *entry, uint64_t max_series);

#endif
