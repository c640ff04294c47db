#include "pool/key_counters.h"

#include <stdlib.h>

#include "base/siphash.h"
#include "instruments/keys/key_reading.h"

sc_status sc_entry_key_table(const pool_entry *entry, sc_key_counter *counter)
{
    /* The parameters are in the pool, and may have been overwritten since the entry was checked. */
    sc_key_parameters parameters;
    if (!sc_definition_key_parameters(&entry->definition, &parameters))
        return SC_POOL_DAMAGED;
    void *table = sc_entry_existing_cells(entry);
    if (table == NULL)
        return SC_POOL_NOT_FOUND;
    const uint64_t *pool_key = entry->pool->identity.hash_key;
    *counter =
        sc_key_table_at(table, parameters, sc_impl_siphash(pool_key[0], pool_key[1], "keys 0", 6),
                        sc_impl_siphash(pool_key[0], pool_key[1], "keys 1", 6));
    return SC_OK;
}

sc_status sc_impl_entry_key_counter(const sc_family *entry, sc_key_counter **counter)
{
    sc_key_counter found;
    if (entry->definition.kind != SC_ENTRY_KEYS)
        return SC_POOL_MISMATCH;
    TRY(sc_entry_key_table(entry, &found));
    sc_key_counter *made = malloc(sizeof *made);
    if (made == NULL)
        return SC_SYSTEM_ERROR;
    *made = found;
    *counter = made;
    return SC_OK;
}

sc_status sc_entry_read_keys(const pool_entry *entry, size_t limit, struct reading_sink *sink)
{
    sc_key_counter counter;
    sc_status status = sc_entry_key_table(entry, &counter);
    if (status != SC_OK)
        return unless_not_found(status);
    sc_reading *total = sink->allocate(sink, sizeof *total + sc_key_reading_bytes(&counter, limit));
    if (total == NULL)
        return SC_SYSTEM_ERROR;
    sc_key_reading *reading = sc_key_reading_into(&counter, limit, sink->lifetime, total + 1);
    *total = (sc_reading){
        .value = (double)reading->total, .count = reading->total, .whole = true, .exact = true};
    return sink->add(sink, reading, NULL);
}

sc_status sc_entry_clear_keys(const pool_entry *entry, const struct clearing *clearing)
{
    sc_key_counter counter;
    sc_status status = sc_entry_key_table(entry, &counter);
    if (status == SC_OK)
        sc_key_table_clear(&counter, clearing->generation);
    return unless_not_found(status);
}
