#include "pool/usage.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/census.h"
#include "pool/series.h"
#include "pool/text.h"
#include "pool/version_1/listing.h"

typedef struct survey {
    sc_pool *pool;
    bool with_labels;
    sc_usage_part *parts; /* the last is the one that is being measured */
    size_t part_count, part_capacity;
    uint32_t entry_line;  /* of the entry that the last part is for, or 0 */
    sc_text label_names;  /* of that entry */
    value_lists keys;     /* the label values of each of its series that exists */
    bool name_is_removed; /* of the name whose records are being measured */
    uint32_t shown_help;
} survey;

static sc_usage_part *last_part(const survey *state)
{
    return &state->parts[state->part_count - 1];
}

static void add_bytes(const survey *state, uint64_t bytes, bool removed)
{
    last_part(state)->bytes += bytes;
    last_part(state)->removed_bytes += removed ? bytes : 0;
}

/* Sets the last part's widest label from the keys that have been collected, and uses them up. */
static sc_status find_widest_label(survey *state)
{
    if (state->keys.count == 0)
        return SC_OK;
    widest_label widest;
    TRY(sc_value_lists_widest(state->pool, &state->keys, &widest));
    sc_usage_part *part = last_part(state);
    sc_text names = state->label_names;
    for (uint32_t label = 0; label <= widest.position; label++)
        take_first(&names, &part->widest_label);
    part->widest_label_values = widest.values;
    return SC_OK;
}

/* Entries and their series */

static sc_status begin_part(survey *state, sc_text name)
{
    TRY(find_widest_label(state));
    sc_usage_part *parts =
        grow_if_full(state->parts, state->part_count, &state->part_capacity, sizeof *parts);
    if (parts == NULL)
        return SC_SYSTEM_ERROR;
    state->parts = parts;
    parts[state->part_count++] = (sc_usage_part){.name = name};
    state->entry_line = 0;
    return SC_OK;
}

/* Begins a part for this entry, unless the last part is for it already. */
static sc_status select_entry(survey *state, const pool_entry *entry)
{
    if (state->entry_line == entry->record.line)
        return SC_OK;
    TRY(begin_part(state, entry->definition.name));
    state->entry_line = entry->record.line;
    state->label_names = entry->definition.detail;
    state->keys.arity = entry->definition.arity;
    if (!state->name_is_removed && is_live(&entry->record.header->record_state))
        last_part(state)->live_entry = entry->record.line;
    return SC_OK;
}

static sc_status measure_series(const pool_entry *entry, const pool_record *record, void *context)
{
    survey *state = context;
    TRY(select_entry(state, entry));
    line_counter size = sc_line_counter(sc_series_lines(entry, record->key));
    void *series;
    TRY(sc_series_read(entry, record, &size.checker, &series));
    sc_usage_part *part = last_part(state);
    bool exists = part->live_entry != 0 && is_live(&record->header->record_state);
    part->series += exists;
    part->removed += !exists;
    add_bytes(state, size.lines * CACHE_LINE, !exists);
    return exists && state->with_labels ? sc_value_lists_append(&state->keys, record->key) : SC_OK;
}

/* Measures an entry's record and cells, without its series. */
static sc_status measure_entry(const pool_entry *entry, void *context)
{
    survey *state = context;
    TRY(select_entry(state, entry));
    uint64_t lines = sc_entry_end(entry) - entry->record.line;
    if (entry->kind == NULL && sc_entry_existing_cells(entry) != NULL)
        lines += lines_for(entry->definition.cell_bytes);
    add_bytes(state, lines * CACHE_LINE, last_part(state)->live_entry == 0);
    if (entry->definition.kind == SC_ENTRY_KEYS) { /* its table is its one series */
        last_part(state)->series += last_part(state)->live_entry != 0;
        last_part(state)->removed += last_part(state)->live_entry == 0;
    }
    return SC_OK;
}

/* Names. The nodes of these small indexes are not counted. */

static sc_status measure_definition(const pool_record *record, void *context)
{
    survey *state = context;
    pool_entry entry;
    line_counter nodes = sc_line_counter(0);
    TRY(sc_entry_read(state->pool, record, &entry));
    TRY(measure_entry(&entry, state));
    TRY(sc_series_visit(&entry, &nodes.checker, measure_series, state));
    /* Each series is charged an equal part of its index. */
    sc_usage_part *part = last_part(state);
    part->bytes += nodes.lines * CACHE_LINE;
    if (part->removed > 0)
        part->removed_bytes +=
            nodes.lines * part->removed / (part->series + part->removed) * CACHE_LINE;
    return SC_OK;
}

static sc_status measure_help(const pool_record *record, void *context)
{
    survey *state = context;
    add_bytes(state, record_lines(record, 0) * CACHE_LINE, record->line != state->shown_help);
    return SC_OK;
}

static sc_status measure_name(const pool_record *record, void *context)
{
    survey *state = context;
    struct name_state *name = sc_record_tail(state->pool, record, sizeof *name);
    if (name == NULL)
        return SC_POOL_DAMAGED;
    state->name_is_removed = (uint32_t)ACQUIRE(&name->current) == NO_LINE;
    state->shown_help = ACQUIRE(&name->help);
    TRY(begin_part(state, record->key));
    add_bytes(state, record_lines(record, sizeof *name) * CACHE_LINE,
              state->name_is_removed && state->shown_help == NO_LINE);
    TRY(sc_records_visit(helps_index(state->pool, record->line, name), measure_help, state));
    return sc_records_visit(definitions_index(state->pool, name), measure_definition, state);
}

static sc_status measure_pool(survey *state)
{
    TRY(sc_pool_recheck(state->pool));
    TRY(sc_version_1_visit_all(state->pool, NULL, measure_entry, measure_series, state));
    TRY(sc_records_visit(names_index(state->pool), measure_name, state));
    return find_widest_label(state);
}

sc_status sc_impl_pool_usage(sc_pool *pool, bool with_labels, sc_usage_part **parts, size_t *count)
{
    survey state = {.pool = pool, .with_labels = with_labels};
    sc_status status = measure_pool(&state);
    free_keeping_errno(state.keys.lists);
    if (status != SC_OK) {
        sc_impl_usage_free(state.parts);
        return status;
    }
    *parts = state.parts;
    *count = state.part_count;
    return SC_OK;
}

void sc_impl_usage_free(sc_usage_part *parts)
{
    free_keeping_errno(parts);
}
