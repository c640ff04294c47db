#include "pool/drop.h"

#include "instruments/keys/key_table.h"
#include "pool/key_counters.h"
#include "pool/series.h"
#include "pool/text.h"

typedef struct selection {
    sc_family *entry;
    sc_text names, values;
    uint64_t *count;
} selection;

static bool has_label(const pool_entry *entry, sc_text key, sc_text name, sc_text value)
{
    sc_text names = entry->definition.detail, own_name, own_value;
    while (take_first(&names, &own_name) && take_first(&key, &own_value))
        if (same_text(own_name, name))
            return same_text(own_value, value);
    return false;
}

static sc_status drop_if_selected(const pool_entry *entry, const pool_record *record, void *context)
{
    const selection *wanted = context;
    if (!is_live(&record->header->record_state))
        return SC_OK;
    sc_text names = wanted->names, values = wanted->values, name, value;
    while (take_first(&names, &name) && take_first(&values, &value))
        if (!has_label(entry, record->key, name, value))
            return SC_OK;
    sc_status status = sc_impl_series_remove(wanted->entry, record->key);
    *wanted->count += status == SC_OK;
    return unless_not_found(status);
}

/* A key counter is its entry's only series, and has no labels. Workers hold on to it, so it is
 * emptied in place. */
static sc_status drop_keys(const pool_entry *entry, sc_text names, uint64_t *count)
{
    sc_key_counter counter;
    if (names.size > 0)
        return SC_OK;
    if (entry->pool->readonly)
        return SC_POOL_READONLY;
    TRY(sc_entry_key_table(entry, &counter));
    sc_key_counter_reset(&counter);
    *count = 1;
    return SC_OK;
}

sc_status sc_impl_series_drop(sc_family *entry, sc_text names, sc_text values, uint64_t *count)
{
    *count = 0;
    TRY(sc_pool_recheck(entry->pool));
    if (entry->definition.kind == SC_ENTRY_KEYS)
        return drop_keys(entry, names, count);
    return sc_series_visit(entry, NULL, drop_if_selected,
                           &(selection){entry, names, values, count});
}
