#include "pool/entry.h"

#include <stdlib.h>

#include "base/siphash.h"
#include "base/words.h"
#include "instruments/counter.h"
#include "pool/text.h"
#include "schemes/scheme.h"

/* Definitions */

static sc_status check_definition(const sc_definition *definition)
{
    if (!sc_scheme_is_valid(&definition->scheme))
        return SC_BAD_SCHEME;
    if (!sc_text_is_valid(definition->name, SC_MAX_NAME) ||
        !sc_text_is_valid(definition->help, SC_MAX_TEXT))
        return SC_BAD_TEXT;
    if (definition->arity > (definition->kind == SC_ENTRY_COUNTER ? 0 : SC_MAX_LABELS))
        return SC_BAD_LABEL_NAMES;
    if (definition->kind == SC_ENTRY_ARRAY)
        return definition->detail.size == definition->arity * sizeof(uint64_t) ? SC_OK
                                                                               : SC_BAD_TEXT;
    if ((definition->kind != SC_ENTRY_COUNTER && definition->kind != SC_ENTRY_FAMILY) ||
        definition->cell_bytes != 0 ||
        !sc_text_list_is_valid(definition->detail, definition->arity, SC_MAX_NAME))
        return SC_BAD_TEXT;
    return sc_text_list_repeats(definition->detail) ? SC_BAD_LABEL_NAMES : SC_OK;
}

static bool same_layout(const sc_definition *one, const sc_definition *other)
{
    return one->kind == other->kind && same_text(one->detail, other->detail) &&
           one->cell_bytes == other->cell_bytes;
}

/* Records */

static uint64_t body_offset(sc_text name)
{
    return sizeof(struct record_header) + (name.size + 7) / 8 * 8;
}

static uint64_t checksum_of(const pool_record *record, const char *body, uint64_t text_size)
{
    size_t skipped = offsetof(struct entry_body, scheme);
    return sc_impl_siphash(record->key.hash, 0, body + skipped,
                           sizeof(struct entry_body) - skipped + text_size);
}

/* NULL if the array has no cells yet, or they are not where they could be. */
static uint64_t *cells_of(sc_pool *pool, const pool_record *record, uint64_t cell_bytes)
{
    uint64_t end = ACQUIRE(&record->header->cells_end), lines = lines_for(cell_bytes);
    return end > lines && end - lines > record->line ? sc_pool_at(pool, end - lines, lines * LINE)
                                                     : NULL;
}

sc_status sc_entry_read(sc_pool *pool, const pool_record *record, sc_definition *definition)
{
    struct entry_body body;
    uint64_t offset = body_offset(record->key.text);
    if (record->key.parent != 0 || sc_pool_at(pool, record->line, offset + sizeof body) == NULL)
        return SC_POOL_DAMAGED;
    const char *stored = (const char *)record->header + offset, *text = stored + sizeof body;
    memcpy(&body, stored, sizeof body);
    uint64_t text_size = (uint64_t)body.detail_size + body.help_size;
    if (body.detail_size > SC_MAX_LABELS * (SC_MAX_NAME + 1) || body.help_size > SC_MAX_TEXT ||
        sc_pool_at(pool, record->line, offset + sizeof body + text_size) == NULL ||
        body.checksum != checksum_of(record, stored, text_size))
        return SC_POOL_DAMAGED;

    *definition = (sc_definition){.kind = body.kind,
                                  .arity = body.arity,
                                  .name = record->key.text,
                                  .detail = {text, body.detail_size},
                                  .help = {text + body.detail_size, body.help_size},
                                  .scheme = body.scheme,
                                  .cell_bytes = body.cell_bytes};
    bool cells_sound = ACQUIRE(&record->header->cells_end) == 0 ||
                       (body.kind == SC_ENTRY_ARRAY && cells_of(pool, record, body.cell_bytes));
    return cells_sound && check_definition(definition) == SC_OK ? SC_OK : SC_POOL_DAMAGED;
}

static char *append(char *end, sc_text text)
{
    return text.size > 0 ? mempcpy(end, text.bytes, text.size) : end;
}

static sc_status make_entry(sc_pool *pool, pool_key key, const void *context, pool_record *record)
{
    const sc_definition *wanted = context;
    uint64_t offset = body_offset(key.text), text_size = wanted->detail.size + wanted->help.size;
    uint64_t size = offset + sizeof(struct entry_body) + text_size;
    /* An array that cannot fit must not take its name. */
    TRY(sc_pool_make_room(pool, lines_for(size) + lines_for(wanted->cell_bytes)));
    TRY(sc_index_start_record(pool, key, 0, size - sizeof *record->header, record));

    struct entry_body *body = (void *)((char *)record->header + offset);
    *body = (struct entry_body){.scheme = wanted->scheme,
                                .kind = wanted->kind,
                                .arity = wanted->arity,
                                .detail_size = (uint32_t)wanted->detail.size,
                                .help_size = (uint32_t)wanted->help.size,
                                .cell_bytes = wanted->cell_bytes};
    append(append((char *)(body + 1), wanted->detail), wanted->help);
    body->checksum = checksum_of(record, (const char *)body, text_size);
    return SC_OK;
}

static bool entry_is_alike(sc_pool *pool, const pool_record *record, const void *context)
{
    const sc_definition *wanted = context;
    sc_definition had;
    return sc_entry_read(pool, record, &had) == SC_OK && same_layout(&had, wanted) &&
           sc_scheme_equal(&had.scheme, &wanted->scheme) && same_text(had.help, wanted->help);
}

static bool entry_is_clear(sc_pool *pool, const pool_record *record, const void *context)
{
    const sc_definition *definition = context;
    const uint64_t *cells = cells_of(pool, record, definition->cell_bytes);
    for (uint64_t index = 0; cells != NULL && index * sizeof *cells < definition->cell_bytes;
         index++)
        if (LOAD(&cells[index]) != 0)
            return false;
    return sc_series_all_removed(
        &(sc_family){.pool = pool, .record = *record, .definition = *definition});
}

static sc_status clear_entry(sc_pool *pool, const pool_record *record, const void *context)
{
    const sc_definition *definition = context;
    uint64_t *cells = cells_of(pool, record, definition->cell_bytes);
    for (uint64_t index = 0; cells != NULL && index * sizeof *cells < definition->cell_bytes;
         index++)
        STORE(&cells[index], 0);
    return sc_series_remove_all(
        &(sc_family){.pool = pool, .record = *record, .definition = *definition});
}

/* Handles */

static sc_status handle_on(sc_pool *pool, const pool_record *record, sc_family **entry)
{
    sc_family handle = {.pool = pool, .record = *record};
    TRY(sc_entry_read(pool, record, &handle.definition));
    sc_counter_init(&handle.unseen, &handle.definition.scheme);
    sc_family *made = aligned_alloc(LINE, sizeof *made);
    if (made == NULL)
        return SC_SYSTEM_ERROR;
    *made = handle;
    *entry = made;
    return SC_OK;
}

void sc_family_free(sc_family *family)
{
    free(family);
}

sc_status sc_impl_entry_open(sc_pool *pool, const sc_definition *wanted, sc_family **entry)
{
    static const record_maker maker = {entry_is_alike, entry_is_clear, clear_entry, make_entry};
    bool any_scheme = wanted->scheme.kind == 0;
    sc_definition complete = *wanted, found;
    if (any_scheme)
        complete.scheme = sc_scheme_default();
    TRY(check_definition(&complete));
    TRY(sc_pool_recheck(pool));

    pool_record record;
    TRY(sc_index_find(pool, sc_index_key(pool, 0, wanted->name), &maker, &complete, &record));
    TRY(sc_entry_read(pool, &record, &found));
    if (!same_layout(&found, wanted) ||
        !(any_scheme || sc_scheme_equal(&found.scheme, &wanted->scheme)))
        return SC_POOL_MISMATCH;
    return handle_on(pool, &record, entry);
}

sc_status sc_impl_entry_named(sc_pool *pool, sc_text name, sc_family **entry)
{
    pool_record record;
    TRY(sc_pool_recheck(pool));
    TRY(sc_index_find(pool, sc_index_key(pool, 0, name), NULL, NULL, &record));
    return handle_on(pool, &record, entry);
}

sc_status sc_impl_entry_at(sc_pool *pool, uint32_t line, sc_family **entry)
{
    pool_record record;
    TRY(sc_pool_recheck(pool));
    TRY(sc_index_record_at(pool, line, &record));
    return handle_on(pool, &record, entry);
}

uint32_t sc_impl_entry_line(const sc_family *entry)
{
    return entry->record.line;
}

const sc_definition *sc_impl_entry_definition(const sc_family *entry)
{
    return &entry->definition;
}

sc_status sc_impl_entry_cells(sc_family *entry, void **cells)
{
    uint64_t cell_bytes = entry->definition.cell_bytes;
    if (entry->definition.kind != SC_ENTRY_ARRAY)
        return SC_POOL_MISMATCH;
    if (ACQUIRE(&entry->record.header->cells_end) == 0) {
        if (entry->pool->readonly)
            return SC_POOL_READONLY;
        TRY(sc_pool_reserve_cells(entry->pool, lines_for(cell_bytes), entry->record.line));
    }
    *cells = cells_of(entry->pool, &entry->record, cell_bytes);
    return *cells != NULL ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_impl_entry_remove(sc_family *entry)
{
    if (entry->pool->readonly)
        return SC_POOL_READONLY;
    if (!sc_record_begin_removal(entry->record.header))
        return SC_POOL_NOT_FOUND;
    TRY(clear_entry(entry->pool, &entry->record, &entry->definition));
    sc_record_end_removal(entry->record.header);
    return SC_OK;
}
