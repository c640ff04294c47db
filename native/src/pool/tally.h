/*
 * A family's tally: how many live series it has, for the limits in limit.h.
 *
 * The truth is in the record states of the series, and reading them all for each new series would
 * take quadratic time. So a process that makes a series live, or removes one, then adjusts a shared
 * count. That is a second step, which a kill can prevent, and release 1.1 never takes it. The count
 * is therefore only an estimate, and a *census* (census.h) corrects it from time to time.
 *
 * A tally is a record of its own, in an extension (format.h), and its key is the line of its
 * definition. It is created when a limit first needs it, so other families pay nothing. It counts
 * ordinary series and overflow series apart, each in one word:
 *
 *      63          56 55                  32 31                               0
 *     +--------------+----------------------+----------------------------------+
 *     | corrections  |      additions       |    live series, a signed number  |
 *     +--------------+----------------------+----------------------------------+
 *
 * The two upper fields only rise, and wrap around. Each change is one compare-and-swap.
 *
 * - To add a series, a process reads the word, makes the series live, and then raises `additions`
 *   and `live`. It leaves that out if `corrections` has changed, since the census that made the
 *   correction may have counted the series already.
 * - To remove a series, a process removes it, and then lowers `live`.
 * - To correct the count, a process reads the word, takes a census that finds n series, and reads
 *   the word again. If there were a additions and r removals in between, the census may have seen
 *   any of them or none, so the truth is between n - r and n + a. If `live` is outside that range,
 *   the process moves it to the nearer end, and raises `corrections`. So a census needs no quiet
 *   moment, which a busy family might never have. It gives up if another has made a correction.
 *
 * Invariants, while no process of release 1.1 writes:
 *
 * - The count is too high only by removals that are under way, or whose process was killed. So no
 *   race makes a family overflow before it is full.
 * - It is too low by at most one for each process that was killed, or that raced with a census.
 *
 * Whatever has happened, even damage, a census that races with nothing leaves the count exact.
 *
 * native/models/tally.pml checks the protocol, and native/tests/pool/test_pool_limits.c stops or
 * kills a process before each of its atomic writes.
 */
#ifndef SC_POOL_TALLY_H
#define SC_POOL_TALLY_H

#include "base/words.h"
#include "pool/entry.h"

static inline pool_index tallies_index(sc_pool *pool)
{
    return extension_index_at(pool, &pool->header->tallies, TALLY_DOMAIN);
}

/* Returns the class of the series with this list of label values. */
enum series_class sc_series_class(sc_text values);

/* Returns the entry's tally, or NULL if it has none. With `create`, it has none only if the pool is
 * full, damaged or read-only. */
struct family_tally *sc_tally_of(const pool_entry *entry, bool create);

static inline int32_t live_in(uint64_t count_word)
{
    return (int32_t)(uint32_t)count_word;
}

/* Returns how many series were added between two values of a count word. */
static inline uint32_t additions_between(uint64_t earlier, uint64_t later)
{
    return (uint32_t)((later >> 32) - (earlier >> 32)) % (1u << 24);
}

static inline bool is_corrected_between(uint64_t earlier, uint64_t later)
{
    return earlier >> 56 != later >> 56;
}

/* These are the three changes in the overview. `before` is what the word held before the series was
 * made live, or before the census that found `found` series. */
void sc_tally_add(uint64_t *count_word, uint64_t before);
void sc_tally_subtract(uint64_t *count_word);
void sc_tally_correct(uint64_t *count_word, uint64_t before, uint32_t found);

#endif
