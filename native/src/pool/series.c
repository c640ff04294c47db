/* The series of a family, and the one series of a lone counter. */
#include "base/words.h"
#include "instruments/counter.h"
#include "pool/entry.h"
#include "pool/text.h"

/* NULL if a damaged record has no room for a counter before it. */
static sc_counter *counter_of(const pool_record *record)
{
    return record->line >= FIRST_LINE + COUNTER_LINES ? (sc_counter *)(void *)record->header - 1
                                                      : NULL;
}

sc_status sc_series_read(const pool_record *record, const sc_definition *definition,
                         sc_counter **counter)
{
    sc_counter *stored = counter_of(record);
    if (stored == NULL || definition->kind == SC_ENTRY_ARRAY ||
        !sc_counter_is_sound(stored, &definition->scheme) ||
        !sc_text_list_is_valid(record->key.text, definition->arity, SC_MAX_TEXT))
        return SC_POOL_DAMAGED;
    *counter = stored;
    return SC_OK;
}

static sc_status make_series(sc_pool *pool, pool_key key, const void *scheme, pool_record *record)
{
    TRY(sc_index_start_record(pool, key, COUNTER_LINES, key.text.size, record));
    sc_counter_init(counter_of(record), scheme);
    return SC_OK;
}

/* A reset or a doubt that a killed process left under way never ends, and clearing keeps it. */
static bool is_at_rest(const sc_counter *counter)
{
    return LOAD(&counter->resets) == 0 && (uint16_t)LOAD(&counter->doubts) == 0;
}

static bool series_is_alike(sc_pool *pool, const pool_record *record, const void *scheme)
{
    (void)pool;
    const sc_counter *counter = counter_of(record);
    return counter != NULL && sc_counter_is_sound(counter, scheme) && is_at_rest(counter);
}

static bool series_is_clear(sc_pool *pool, const pool_record *record, const void *scheme)
{
    (void)pool;
    (void)scheme;
    return sc_counter_is_clear(counter_of(record));
}

static sc_status clear_series(sc_pool *pool, const pool_record *record, const void *scheme)
{
    (void)pool;
    (void)scheme;
    sc_counter_clear(counter_of(record));
    return SC_OK;
}

static sc_status find_series(sc_family *entry, sc_text values, const record_maker *maker,
                             pool_record *record)
{
    const sc_definition *definition = &entry->definition;
    if (definition->kind == SC_ENTRY_ARRAY)
        return SC_POOL_MISMATCH;
    if (!sc_text_list_is_valid(values, definition->arity, SC_MAX_TEXT))
        return SC_BAD_TEXT;
    TRY(sc_pool_recheck(entry->pool));
    if (!sc_record_is_live(entry->record.header))
        return SC_POOL_NOT_FOUND;
    pool_key key = sc_index_key(entry->pool, entry->record.line, values);
    return sc_index_find(entry->pool, key, maker, &definition->scheme, record);
}

sc_status sc_impl_series_open(sc_family *entry, sc_text values, sc_counter **counter)
{
    static const record_maker maker = {series_is_alike, series_is_clear, clear_series, make_series};
    pool_record record;
    sc_status status = find_series(entry, values, &maker, &record);
    if (status == SC_POOL_NOT_FOUND)
        return sc_impl_series_at(entry, 0, counter);
    return status == SC_OK ? sc_series_read(&record, &entry->definition, counter) : status;
}

uint32_t sc_impl_series_line(const sc_family *entry, const sc_counter *counter)
{
    if (counter == &entry->unseen)
        return 0;
    return (uint32_t)(((uintptr_t)(counter + 1) - (uintptr_t)entry->pool->header) / LINE);
}

sc_status sc_impl_series_at(sc_family *entry, uint32_t line, sc_counter **counter)
{
    if (line == 0) {
        *counter = &entry->unseen;
        return SC_OK;
    }
    pool_record record;
    TRY(sc_index_record_at(entry->pool, line, &record));
    if (record.key.parent != entry->record.line)
        return SC_POOL_DAMAGED;
    return sc_series_read(&record, &entry->definition, counter);
}

/* Removing */

static sc_status remove_if_child(sc_pool *pool, const pool_record *record, void *context)
{
    (void)pool;
    const sc_family *entry = context;
    sc_counter *counter;
    if (record->key.parent != entry->record.line)
        return SC_OK;
    TRY(sc_series_read(record, &entry->definition, &counter));
    if (sc_record_begin_removal(record->header)) {
        sc_counter_clear(counter);
        sc_record_end_removal(record->header);
    }
    return SC_OK;
}

sc_status sc_impl_series_remove(sc_family *entry, sc_text values)
{
    if (entry->pool->readonly)
        return SC_POOL_READONLY;
    pool_record record;
    TRY(find_series(entry, values, NULL, &record));
    return remove_if_child(entry->pool, &record, entry);
}

/* Visits every series of an entry, and maybe other records too. */
static sc_status visit_series(sc_family *entry, record_visitor visit)
{
    if (entry->definition.kind == SC_ENTRY_ARRAY)
        return SC_OK;
    if (entry->definition.arity > 0)
        return sc_index_walk(entry->pool, visit, NULL, entry);
    /* With no labels there is one series at most, and no need to look at the whole pool. */
    pool_record record;
    pool_key key = sc_index_key(entry->pool, entry->record.line, sc_text_of(""));
    sc_status status = sc_index_find(entry->pool, key, NULL, NULL, &record);
    if (status == SC_OK)
        return visit(entry->pool, &record, entry);
    return status == SC_POOL_NOT_FOUND ? SC_OK : status;
}

sc_status sc_series_remove_all(sc_family *entry)
{
    return visit_series(entry, remove_if_child);
}

static sc_status stop_at_live_child(sc_pool *pool, const pool_record *record, void *context)
{
    (void)pool;
    const sc_family *entry = context;
    bool found = record->key.parent == entry->record.line && sc_record_is_live(record->header);
    return found ? SC_POOL_MISMATCH : SC_OK;
}

bool sc_series_all_removed(sc_family *entry)
{
    return visit_series(entry, stop_at_live_child) == SC_OK;
}
