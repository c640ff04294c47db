/*
 * Removing a record, and reviving it.
 *
 * Other processes and users' C code may hold pointers to a series, so removing one cannot free its
 * memory or take it out of its index. The record is only marked as removed. Asking for the same key
 * again revives the same record, and its counts start from zero. Series and definitions are removed
 * in this way. The records of names and help are always live.
 *
 * One word in the record's header, the record state, drives this:
 *
 *      63                              20 19              8 7       0
 *     +----------------------------------+-----------------+---------+
 *     |   milliseconds since the epoch   | count of changes|  phase  |
 *     +----------------------------------+-----------------+---------+
 *      \____________________ generation __________________/
 *
 * Each arrow below is one compare-and-swap of that word:
 *
 *              remove                   begin to revive              finish
 *     LIVE ---------------> REMOVED -------------------> CLEARING ---------------> LIVE
 *          new generation              new generation             same generation
 *
 * To remove a record, a process swaps it to REMOVED, and then clears it. Clearing a series resets
 * its memory (instruments/kind.h). Clearing a definition removes its series, or zeroes its cells.
 *
 * To revive a record, a process swaps it to CLEARING, clears it, and swaps it to LIVE. It must be
 * cleared again because the remover may have died, and old handles may have counted in it since. A
 * process that finds a record already CLEARING does not wait. It clears the record too, and the
 * first to finish makes it live.
 *
 * Three cases are not in the diagram. A definition starts as REMOVED. Removing a name takes its
 * definitions to REMOVED from any phase. And renewing a series takes it from LIVE to LIVE, in a new
 * generation.
 *
 * Invariants:
 *
 * - The generation only rises, even if the clock is set back, so a record state never recurs. A
 *   compare-and-swap from a state that is out of date therefore always fails.
 * - A record returns to LIVE only after some process has cleared all of it in that generation.
 * - A clearing takes effect at most once for each generation, and not after a later one has. Each
 *   kind of series sees to that, using the `struct clearing` that it is given. The cells of an
 *   array are the exception: see clear_cells in series.c.
 *
 * A process that is killed leaves the record REMOVED or CLEARING. Snapshots skip it in both phases,
 * and the next process to ask for it does the whole clearing. A process that stalls may wake after
 * the record is live and counting again. By the first and third invariants, the rest of its work
 * then changes nothing. So no process ever has to decide whether another is dead or only slow.
 *
 * native/models/publish.pml checks the protocol. In native/tests/pool, test_pool_stalled.c stops a
 * remover before each of its atomic writes, and test_pool_stepped.c takes over the pool as a kill
 * at each instruction would leave it.
 */
#ifndef SC_RECORD_STATE_H
#define SC_RECORD_STATE_H

#include "instruments/kind.h"
#include "pool/version_1/format.h"

static inline bool is_live(const uint64_t *record_state)
{
    uint8_t phase = (uint8_t)__atomic_load_n(record_state, __ATOMIC_ACQUIRE);
    return phase == LIVE || phase == (uint8_t)VERSION_1_LIVE;
}

static inline bool has_valid_phase(uint64_t record_state)
{
    uint8_t phase = (uint8_t)record_state;
    return phase == LIVE || phase == REMOVED || phase == CLEARING;
}

static inline uint64_t generation_of(uint64_t record_state)
{
    return is_version_1_state(record_state) ? 0 : record_state >> 8;
}

enum { CHANGE_COUNT_BITS = 12 };

/* Returns when the generation began, in milliseconds since the epoch, or 0 in version 1. */
static inline uint64_t milliseconds_of(uint64_t generation)
{
    return generation >> CHANGE_COUNT_BITS;
}

/* Returns the state of a record that is being created now. */
uint64_t sc_record_state_first(enum record_phase phase);

/* Marks a live record as removed, and returns whether this call did so. If it did, the caller must
 * then clear the record, with the `clearing` that this fills in.
 *
 * `parent` is NULL, or the clearing of the record that this one belongs to. Once that clearing is
 * over, the call does nothing, since the record may be in use again. */
bool sc_record_state_remove(uint64_t *record_state, const struct clearing *parent,
                            struct clearing *clearing);

/* Like sc_record_state_remove, but for a record in any phase, and `parent` is required. The new
 * generation makes a revival that is under way fail. */
bool sc_record_state_force_remove(uint64_t *record_state, const struct clearing *parent,
                                  struct clearing *clearing);

typedef sc_status (*record_clearer)(void *context, const struct clearing *clearing);

/* Makes a record live. Unless it is live already, `clear` is called on the way, and an error from
 * it is passed on. Returns SC_POOL_NOT_FOUND only for a version 1 record that is dead. */
sc_status sc_record_state_revive(uint64_t *record_state, record_clearer clear, void *context);

/* Makes one attempt to revive a record whose state was `seen`. Returns SC_OK at once if `seen` is
 * live, and SC_POOL_NOT_FOUND if another process has changed the state in the meantime. */
sc_status sc_record_state_revive_from(uint64_t *record_state, uint64_t seen, record_clearer clear,
                                      void *context);

/* Moves a live record to a new generation, without clearing it. A removal that races with this
 * may find the state changed, and leave the record live, as if it had been revived at once. */
void sc_record_state_renew(uint64_t *record_state);

#endif
