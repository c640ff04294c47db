#include "pool/life.h"

#include <time.h>

#include "base/words.h"

enum { COUNT_BITS = 12 };

static uint64_t generation_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return ((uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000) << COUNT_BITS;
}

uint64_t sc_life_first(uint8_t stage)
{
    return generation_now() << 8 | stage;
}

static uint64_t with_letters(uint64_t life, uint32_t letters)
{
    return life >> 32 << 32 | letters;
}

/* The generation rises though the clock be set back. */
static uint64_t next_life(uint64_t life, uint8_t stage, uint32_t letters)
{
    if (is_version_1(life))
        return with_letters(life, letters);
    uint64_t next = generation_of(life) + 1, timed = generation_now() | next % (1 << COUNT_BITS);
    return (timed > next ? timed : next) << 8 | stage;
}

static struct clearing clearing_of(const uint64_t *life, uint64_t meanwhile)
{
    return (struct clearing){generation_of(meanwhile), life, meanwhile};
}

bool sc_life_end(uint64_t *life, const struct clearing *whole, struct clearing *clearing)
{
    uint64_t seen = ACQUIRE(life);
    if (!is_live(&seen) || (whole != NULL && !is_still_clearing(whole)))
        return false;
    /* If this fails, another process has removed the record since the call began. */
    *clearing = clearing_of(life, next_life(seen, REMOVED, REMOVED_1));
    return PUBLISH(life, &seen, clearing->life_meanwhile);
}

bool sc_life_interrupt(uint64_t *life, const struct clearing *whole, struct clearing *clearing)
{
    for (uint64_t seen = ACQUIRE(life); is_still_clearing(whole);) {
        *clearing = clearing_of(life, next_life(seen, REMOVED, REMOVED_1));
        if (PUBLISH(life, &seen, clearing->life_meanwhile))
            return true;
    }
    return false;
}

sc_status sc_life_revive_from(uint64_t *life, uint64_t seen, life_clearer clear, void *context)
{
    if (is_live(&seen))
        return SC_OK;
    if ((uint8_t)seen != CLEARING && (uint32_t)seen != CLEARING_1) {
        uint64_t wanted = next_life(seen, CLEARING, CLEARING_1);
        if ((uint32_t)seen == DEAD_1 || !PUBLISH(life, &seen, wanted))
            return SC_POOL_NOT_FOUND;
        seen = wanted;
    }
    struct clearing clearing = clearing_of(life, seen);
    sc_status status = clear(context, &clearing);
    uint64_t live = is_version_1(seen) ? with_letters(seen, LIVE_1) : seen >> 8 << 8 | LIVE;
    return status != SC_OK || PUBLISH(life, &seen, live) ? status : SC_POOL_NOT_FOUND;
}

sc_status sc_life_revive(uint64_t *life, life_clearer clear, void *context)
{
    for (;;) {
        uint64_t seen = ACQUIRE(life);
        sc_status status = sc_life_revive_from(life, seen, clear, context);
        if (status != SC_POOL_NOT_FOUND || (uint32_t)seen == DEAD_1)
            return status;
    }
}

void sc_life_kill(uint64_t *life)
{
    uint64_t seen = ACQUIRE(life);
    if (!is_live(&seen))
        PUBLISH(life, &seen, with_letters(seen, DEAD_1));
}
