#include "pool/record_state.h"

#include <time.h>

#include "base/words.h"

enum { COUNT_BITS = 12 };

static uint64_t generation_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return ((uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000) << COUNT_BITS;
}

uint64_t sc_record_state_first(uint8_t stage)
{
    return generation_now() << 8 | stage;
}

static uint64_t with_letters(uint64_t record_state, uint32_t letters)
{
    return record_state >> 32 << 32 | letters;
}

/* The generation rises though the clock be set back. */
static uint64_t next_record_state(uint64_t record_state, uint8_t stage, uint32_t letters)
{
    if (is_version_1(record_state))
        return with_letters(record_state, letters);
    uint64_t next = generation_of(record_state) + 1,
             timed = generation_now() | next % (1 << COUNT_BITS);
    return (timed > next ? timed : next) << 8 | stage;
}

static struct clearing clearing_of(const uint64_t *record_state, uint64_t meanwhile)
{
    return (struct clearing){generation_of(meanwhile), record_state, meanwhile};
}

bool sc_record_state_end(uint64_t *record_state, const struct clearing *whole,
                         struct clearing *clearing)
{
    uint64_t seen = ACQUIRE(record_state);
    if (!is_live(&seen) || (whole != NULL && !is_still_clearing(whole)))
        return false;
    /* If this fails, another process has removed the record since the call began. */
    *clearing = clearing_of(record_state, next_record_state(seen, REMOVED, REMOVED_1));
    return PUBLISH(record_state, &seen, clearing->state_while_clearing);
}

bool sc_record_state_interrupt(uint64_t *record_state, const struct clearing *whole,
                               struct clearing *clearing)
{
    for (uint64_t seen = ACQUIRE(record_state); is_still_clearing(whole);) {
        *clearing = clearing_of(record_state, next_record_state(seen, REMOVED, REMOVED_1));
        if (PUBLISH(record_state, &seen, clearing->state_while_clearing))
            return true;
    }
    return false;
}

sc_status sc_record_state_revive_from(uint64_t *record_state, uint64_t seen, record_clearer clear,
                                      void *context)
{
    if (is_live(&seen))
        return SC_OK;
    if ((uint8_t)seen != CLEARING && (uint32_t)seen != CLEARING_1) {
        uint64_t wanted = next_record_state(seen, CLEARING, CLEARING_1);
        if ((uint32_t)seen == DEAD_1 || !PUBLISH(record_state, &seen, wanted))
            return SC_POOL_NOT_FOUND;
        seen = wanted;
    }
    struct clearing clearing = clearing_of(record_state, seen);
    sc_status status = clear(context, &clearing);
    uint64_t live = is_version_1(seen) ? with_letters(seen, LIVE_1) : seen >> 8 << 8 | LIVE;
    return status != SC_OK || PUBLISH(record_state, &seen, live) ? status : SC_POOL_NOT_FOUND;
}

sc_status sc_record_state_revive(uint64_t *record_state, record_clearer clear, void *context)
{
    for (;;) {
        uint64_t seen = ACQUIRE(record_state);
        sc_status status = sc_record_state_revive_from(record_state, seen, clear, context);
        if (status != SC_POOL_NOT_FOUND || (uint32_t)seen == DEAD_1)
            return status;
    }
}

void sc_record_state_kill(uint64_t *record_state)
{
    uint64_t seen = ACQUIRE(record_state);
    if (!is_live(&seen))
        PUBLISH(record_state, &seen, with_letters(seen, DEAD_1));
}
