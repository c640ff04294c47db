#include "instruments/gauge/gauge_withdrawal.h"

#include "instruments/gauge/gauge.h"

sc_status sc_impl_gauge_has_outlived(const sc_gauge *gauge, uint64_t lease, bool *outlived)
{
    struct sc_pool_memory *pool_memory = gauge_pool_memory(gauge);
    uint64_t own_lease, token = 0;
    sc_status status = pool_memory->join(pool_memory, &own_lease);
    if (status == SC_OK)
        status = pool_memory->token_at(pool_memory, process_slot_of(lease), &token);
    *outlived = status == SC_OK && token != token_of(lease);
    return status;
}

bool sc_impl_gauge_withdraw(sc_gauge *gauge, uint64_t lease, double value)
{
    struct gauge_share *share =
        find_share_fast(gauge, gauge_pool_memory(gauge), process_slot_of(lease));
    struct share_view old;
    if (share == NULL || !sc_share_view(share, &old) || token_of(old.tag) != token_of(lease) ||
        !has_short_generation(old.tag, short_generation_of(gauge)))
        return false;
    if (gauge->mode.combine == SC_COMBINE_EACH)
        return compare_and_swap_pair(&share->value, old.value, old.tag, 0, 0);
    return !(old.tag & UNWRITTEN) &&
           compare_and_swap_pair(&share->value, bits_of(value), old.tag, 0, old.tag | UNWRITTEN);
}

struct sweep_visit {
    struct sc_pool_memory *pool_memory;
    struct share_sweep *sweep;
};

static sc_status end_if_earlier(void *context, struct gauge_share *share, uint32_t slot)
{
    struct sweep_visit *visit = context;
    struct share_view old;
    if (!sc_share_view(share, &old) || old.tag == 0 ||
        LOAD(&share->sequence) >= visit->sweep->before)
        return SC_OK;
    uint64_t *known = &visit->sweep->tokens[slot], token;
    if (*known == 0) {
        sc_status status = visit->pool_memory->token_at(visit->pool_memory, slot, &token);
        if (status != SC_OK)
            return status;
        *known = token + 1;
    }
    if (*known - 1 == token_of(old.tag))
        visit->sweep->found_living = true;
    else
        compare_and_swap_pair(&share->value, old.value, old.tag, 0, 0);
    return SC_OK;
}

sc_status sc_gauge_sweep(sc_gauge *gauge, struct sc_pool_memory *pool_memory,
                         struct share_sweep *sweep)
{
    struct sweep_visit visit = {pool_memory, sweep};
    return sc_shares_walk(gauge, &(struct share_walk){pool_memory, NULL, end_if_earlier, &visit});
}
