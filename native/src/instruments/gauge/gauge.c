/* Making a gauge, and writing to it. gauge_shares.h has the overview. */
#include "instruments/gauge/gauge.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

sc_gauge *sc_gauge_new(void)
{
    sc_gauge *gauge = aligned_alloc(SC_IMPL_CACHE_LINE, sizeof *gauge);
    return gauge != NULL ? memset(gauge, 0, sizeof *gauge) : NULL;
}

void sc_gauge_free(sc_gauge *gauge)
{
    free(gauge);
}

/* Writes the carried value for a share that this process is about to begin, and returns the
 * carried index for the new tag. Threads that race here write the same value to the same entry,
 * so a thread that stalls and writes afterwards does no harm. */
static unsigned write_carried(sc_gauge_parameters mode, struct gauge_share *share,
                              const struct share_view *old, uint64_t short_generation)
{
    bool inherits = has_short_generation(old->tag, short_generation);
    uint64_t carried;
    if (mode.combine == SC_COMBINE_EACH)
        carried = (uint64_t)getpid();
    else if (!mode.keep_dead || !inherits || mode.combine == SC_COMBINE_LATEST)
        return 0;
    else if (old->tag & UNWRITTEN)
        return carried_index_in(old->tag);
    else if (carried_index_in(old->tag) == 0)
        carried = old->value;
    else
        carried = bits_of(
            sc_shares_combine(mode.combine, double_of(old->carried), double_of(old->value)));
    unsigned unused = carried_index_in(old->tag) == 1 ? 2 : 1;
    __atomic_store_n(&share->carried[unused - 1], carried, __ATOMIC_RELEASE);
    return unused;
}

/* Replaces the share that `old` shows with this process's. Returns false if it has changed. */
static bool replace_share(sc_gauge *gauge, struct gauge_share *share, const struct share_view *old,
                          uint64_t short_generation, uint64_t tag, double value)
{
    struct timespec now;
    if (gauge->mode.combine == SC_COMBINE_EACH && clock_gettime(CLOCK_REALTIME, &now) == 0)
        STORE(&share->sequence, (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec);
    tag |= write_carried(gauge->mode, share, old, short_generation);
    return compare_and_swap_pair(&share->value, old->value, old->tag, bits_of(value), tag);
}

/* Leases a process slot if this process has none, and finds or makes that slot's share. */
static sc_status find_share(sc_gauge *gauge, struct sc_pool_memory *pool_memory, uint64_t *lease,
                            struct gauge_share **share)
{
    sc_status status = pool_memory->join(pool_memory, lease);
    return status == SC_OK ? sc_share_make(gauge, pool_memory, process_slot_of(*lease), share)
                           : status;
}

static sc_status begin_share(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                             gauge_change change, double number)
{
    uint64_t lease;
    struct gauge_share *share;
    sc_status status = find_share(gauge, pool_memory, &lease, &share);
    if (status != SC_OK)
        return status;
    for (;;) {
        struct share_view old;
        if (!sc_share_view(share, &old))
            return SC_POOL_DAMAGED;
        /* Load the generation after the tag. Otherwise a share that was begun after a newer
         * clearing could be mistaken for a stale one, and overwritten. */
        uint64_t short_generation = short_generation_of(gauge),
                 tag = tag_for(lease, short_generation);
        if (old.tag - carried_index_in(old.tag) == tag) { /* another thread began it */
            change_word(&share->value, change, number);
            break;
        }
        bool adds_to_unwritten =
            change == GAUGE_ADD && old.tag - carried_index_in(old.tag) == (tag | UNWRITTEN);
        if (replace_share(gauge, share, &old, short_generation, tag,
                          adds_to_unwritten ? double_of(old.value) + number : number))
            break;
    }
    record_latest_write(gauge, share);
    return SC_OK;
}

sc_status sc_impl_gauge_begin_share(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                                    gauge_change change, double number)
{
    int saved_errno = errno; /* we may be inside a signal handler */
    sc_status status = begin_share(gauge, pool_memory, change, number);
    if (status != SC_SYSTEM_ERROR)
        errno = saved_errno;
    return status;
}

sc_status sc_impl_gauge_join_unwritten(sc_gauge *gauge, double value)
{
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    if (pool_memory == NULL)
        return SC_BAD_COMBINE;
    /* `latest` carries no value, so a dead process's share must stay until there is a write. */
    bool keeps_others = gauge->mode.combine == SC_COMBINE_LATEST && gauge->mode.keep_dead;
    uint64_t lease;
    struct gauge_share *share;
    sc_status status = find_share(gauge, pool_memory, &lease, &share);
    for (struct share_view old; status == SC_OK && sc_share_view(share, &old);) {
        uint64_t short_generation = short_generation_of(gauge);
        bool stays = has_short_generation(old.tag, short_generation) &&
                     (keeps_others || token_of(old.tag) == token_of(lease));
        if (stays || replace_share(gauge, share, &old, short_generation,
                                   tag_for(lease, short_generation) | UNWRITTEN, value))
            break;
    }
    return status;
}

sc_status sc_impl_gauge_join(sc_gauge *gauge)
{
    sc_combine combine = gauge->mode.combine;
    if (combine == SC_COMBINE_MIN || combine == SC_COMBINE_MAX || combine == SC_COMBINE_LATEST)
        return sc_impl_gauge_join_unwritten(gauge, 0);
    return gauge_write(gauge, gauge_pool_memory(gauge), GAUGE_ADD, 0);
}

sc_status sc_gauge_set(sc_gauge *gauge, double value)
{
    return isnan(value) ? SC_BAD_VALUE
                        : gauge_write(gauge, gauge_pool_memory(gauge), GAUGE_SET, value);
}

sc_status sc_gauge_add(sc_gauge *gauge, double amount)
{
    return isnan(amount) ? SC_BAD_VALUE
                         : gauge_write(gauge, gauge_pool_memory(gauge), GAUGE_ADD, amount);
}
