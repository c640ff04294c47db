/*
 * A record's life: live, removed, being cleared to be made again, and live again.
 *
 * No one waits. Whoever finds a record being cleared clears it too, and the first to finish makes
 * it live. Each of those changes starts a generation, which is how a slower process knows that its
 * work is over. native/models/publish.pml checks this.
 */
#ifndef SC_RECORD_STATE_H
#define SC_RECORD_STATE_H

#include "instruments/kind.h"

/* The low byte of a life, in which no one damaged bit turns one into another. Above it is the
 * generation: 12 bits that count, and 44 of milliseconds since the epoch. */
enum { LIVE = 0xa1, REMOVED = 0xb2, CLEARING = 0xc4 };

/* Version 1 has four letters in place of those, and no generation. A dead record has made way for
 * another of its key. */
enum { LIVE_1 = 0x4556494c, REMOVED_1 = 0x504f5244, CLEARING_1 = 0x52414c43, DEAD_1 = 0x464c4f53 };

static inline bool is_live(const uint64_t *record_state)
{
    uint8_t stage = (uint8_t)__atomic_load_n(record_state, __ATOMIC_ACQUIRE);
    return stage == LIVE || stage == (uint8_t)LIVE_1;
}

static inline bool is_version_1(uint64_t record_state)
{
    uint32_t letters = (uint32_t)record_state;
    return letters == LIVE_1 || letters == REMOVED_1 || letters == CLEARING_1 || letters == DEAD_1;
}

static inline bool is_version_2(uint64_t record_state)
{
    uint8_t stage = (uint8_t)record_state;
    return stage == LIVE || stage == REMOVED || stage == CLEARING;
}

static inline uint64_t generation_of(uint64_t record_state)
{
    return is_version_1(record_state) ? 0 : record_state >> 8;
}

/* For a new version 2 record. */
uint64_t sc_record_state_first(uint8_t stage);

/* Removes a live record, and returns whether this call did. If it is a part of some `whole`, it
 * does so only while that is being cleared. The caller then runs `clearing`. */
bool sc_record_state_end(uint64_t *record_state, const struct clearing *whole,
                         struct clearing *clearing);

/* The same for a version 2 record at any stage, which also defeats a revival that is under way. */
bool sc_record_state_interrupt(uint64_t *record_state, const struct clearing *whole,
                               struct clearing *clearing);

typedef sc_status (*record_clearer)(void *context, const struct clearing *clearing);

/* Makes a record live, if need be by way of `clear`. SC_POOL_NOT_FOUND: it is dead. */
sc_status sc_record_state_revive(uint64_t *record_state, record_clearer clear, void *context);

/* The same, but SC_POOL_NOT_FOUND also if another process has changed the life since `seen`. */
sc_status sc_record_state_revive_from(uint64_t *record_state, uint64_t seen, record_clearer clear,
                                      void *context);

/* Ends a version 1 record for good, unless it is live. */
void sc_record_state_kill(uint64_t *record_state);

#endif
