#include "pool/record_state.h"

#include <time.h>

#include "base/words.h"

/* Returns a generation that holds the present time, and a count of 0. */
static uint64_t generation_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return ((uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000) << CHANGE_COUNT_BITS;
}

uint64_t sc_record_state_first(enum record_phase phase)
{
    return generation_now() << 8 | phase;
}

/* Returns the state with another phase, in the same generation. */
static uint64_t with_phase(uint64_t record_state, enum record_phase phase)
{
    if (is_version_1_state(record_state))
        return version_1_state(version_1_domain_of(record_state), phase);
    return record_state >> 8 << 8 | phase;
}

/* Returns the state with another phase, in a new generation. The count goes up by one. The time
 * moves only forwards, so the generation rises even if the clock has been set back. */
static uint64_t in_next_generation(uint64_t record_state, enum record_phase phase)
{
    if (is_version_1_state(record_state))
        return with_phase(record_state, phase);
    uint64_t next = generation_of(record_state) + 1;
    uint64_t timed = generation_now() | next % (1 << CHANGE_COUNT_BITS);
    return (timed > next ? timed : next) << 8 | phase;
}

/* Describes a clearing that lasts for as long as the record state holds `value`. */
static struct clearing clearing_of(const uint64_t *record_state, uint64_t value)
{
    return (struct clearing){generation_of(value), record_state, value};
}

bool sc_record_state_remove(uint64_t *record_state, const struct clearing *parent,
                            struct clearing *clearing)
{
    /* The state is read before the parent is checked. If we stall after the check, and the record
     * is removed and revived meanwhile, the compare-and-swap fails. */
    uint64_t seen = ACQUIRE(record_state);
    if (!is_live(&seen) || (parent != NULL && !is_still_clearing(parent)))
        return false;
    /* There is no retry, because a failure means that another process has removed or renewed it. */
    *clearing = clearing_of(record_state, in_next_generation(seen, REMOVED));
    return PUBLISH(record_state, &seen, clearing->state_while_clearing);
}

bool sc_record_state_force_remove(uint64_t *record_state, const struct clearing *parent,
                                  struct clearing *clearing)
{
    for (uint64_t seen = ACQUIRE(record_state); is_still_clearing(parent);) {
        *clearing = clearing_of(record_state, in_next_generation(seen, REMOVED));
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
    if (is_version_1_dead(seen))
        return SC_POOL_NOT_FOUND;
    bool already_clearing = seen == with_phase(seen, CLEARING);
    if (!already_clearing) {
        uint64_t wanted = in_next_generation(seen, CLEARING);
        if (!PUBLISH(record_state, &seen, wanted))
            return SC_POOL_NOT_FOUND;
        seen = wanted;
    }
    struct clearing clearing = clearing_of(record_state, seen);
    sc_status status = clear(context, &clearing);
    if (status != SC_OK)
        return status;
    uint64_t live = with_phase(seen, LIVE);
    return PUBLISH(record_state, &seen, live) ? SC_OK : SC_POOL_NOT_FOUND;
}

sc_status sc_record_state_revive(uint64_t *record_state, record_clearer clear, void *context)
{
    for (;;) {
        uint64_t seen = ACQUIRE(record_state);
        sc_status status = sc_record_state_revive_from(record_state, seen, clear, context);
        if (status != SC_POOL_NOT_FOUND || is_version_1_dead(seen))
            return status;
    }
}

void sc_record_state_renew(uint64_t *record_state)
{
    uint64_t seen = ACQUIRE(record_state);
    if (is_live(&seen))
        PUBLISH(record_state, &seen, in_next_generation(seen, LIVE));
}
