#include "pool/version_1/define.h"

#include "base/words.h"
#include "pool/series.h"
#include "pool/version_1/entry.h"

/* Returns the view's version 1 entry, of which there is at most one, or NULL. */
static pool_entry *entry_in(const name_view *view)
{
    for (size_t at = 0; at < view->count; at++)
        if (is_version_1_entry(&view->entries[at]))
            return &view->entries[at];
    return NULL;
}

bool sc_version_1_should_define(const sc_pool *pool, const name_view *view,
                                const sc_definition *wanted)
{
    return is_version_1_file(pool) && sc_version_1_can_store(wanted) && entry_in(view) == NULL;
}

/* Marks the record as dead, unless it is live, so that another can replace it in the index. */
static void mark_dead(uint64_t *record_state)
{
    uint64_t seen = ACQUIRE(record_state), dead = version_1_domain_of(seen) << 32 | VERSION_1_DEAD;
    if (!is_live(&seen))
        PUBLISH(record_state, &seen, dead);
}

sc_status sc_version_1_define(sc_pool *pool, const sc_definition *wanted)
{
    pool_record record;
    pool_entry entry;
    TRY(sc_version_1_make_entry(pool, wanted, &record));
    TRY(sc_entry_read(pool, &record, &entry));
    uint64_t *record_state = &record.header->record_state;
    if (sc_request_matches(&(sc_request){.definition = *wanted}, &entry.definition))
        return unless_not_found(
            sc_record_state_revive(record_state, sc_series_clear_entry, &entry));
    mark_dead(record_state);
    return SC_OK;
}

sc_status sc_version_1_remove_entry(name_view *view)
{
    pool_entry *entry = entry_in(view);
    struct clearing clearing;
    if (entry == NULL ||
        !sc_record_state_remove(&entry->record.header->record_state, NULL, &clearing))
        return SC_OK;
    return sc_series_clear_entry(entry, &clearing);
}
