#include "pool/series_restart.h"

#include <stdlib.h>

#include "instruments/gauge/gauge_withdrawal.h"
#include "pool/cleanup.h"
#include "pool/series.h"

uint64_t sc_impl_series_generation(const sc_family *entry, const void *series)
{
    const uint64_t *record_state = sc_impl_series_record_state(entry, series);
    uint64_t seen = record_state != NULL ? ACQUIRE(record_state) : 0;
    return is_live(&seen) ? generation_of(seen) : 0;
}

void sc_impl_series_renew(sc_family *entry, void *series)
{
    const uint64_t *record_state = sc_impl_series_record_state(entry, series);
    if (record_state != NULL)
        sc_record_state_renew((uint64_t *)(uintptr_t)record_state);
}

static sc_status sweep_series(const pool_entry *entry, const pool_record *record, void *sweep)
{
    void *gauge;
    if (!is_live(&record->header->record_state))
        return SC_OK;
    TRY(sc_series_read(entry, record, NULL, &gauge));
    return sc_gauge_sweep(gauge, &entry->pool->pool_memory, sweep);
}

sc_status sc_impl_family_end_earlier_shares(sc_family *entry, uint64_t before, bool *found_living)
{
    TRY(sc_pool_recheck(entry->pool));
    struct share_sweep *sweep = calloc(1, sizeof *sweep);
    if (sweep == NULL)
        return SC_SYSTEM_ERROR;
    sweep->before = before;
    sc_status status = sc_series_visit(entry, NULL, sweep_series, sweep);
    *found_living = sweep->found_living;
    free_keeping_errno(sweep);
    return status;
}
