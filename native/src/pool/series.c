#include "pool/series.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/index_cache.h"
#include "pool/key_counters.h"
#include "pool/tally.h"
#include "pool/text.h"
#include "pool/version_1/listing.h"

pool_index sc_series_index(const pool_entry *entry)
{
    if (is_version_1_entry(entry))
        return version_1_index(entry->pool, entry->record.line);
    return index_at(entry->pool, &entry->state->series, SERIES_DOMAIN + entry->record.line);
}

static void *memory_of(const pool_entry *entry, const pool_record *record)
{
    return (char *)record->header - entry->series_lines * CACHE_LINE;
}

sc_status sc_series_read(const pool_entry *entry, const pool_record *record,
                         struct line_checker *checker, void **series)
{
    if (entry->kind == NULL || record->domain != sc_series_index(entry).domain ||
        record->line < FIRST_RECORD_LINE + entry->series_lines ||
        !sc_text_list_is_valid(record->key, entry->definition.arity, SC_MAX_TEXT) ||
        !entry->kind->is_valid(memory_of(entry, record), &entry->plan, &entry->pool->pool_memory,
                               checker))
        return SC_POOL_DAMAGED;
    *series = memory_of(entry, record);
    return SC_OK;
}

/* Finding */

sc_status sc_series_placeholder(pool_entry *entry, void **series)
{
    char *found = ACQUIRE(&entry->placeholder);
    if (found == NULL) {
        /* A series may find its parameters by their offset from itself, so the placeholder gets a
         * copy of them in the same allocation. */
        struct series_plan plan = entry->plan;
        size_t size = entry->series_lines * CACHE_LINE;
        char *made = aligned_alloc(CACHE_LINE, size + lines_for(plan.parameter_size) * CACHE_LINE);
        if (made == NULL)
            return SC_SYSTEM_ERROR;
        memset(made, 0, size);
        if (plan.parameter_size > 0)
            plan.parameters = memcpy(made + size, plan.parameters, plan.parameter_size);
        entry->kind->make(made, &plan);
        if (PUBLISH(&entry->placeholder, &found, made))
            found = made;
        else
            free(made);
    }
    *series = found;
    return SC_OK;
}

uint32_t sc_series_lines(const pool_entry *entry, sc_text values)
{
    return (uint32_t)(entry->series_lines + lines_for(sizeof(struct record_header) + values.size));
}

typedef struct series_to_make {
    const pool_entry *entry;
    uint32_t *line; /* is set to the line of the record that was filled */
} series_to_make;

static void fill_series(const pool_record *record, void *tail, const void *context)
{
    (void)tail;
    const series_to_make *wanted = context;
    wanted->entry->kind->make(memory_of(wanted->entry, record), &wanted->entry->plan);
    *wanted->line = record->line;
}

typedef struct found_series {
    const pool_entry *entry;
    void *memory;
} found_series;

static sc_status clear_series(void *context, const struct clearing *clearing)
{
    const found_series *found = context;
    const pool_entry *entry = found->entry;
    entry->kind->clear(found->memory, &entry->plan, &entry->pool->pool_memory, clearing);
    return SC_OK;
}

sc_status sc_series_check_request(const pool_entry *entry, sc_text values)
{
    if (entry->kind == NULL)
        return SC_POOL_MISMATCH;
    if (!sc_text_list_is_valid(values, entry->definition.arity, SC_MAX_TEXT))
        return SC_BAD_TEXT;
    TRY(sc_pool_recheck(entry->pool));
    return is_live(&entry->record.header->record_state) ? SC_OK : SC_POOL_NOT_FOUND;
}

/* Does the work of sc_series_open_checked. `made_line` is set if this call allocated a record, and
 * `made_live` says whether it was this call that published or revived the series. */
static sc_status make_live(const pool_entry *entry, sc_text values, void **series,
                           uint32_t *made_line, bool *made_live)
{
    pool_index index = sc_series_index(entry);
    record_maker maker = {.lines_before = entry->series_lines,
                          .fill = fill_series,
                          .context = &(series_to_make){entry, made_line}};
    found_series found = {.entry = entry};
    sc_status status;
    do { /* This repeats if another process changes the record state first. */
        pool_record record;
        TRY(sc_index_find(&index, values, &maker, &record));
        TRY(sc_series_read(entry, &record, NULL, &found.memory));
        uint64_t *record_state = &record.header->record_state, seen = ACQUIRE(record_state);
        if (entry->pool->readonly && !is_live(&seen))
            return SC_POOL_READONLY;
        status = sc_record_state_revive_from(record_state, seen, clear_series, &found);
        *made_live = record.line == *made_line || !is_live(&seen);
    } while (status == SC_POOL_NOT_FOUND);
    if (status == SC_OK)
        *series = found.memory;
    return status;
}

sc_status sc_series_open_checked(const pool_entry *entry, sc_text values, void **series)
{
    struct family_tally *tally = sc_tally_of(entry, false);
    enum series_class which = tally != NULL ? sc_series_class(values) : ORDINARY_SERIES;
    uint64_t before = tally != NULL ? ACQUIRE(&tally->counts[which]) : 0;
    uint32_t made_line = 0;
    bool made_live;
    TRY(make_live(entry, values, series, &made_line, &made_live));
    if (tally != NULL && made_live)
        sc_tally_add(&tally->counts[which], before);
    if (tally != NULL && made_line != 0)
        ORDERED_ADD(&tally->lines[which], sc_series_lines(entry, values));
    return SC_OK;
}

sc_status sc_impl_series_open(sc_family *entry, sc_text values, void **series)
{
    sc_status status = sc_series_check_request(entry, values);
    if (status == SC_POOL_NOT_FOUND)
        return sc_series_placeholder(entry, series);
    return status == SC_OK ? sc_series_open_checked(entry, values, series) : status;
}

sc_status sc_series_record(const pool_entry *entry, sc_text values, pool_record *record)
{
    pool_index index = sc_series_index(entry);
    return sc_index_find(&index, values, NULL, record);
}

sc_status sc_impl_series_find(sc_family *entry, sc_text values, void **series)
{
    TRY(sc_series_check_request(entry, values));
    pool_index index = sc_series_index(entry);
    pool_record record;
    TRY(sc_index_find(&index, values, NULL, &record));
    return is_live(&record.header->record_state) ? sc_series_read(entry, &record, NULL, series)
                                                 : SC_POOL_NOT_FOUND;
}

sc_status sc_impl_series_key(const sc_family *entry, const sc_text *values, size_t count,
                             sc_text *list)
{
    return count == entry->definition.arity ? sc_text_join(values, count, list)
                                            : SC_BAD_LABEL_NAMES;
}

sc_status sc_impl_series_of(sc_family *entry, const sc_text *values, size_t count, void **series)
{
    sc_text list;
    TRY(sc_impl_series_key(entry, values, count, &list));
    return free_and_return(list, sc_impl_series_open(entry, list, series));
}

/* Returns the header of the series' record, or NULL for the placeholder, which has none. */
static const struct record_header *header_of(const pool_entry *entry, const void *series)
{
    return series != LOAD(&entry->placeholder)
               ? (const void *)((const char *)series + entry->series_lines * CACHE_LINE)
               : NULL;
}

const uint64_t *sc_impl_series_record_state(const sc_family *entry, const void *series)
{
    const struct record_header *header = header_of(entry, series);
    return header != NULL ? &header->record_state : NULL;
}

uint32_t sc_impl_series_line(const sc_family *entry, const void *series)
{
    const struct record_header *header = header_of(entry, series);
    return header != NULL
               ? (uint32_t)(((uintptr_t)header - (uintptr_t)entry->pool->header) / CACHE_LINE)
               : 0;
}

sc_status sc_impl_series_at(sc_family *entry, uint32_t line, void **series)
{
    if (entry->kind == NULL)
        return SC_POOL_MISMATCH;
    if (line == 0)
        return sc_series_placeholder(entry, series);
    pool_record record;
    TRY(sc_record_at(entry->pool, sc_series_index(entry).domain, line, &record));
    return sc_series_read(entry, &record, NULL, series);
}

/* Visiting */

sc_status sc_series_visit(const pool_entry *entry, struct line_checker *checker,
                          series_visitor visit, void *context)
{
    if (is_version_1_entry(entry))
        return sc_version_1_visit_series(entry, NULL, visit, context);
    listing list;
    sc_status status = sc_listing_of(sc_series_index(entry), checker, &list);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK)
            status = visit(entry, &record, context);
    }
    sc_listing_free(&list);
    return status;
}

static sc_status visit_cached(const pool_entry *entry, const index_cache *cache,
                              series_visitor visit, void *context)
{
    for (size_t at = 0; (at = sc_index_cache_skip_removed(cache, at)) < cache->records.count;
         at++) {
        pool_record record;
        TRY(sc_record_at(entry->pool, cache->index.domain,
                         (uint32_t)(cache->records.items[at] >> 32), &record));
        TRY(visit(entry, &record, context));
    }
    return SC_OK;
}

typedef struct counted_visit {
    series_visitor visit;
    void *context;
    size_t removed;
} counted_visit;

static sc_status visit_unless_removed(const pool_entry *entry, const pool_record *record,
                                      void *context)
{
    counted_visit *counted = context;
    if (is_live(&record->header->record_state))
        return counted->visit(entry, record, counted->context);
    counted->removed++;
    return SC_OK;
}

sc_status sc_series_visit_live(const pool_entry *entry, series_visitor visit, void *context)
{
    enum { REMOVED_WORTH_A_CACHE = 256 };
    pool_index index = sc_series_index(entry);
    counted_visit counted = {visit, context, 0};
    index_cache *cache = sc_index_cache_take(&index);
    if (cache != NULL) {
        sc_status status = visit_cached(entry, cache, visit_unless_removed, &counted);
        sc_index_cache_release(cache);
        return status;
    }
    TRY(sc_series_visit(entry, NULL, visit_unless_removed, &counted));
    if (counted.removed >= REMOVED_WORTH_A_CACHE && !is_version_1_entry(entry))
        sc_index_cache_start(&index);
    return SC_OK;
}

/* Removing */

/* Removes and clears one series. `parent` is the clearing of its entry, or NULL if only the series
 * is being removed. Returns SC_POOL_NOT_FOUND if the series was not live, or that clearing is
 * over. */
static sc_status remove_series(const pool_entry *entry, const pool_record *record,
                               const struct clearing *parent)
{
    found_series found = {.entry = entry};
    struct clearing clearing;
    TRY(sc_series_read(entry, record, NULL, &found.memory));
    if (!sc_record_state_remove(&record->header->record_state, parent, &clearing))
        return SC_POOL_NOT_FOUND;
    struct family_tally *tally = sc_tally_of(entry, false);
    if (tally != NULL)
        sc_tally_subtract(&tally->counts[sc_series_class(record->key)]);
    if (is_version_1_entry(entry))
        ORDERED_ADD(&record->header->version_1_removals, 1);
    return clear_series(&found, &clearing);
}

sc_status sc_impl_series_remove(sc_family *entry, sc_text values)
{
    if (entry->pool->readonly)
        return SC_POOL_READONLY;
    TRY(sc_series_check_request(entry, values));
    pool_index index = sc_series_index(entry);
    pool_record record;
    TRY(sc_index_find(&index, values, NULL, &record));
    return remove_series(entry, &record, NULL);
}

sc_status sc_family_remove(sc_family *family, const sc_text *values, size_t value_count)
{
    sc_text list;
    TRY(sc_impl_series_key(family, values, value_count, &list));
    return free_and_return(list, sc_impl_series_remove(family, list));
}

/* A series_visitor, whose context points to the `parent` for remove_series. */
static sc_status remove_if_live(const pool_entry *entry, const pool_record *record, void *context)
{
    const struct clearing *const *parent = context;
    return is_live(&record->header->record_state)
               ? unless_not_found(remove_series(entry, record, *parent))
               : SC_OK;
}

sc_status sc_family_clear(sc_family *family)
{
    if (family->pool->readonly)
        return SC_POOL_READONLY;
    TRY(sc_pool_recheck(family->pool));
    return sc_series_visit(family, NULL, remove_if_live, &(const struct clearing *){NULL});
}

/* Zeroes an array's cells, a word at a time. Cells have no space for a generation, so this is the
 * one clearing that can take effect late. A process that stalls just before a compare-and-swap can
 * zero that one word after the array is revived, if the word has come to hold the same value
 * again. */
static void clear_cells(const pool_entry *entry, const struct clearing *clearing)
{
    uint64_t *cells = sc_entry_existing_cells(entry);
    for (uint64_t at = 0; cells != NULL && at * sizeof *cells < entry->definition.cell_bytes; at++)
        for (uint64_t seen = ACQUIRE(&cells[at]); seen != 0;) {
            if (!is_still_clearing(clearing))
                return;
            if (PUBLISH(&cells[at], &seen, 0))
                break;
        }
}

sc_status sc_series_clear_entry(void *entry, const struct clearing *clearing)
{
    if (((const pool_entry *)entry)->kind != NULL)
        return sc_series_visit(entry, NULL, remove_if_live, &clearing);
    if (((const pool_entry *)entry)->definition.kind == SC_ENTRY_KEYS)
        return sc_entry_clear_keys(entry, clearing);
    clear_cells(entry, clearing);
    return SC_OK;
}
