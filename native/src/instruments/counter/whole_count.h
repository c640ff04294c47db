/*
 * The integer count of Exact, Adaptive and PerCPU, and the whole amounts of Real.
 *
 * Writers use fetch-and-add, which never has to retry. Loading the word first, as a
 * compare-and-swap must, made an uncontended event nearly twice as slow on Intel processors. But
 * a fetch-and-add cannot saturate, so the count is spread over words that cannot wrap in
 * practice:
 *
 *     count = events + state + steps + (PerCPU's cells) + offset,  clamped to 0..scheme.top
 *
 * - `events` takes single events, and `steps` takes Adaptive's steps. Each grows by about one
 *   for each event, so it would take decades to wrap. A writer that has a lock may also add
 *   larger amounts to `events`, up to the same limit as `state`.
 * - `state`, or a PerCPU cell, takes amounts up to MAX_FETCH_ADD_AMOUNT until it reaches its
 *   limit, which is far below 2^64.
 * - The offset takes every other amount, by a compare-and-swap that saturates.
 *
 * All but the offset only ever rise. A reset leaves them alone and sets the offset to minus
 * their sum, so it cannot lose a concurrent add. The offset needs 64 bits and a sign, and shares
 * a pair of words with the reset total:
 *
 *               63     62                                 0
 *     pair[0]  |             size of the offset            |
 *     pair[1]  | sign |         code of the reset total    |
 *
 *     code                   reset total
 *     below 2^62             the code itself
 *     2^62 to 7 * 2^60 - 1   2^62 + 4 * (code - 2^62), rounded up; the last means 2^64 - 1
 *     7 * 2^60 + generation  0, since the clearing of that generation
 *     the same, plus 2^56    0, since the restart of that number (counter_set.h)
 *
 * A reset or a clearing replaces both words in one compare-and-swap, so a kill cannot leave half
 * of one. A clearing stores its generation so that the pair never returns to an earlier value,
 * and so the compare-and-swap of a clearing that stalled will fail (no ABA).
 */
#ifndef SC_WHOLE_COUNT_H
#define SC_WHOLE_COUNT_H

#include "base/words.h"
#include "instruments/counter/counter_layout.h"
#include "instruments/kind.h"

/* Small enough that writers who race past WORDS_FULL together cannot wrap the word. */
#define MAX_FETCH_ADD_AMOUNT UINT32_MAX
#define WORDS_FULL (UINT64_C(1) << 62) /* the limit of `state`, and of all cells together */

/* The fast path of sc_whole_add, which is safe to try on any counter. Returns false, having
 * added nothing, if the layout or the amount needs the slow path. */
static inline bool try_fetch_add_whole(sc_counter *counter, uint64_t amount)
{
    if (SC_IMPL_LOAD(&counter->layout) != LAYOUT_WHOLE || amount > MAX_FETCH_ADD_AMOUNT)
        return false;
    if (SC_IMPL_RARELY(ORDERED_ADD(&counter->state, amount) >= WORDS_FULL))
        STORE(&counter->layout, LAYOUT_WHOLE_FULL);
    return true;
}

/* Adds to a counter of LAYOUT_WHOLE with no atomic instruction. The caller must hold a lock that
 * every caller of sc_counter_inc and sc_counter_add on this counter holds too. Readers, resets and
 * merges need no lock, since none of them writes `events`. Returns false, having added nothing,
 * if the amount is above 1 and that word has reached WORDS_FULL. */
static inline bool try_add_under_lock(sc_counter *counter, uint32_t amount)
{
    uint64_t events = LOAD(&counter->events);
    if (SC_IMPL_RARELY(amount > 1 && events >= WORDS_FULL))
        return false;
    STORE(&counter->events, events + amount);
    return true;
}

/* Adds `amount`, saturating, and returns true. A Real counter whose integer count has no space
 * for it returns false and adds nothing, so that the caller can add it to the fractions. */
bool sc_whole_add(sc_counter *counter, uint64_t amount);

/* What a reader has loaded: the pair, and the sum of the words that only rise. */
struct whole_view {
    uint64_t low, high;
    uint64_t sum;
};

#define OFFSET_IS_NEGATIVE (UINT64_C(1) << 63) /* in `high` */

/* Loads the pair and then the rising words. In that order the words include everything that the
 * offset subtracts. Returns false if a reset or a clearing changed the pair meanwhile. */
static inline bool try_load_view(const sc_counter *counter, bool per_cpu, struct whole_view *seen)
{
    const uint64_t *pair = whole_pair_of(counter);
    seen->high = ACQUIRE(&pair[1]);
    seen->low = ACQUIRE(&pair[0]);
    seen->sum = saturating_sum(ACQUIRE(&counter->events), ACQUIRE(&counter->state));
    if (per_cpu) {
        const struct processor_cell *cell = cells_of(counter), *end = cell + counter->processors;
        for (; cell < end; cell++)
            seen->sum += ACQUIRE(&cell->plain) + ACQUIRE(&cell->atomic);
    } else {
        seen->sum = saturating_sum(seen->sum, ACQUIRE(&counter->steps));
    }
    return ACQUIRE(&pair[1]) == seen->high;
}

/* Returns the sum plus the offset, clamped to the scheme's range. */
static inline uint64_t count_in_view(const sc_counter *counter, struct whole_view seen)
{
    uint64_t count = !(seen.high & OFFSET_IS_NEGATIVE) ? saturating_sum(seen.sum, seen.low)
                     : seen.sum > seen.low             ? seen.sum - seen.low
                                                       : 0;
    return count < counter->scheme.top ? count : counter->scheme.top;
}

/* The fast path of sc_impl_whole_count, which has no loop and makes no call. It is safe to try on
 * any counter. Returns false if the layout or a racing reset needs the slow path. */
static inline bool try_whole_count(const sc_counter *counter, uint64_t *count)
{
    struct whole_view seen;
    if (SC_IMPL_RARELY(LOAD(&counter->layout) != LAYOUT_WHOLE ||
                       !try_load_view(counter, false, &seen)))
        return false;
    *count = count_in_view(counter, seen);
    return true;
}

/* Returns the count, which is at most the scheme's top state. */
SC_API uint64_t sc_impl_whole_count(const sc_counter *counter);

/* A reset total is exact below this. From here up it may be slightly too large. */
#define EXACT_RESET_TOTAL_LIMIT (UINT64_C(1) << 62)

/* Returns the count and the reset total. This and the next two need the layout of version 2. */
struct totals sc_whole_totals(const sc_counter *counter);

/* Moves the count into the reset total, and returns the count. */
uint64_t sc_whole_take(sc_counter *counter);

/* Returns the number that the last clearing or restart left in the pair (counter_set.h), or 0. */
uint64_t sc_whole_mark(const sc_counter *counter);

/* Sets the count to 0 and leaves `mark` in the pair. Returns false, having done nothing, if the
 * pair no longer holds `old_mark`. */
bool sc_whole_restart(sc_counter *counter, uint64_t old_mark, uint64_t mark);

/* Lowers the count by `amount`, or to 0 if it is less. */
void sc_whole_subtract(sc_counter *counter, uint64_t amount);

/* Sets both the count and the reset total to 0. */
void sc_whole_clear(sc_counter *counter, const struct clearing *clearing);

#endif
