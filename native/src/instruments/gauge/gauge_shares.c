#include "instruments/gauge/gauge_shares.h"

#include <math.h>

sc_status sc_share_make(sc_gauge *gauge, struct sc_pool_memory *pool_memory, uint32_t slot,
                        struct gauge_share **share)
{
    struct share_path path = path_to(slot);
    uint32_t spare = 0; /* reserved for a link that another set first; kept for the next */
    for (uint32_t *link = &gauge->roots[path.root];;) {
        uint32_t line = ACQUIRE(link);
        if (line == 0) {
            sc_status status = spare == 0 ? pool_memory->reserve(pool_memory, 1, &spare) : SC_OK;
            if (status != SC_OK)
                return status;
            if (PUBLISH(link, &line, spare))
                line = spare, spare = 0;
        }
        void *found = pool_memory->at(pool_memory, line, SC_IMPL_CACHE_LINE);
        if (found == NULL)
            return SC_POOL_DAMAGED;
        if (path.depth == 0) {
            *share = found;
            return SC_OK;
        }
        link = (uint32_t *)found + next_digit(&path);
    }
}

static sc_status walk_from(const struct share_walk *walk, uint32_t line, unsigned depth,
                           uint32_t first_slot)
{
    if (line == 0)
        return SC_OK;
    void *found = walk->pool_memory->at(walk->pool_memory, line, SC_IMPL_CACHE_LINE);
    if (found == NULL || first_slot >= SC_MAX_PROCESSES)
        return SC_POOL_DAMAGED;
    sc_status status = walk->checker != NULL ? walk->checker->take(walk->checker, line, 1) : SC_OK;
    if (depth == 0 && status == SC_OK && walk->visit != NULL)
        return walk->visit(walk->context, found, first_slot);
    for (uint32_t digit = 0; depth > 0 && digit < FANOUT && status == SC_OK; digit++)
        status = walk_from(walk, ACQUIRE((const uint32_t *)found + digit), depth - 1,
                           first_slot + (digit << FANOUT_BITS * (depth - 1)));
    return status;
}

sc_status sc_shares_walk(const sc_gauge *gauge, const struct share_walk *walk)
{
    sc_status status = SC_OK;
    for (uint32_t root = 0, slot = 0; root < DIRECT_SLOTS + DEEPEST && status == SC_OK; root++) {
        unsigned depth = root < DIRECT_SLOTS ? 0 : root - DIRECT_SLOTS + 1;
        status = walk_from(walk, ACQUIRE(&gauge->roots[root]), depth, slot);
        slot += 1u << FANOUT_BITS * depth;
    }
    return status;
}

bool sc_share_view(const struct gauge_share *share, struct share_view *view)
{
    /* The tag changes only when a process begins the share or the series is cleared, so a retry
     * is rare. */
    for (int tries = 0; tries < 1000; tries++) {
        view->tag = ACQUIRE(&share->tag);
        view->value = ACQUIRE(&share->value);
        view->carried = ACQUIRE(&share->carried[carried_index_in(view->tag) > 1]);
        if (ACQUIRE(&share->tag) == view->tag)
            return true;
    }
    return false;
}

double sc_shares_combine(sc_combine combine, double one, double other)
{
    return combine == SC_COMBINE_MIN   ? fmin(one, other)
           : combine == SC_COMBINE_MAX ? fmax(one, other)
                                       : one + other;
}
