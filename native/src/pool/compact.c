#include "pool/compact.h"

#include <stdlib.h>

#include "pool/all_names.h"
#include "pool/check.h"
#include "pool/series.h"
#include "pool/tally.h"

/* Adds a record with this key to an index of the new pool, in the state that the original has. */
static sc_status copy_record(const pool_record *original, pool_index index, sc_text key,
                             record_maker maker, pool_record *copy)
{
    TRY(sc_index_find(&index, key, &maker, copy));
    /* A version 1 state holds the line of the record's entry, and has no generation to keep. */
    if (is_version_1_domain(copy->domain))
        copy->header->version_1_removals = original->header->version_1_removals;
    else
        copy->header->record_state = original->header->record_state;
    return SC_OK;
}

/* A series_visitor, whose context is the copy of the entry. */
static sc_status copy_series(const pool_entry *entry, const pool_record *record, void *context)
{
    const pool_entry *new_entry = context;
    if (!is_live(&record->header->record_state))
        return SC_OK;
    void *original;
    pool_record copy;
    TRY(sc_series_read(entry, record, NULL, &original));
    TRY(copy_record(record, sc_series_index(new_entry), record->key,
                    (record_maker){.lines_before = entry->series_lines}, &copy));
    size_t size = entry->series_lines * CACHE_LINE;
    void *series = memcpy((char *)copy.header - size, original, size);
    if (entry->kind->relocate == NULL)
        return SC_OK;
    return entry->kind->relocate(series, &new_entry->plan, &new_entry->pool->pool_memory, original,
                                 &entry->pool->pool_memory);
}

static sc_status copy_cells(const pool_entry *array, pool_entry *copy)
{
    const void *original = sc_entry_existing_cells(array);
    if (original == NULL) /* Nothing has been counted in it. */
        return SC_OK;
    void *cells;
    TRY(sc_impl_entry_cells(copy, &cells));
    memcpy(cells, original, lines_for(array->definition.cell_bytes) * CACHE_LINE);
    return SC_OK;
}

/* Copies a family's tally, which holds its limit. Its measure of space included the removed series,
 * so it is marked as never measured, and the next process to make a series takes a census. */
static sc_status copy_tally(const pool_entry *entry, const pool_entry *copy)
{
    const struct family_tally *original = sc_tally_of(entry, false);
    if (original == NULL)
        return SC_OK;
    struct family_tally *tally = sc_tally_of(copy, true);
    if (tally == NULL)
        return SC_POOL_FULL;
    *tally = (struct family_tally){.limit = original->limit};
    memcpy(tally->counts, original->counts, sizeof tally->counts);
    return SC_OK;
}

static sc_status copy_contents(const pool_entry *entry, pool_entry *copy,
                               const version_1_listing *version_1)
{
    if (entry->kind == NULL)
        return copy_cells(entry, copy);
    TRY(copy_tally(entry, copy));
    return is_version_1_entry(entry)
               ? sc_version_1_visit_series(entry, version_1, copy_series, copy)
               : sc_series_visit(entry, NULL, copy_series, copy);
}

static sc_status copy_version_1_entry(const pool_entry *entry, sc_pool *to,
                                      const version_1_listing *version_1)
{
    pool_record record;
    pool_entry copy;
    TRY(sc_version_1_make_entry(to, &entry->definition, &record));
    TRY(sc_entry_read(to, &record, &copy));
    return copy_contents(entry, &copy, version_1);
}

/* Copies an entry with its series or cells, under the name at `name_line` of the new pool. */
static sc_status copy_entry(const pool_entry *entry, pool_index definitions, uint32_t name_line,
                            uint32_t *line)
{
    size_t size = entry->record.key.size;
    struct definition_key *fixed = malloc(size);
    if (fixed == NULL)
        return SC_SYSTEM_ERROR;
    memcpy(fixed, entry->record.key.bytes, size);
    fixed->name = name_line;
    sc_text key = {(const char *)fixed, size};
    pool_record record;
    record_maker maker = {.tail_bytes = sizeof *entry->state};
    TRY(free_and_return(key, copy_record(&entry->record, definitions, key, maker, &record)));
    *line = record.line;

    /* The tail keeps its number of processors, which may not be this machine's, because that fixes
     * the size of the series. */
    struct definition_state *state = sc_record_tail(definitions.pool, &record, sizeof *state);
    *state = *entry->state;
    state->series = 0;
    pool_entry copy;
    TRY(sc_entry_read(definitions.pool, &record, &copy));
    return copy_contents(entry, &copy, NULL);
}

/* Copies a name's record and its help. The copy has no definition yet. */
static sc_status copy_name_record(const name_view *view, sc_pool *to, uint32_t *line,
                                  struct name_state **state)
{
    pool_record name, help = {.line = NO_LINE};
    TRY(copy_record(&view->record, names_index(to), view->record.key,
                    (record_maker){.tail_bytes = sizeof **state}, &name));
    *line = name.line;
    *state = sc_record_tail(to, &name, sizeof **state);
    pool_index helps = helps_index(to, name.line, *state);
    if (view->state->help != NO_LINE)
        TRY(sc_index_find(&helps, view->help, &(record_maker){.fill = NULL}, &help));
    (*state)->help = help.line;
    (*state)->current = view->current | NO_LINE; /* The change count stays. */
    (*state)->version_1_last_asked = view->state->version_1_last_asked;
    return SC_OK;
}

/* A name_visitor, whose context is the new pool. */
static sc_status copy_name(const name_view *view, const version_1_listing *version_1, void *context)
{
    sc_pool *to = context;
    uint32_t name_line = 0;
    struct name_state *state = NULL;
    if (view->state != NULL) /* A name that has only a version 1 entry may have no record. */
        TRY(copy_name_record(view, to, &name_line, &state));
    /* The view has the newest entry first, and the last to be copied is left as the current one. */
    for (size_t at = view->count; at-- > 0;) {
        const pool_entry *entry = &view->entries[at];
        if (is_version_1_entry(entry)) {
            TRY(copy_version_1_entry(entry, to, version_1));
            continue;
        }
        uint32_t line;
        TRY(copy_entry(entry, definitions_index(to, state), name_line, &line));
        state->current = state->current >> 32 << 32 | line;
    }
    return SC_OK;
}

sc_status sc_impl_pool_copy_live(sc_pool *from, sc_pool *to)
{
    TRY(sc_impl_pool_check(from));
    TRY(sc_names_visit(from, copy_name, to));
    return sc_impl_pool_check(to);
}
