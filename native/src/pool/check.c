/* Beyond each record's own checks, no two things may share a line: counting in one would overwrite
 * the other. */
#include "pool/check.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/text.h"

typedef struct inspection {
    struct line_checker checker;
    sc_pool *pool;
    uint32_t allocation_pointer,
        last_array;  /* as they were at the start; later lines go unchecked */
    uint64_t *taken; /* a bit for each line */
    uint64_t version_2_records;
    uint32_t name; /* the line of the one that is being checked */
} inspection;

static sc_status take_lines(struct line_checker *checker, uint64_t first, uint64_t count)
{
    inspection *state = (inspection *)checker;
    uint64_t end =
        first + count < state->allocation_pointer ? first + count : state->allocation_pointer;
    for (uint64_t line = first; line < end; line = line / 64 * 64 + 64) {
        uint64_t bits = (end - line < 64 ? (UINT64_C(1) << (end - line)) - 1 : UINT64_MAX)
                        << line % 64;
        if (state->taken[line / 64] & bits)
            return SC_POOL_DAMAGED;
        state->taken[line / 64] |= bits;
    }
    return SC_OK;
}

static sc_status take_record(inspection *state, const pool_record *record, uint64_t lines_before,
                             uint64_t tail_bytes)
{
    state->version_2_records += !is_version_1_domain(record->domain);
    uint64_t size = sizeof *record->header + (record->key.size + 7) / 8 * 8 + tail_bytes;
    return take_lines(&state->checker, record->line - lines_before, lines_before + lines_for(size));
}

static sc_status inspect_series(const pool_entry *entry, const pool_record *record, void *context)
{
    inspection *state = context;
    void *series;
    TRY(sc_series_read(entry, record, &state->checker, &series));
    return take_record(state, record, entry->series_lines, 0);
}

static sc_status take_entry(inspection *state, const pool_entry *entry)
{
    uint32_t line = entry->record.line, cells_end = ACQUIRE(&entry->record.header->cells_end);
    uint64_t cell_lines = lines_for(entry->definition.cell_bytes);
    if (cells_end != 0 && line != state->last_array)
        TRY(take_lines(&state->checker, cells_end - cell_lines, cell_lines));
    return take_lines(&state->checker, line, sc_entry_end(entry) - line);
}

/* The array that the allocation pointer names has the cells before it, though it may not know that
 * yet. */
static sc_status inspect_last_array(inspection *state)
{
    pool_entry array;
    if (state->last_array == 0)
        return SC_OK;
    TRY(sc_entry_at(state->pool, state->last_array, &array));
    uint64_t lines = lines_for(array.definition.cell_bytes);
    uint32_t cells_end = ACQUIRE(&array.record.header->cells_end);
    if (array.kind != NULL || state->last_array + lines >= state->allocation_pointer ||
        (cells_end != 0 && cells_end != state->allocation_pointer))
        return SC_POOL_DAMAGED;
    return take_lines(&state->checker, state->allocation_pointer - lines, lines);
}

/* By domain, since a dead entry leaves the index and its series do not. */
static sc_status inspect_version_1(inspection *state, const version_1_listing *list)
{
    if (list->count > 0 && state->pool->identity.version > 1)
        return SC_POOL_DAMAGED;
    for (size_t at = 0; at < list->count;) {
        uint32_t domain = (uint32_t)(list->items[at] >> 32);
        pool_entry entry;
        TRY(sc_entry_at(state->pool, domain != 0 ? domain : (uint32_t)list->items[at], &entry));
        if (entry.state != NULL)
            return SC_POOL_DAMAGED;
        TRY(domain == 0 ? take_entry(state, &entry)
                        : sc_series_visit(&entry, list, NULL, inspect_series, state));
        at += domain == 0 ? 1 : sc_version_1_part(*list, domain).count;
    }
    return SC_OK;
}

/* `wanted` is a line that the index must hold, or NO_LINE. */
static sc_status inspect_index(inspection *state, pool_index index, uint32_t wanted,
                               sc_status (*inspect)(inspection *, const pool_record *))
{
    listing list;
    sc_status status = sc_listing_of(index, &state->checker, &list);
    if (status == SC_OK && wanted != NO_LINE && !sc_listing_holds(&list, wanted))
        status = SC_POOL_DAMAGED;
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK)
            status = inspect(state, &record);
    }
    sc_listing_free(&list);
    return status;
}

static sc_status inspect_help(inspection *state, const pool_record *record)
{
    return sc_text_is_valid(record->key, SC_MAX_TEXT) ? take_record(state, record, 0, 0)
                                                      : SC_POOL_DAMAGED;
}

static sc_status inspect_definition(inspection *state, const pool_record *record)
{
    pool_entry entry;
    TRY(sc_entry_read(state->pool, record, &entry));
    if (sc_entry_name_line(&entry) != state->name)
        return SC_POOL_DAMAGED;
    state->version_2_records++;
    TRY(take_entry(state, &entry));
    return sc_series_visit(&entry, NULL, &state->checker, inspect_series, state);
}

static sc_status inspect_name(inspection *state, const pool_record *record)
{
    struct name_state *name = sc_record_tail(state->pool, record, sizeof *name);
    if (name == NULL || !sc_text_is_valid(record->key, SC_MAX_NAME))
        return SC_POOL_DAMAGED;
    state->name = record->line;
    TRY(take_record(state, record, 0, sizeof *name));
    TRY(inspect_index(state, helps_index(state->pool, record->line, name), ACQUIRE(&name->help),
                      inspect_help));
    return inspect_index(state, definitions_index(state->pool, name),
                         (uint32_t)ACQUIRE(&name->current), inspect_definition);
}

static sc_status inspect(inspection *state)
{
    sc_pool *pool = state->pool;
    TRY(inspect_last_array(state));

    version_1_listing list;
    sc_status status = sc_version_1_listing(pool, &state->checker, &list);
    if (status == SC_OK)
        status = inspect_version_1(state, &list);
    free_keeping_errno(list.items);
    TRY(status);

    uint64_t published = ACQUIRE(&pool->header->published_since);
    TRY(inspect_index(state, names_index(pool), NO_LINE, inspect_name));
    return state->version_2_records >= published ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_impl_pool_check(sc_pool *pool)
{
    uint64_t allocation_pointer = ACQUIRE(&pool->header->allocation_pointer);
    inspection state = {.checker = {take_lines},
                        .pool = pool,
                        .allocation_pointer = (uint32_t)allocation_pointer,
                        .last_array = (uint32_t)(allocation_pointer >> 32),
                        .taken = calloc((uint32_t)allocation_pointer / 64 + 1, sizeof(uint64_t))};
    sc_status status = state.taken != NULL ? inspect(&state) : SC_SYSTEM_ERROR;
    free_keeping_errno(state.taken);
    return status != SC_OK || pool->readonly ? status : sc_pool_fill_holes(pool);
}
