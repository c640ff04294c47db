#include "pool/entry.h"

#include <stdlib.h>

#include "base/words.h"
#include "instruments/per_cpu.h"
#include "pool/text.h"
#include "pool/version_1/entry.h"

/* Reading */

/* Fills in the entry's state, definition and plan from its record. */
static sc_status read_definition(pool_entry *entry)
{
    struct definition_key key;
    sc_text rest = entry->record.key;
    entry->state = sc_record_tail(entry->pool, &entry->record, sizeof *entry->state);
    if (entry->state == NULL || rest.size < sizeof key)
        return SC_POOL_DAMAGED;
    memcpy(&key, take_bytes(&rest, sizeof key).bytes, sizeof key);
    uint32_t processors = LOAD(&entry->state->processors);
    if (rest.size != (uint64_t)key.parameter_size + key.detail_size + key.client_type_size ||
        processors - 1 >= SC_MAX_PROCESSORS ||
        processors != ~LOAD(&entry->state->processors_inverted))
        return SC_POOL_DAMAGED;
    pool_record name;
    TRY(sc_record_at(entry->pool, NAME_DOMAIN, key.name, &name));

    /* A key counter is stored as an array with parameters: see key_counters.h. */
    if (key.kind == SC_ENTRY_KEYS)
        return SC_POOL_DAMAGED;
    if (key.kind == SC_ENTRY_ARRAY && key.parameter_size > 0)
        key.kind = SC_ENTRY_KEYS;
    entry->definition = (sc_definition){.kind = key.kind,
                                        .arity = key.arity,
                                        .name = name.key,
                                        .parameters = take_bytes(&rest, key.parameter_size),
                                        .scheme = key.scheme,
                                        .cell_bytes = key.cell_bytes};
    entry->definition.detail = take_bytes(&rest, key.detail_size);
    entry->definition.client_type = rest;
    entry->plan = sc_definition_plan(&entry->definition, processors);
    return SC_OK;
}

uint64_t *sc_entry_existing_cells(const pool_entry *entry)
{
    uint64_t end = ACQUIRE(&entry->record.header->cells_end);
    uint64_t lines = lines_for(entry->definition.cell_bytes);
    return end > lines && end - lines > entry->record.line
               ? sc_pool_at(entry->pool, end - lines, lines * CACHE_LINE)
               : NULL;
}

sc_status sc_entry_read(sc_pool *pool, const pool_record *record, pool_entry *entry)
{
    *entry = (pool_entry){.pool = pool, .record = *record};
    if (record->domain == DEFINITION_DOMAIN)
        TRY(read_definition(entry));
    else if (record->domain == VERSION_1_ENTRY_DOMAIN)
        TRY(sc_version_1_read_entry(pool, record, &entry->definition, &entry->plan));
    else
        return SC_POOL_DAMAGED;
    if (sc_definition_check(&entry->definition, &entry->plan) != SC_OK)
        return SC_POOL_DAMAGED;
    entry->kind = sc_definition_series_kind(&entry->definition);
    if (entry->kind != NULL)
        entry->series_lines = lines_for(entry->kind->size(&entry->plan));
    bool cells_valid = ACQUIRE(&record->header->cells_end) == 0 ||
                       (entry->kind == NULL && sc_entry_existing_cells(entry) != NULL);
    return cells_valid ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_entry_at(sc_pool *pool, uint32_t line, pool_entry *entry)
{
    pool_record record;
    if (sc_record_at(pool, DEFINITION_DOMAIN, line, &record) != SC_OK)
        TRY(sc_record_at(pool, VERSION_1_ENTRY_DOMAIN, line, &record));
    return sc_entry_read(pool, &record, entry);
}

uint32_t sc_entry_name_line(const pool_entry *entry)
{
    /* The name's text is the key of its record, and starts in that record's first line. */
    return (uint32_t)((entry->definition.name.bytes - (const char *)entry->pool->header) /
                      CACHE_LINE);
}

uint64_t sc_entry_end(const pool_entry *entry)
{
    const char *end = is_version_1_entry(entry) ? version_1_entry_end(&entry->definition)
                                                : (const char *)(entry->state + 1);
    return lines_for((uint64_t)(end - (const char *)entry->pool->header));
}

/* Creating */

static void fill_state(const pool_record *record, void *tail, const void *context)
{
    (void)record;
    (void)context;
    uint32_t processors = sc_impl_processors();
    *(struct definition_state *)tail =
        (struct definition_state){.processors = processors, .processors_inverted = ~processors};
}

sc_status sc_entry_make(const pool_index *definitions, uint32_t name_line,
                        const sc_definition *wanted, pool_entry *entry)
{
    struct definition_key fixed = {.scheme = wanted->scheme,
                                   .name = name_line,
                                   .kind = wanted->kind == SC_ENTRY_KEYS ? SC_ENTRY_ARRAY
                                                                         : wanted->kind,
                                   .arity = wanted->arity,
                                   .parameter_size = (uint32_t)wanted->parameters.size,
                                   .detail_size = (uint32_t)wanted->detail.size,
                                   .client_type_size = (uint32_t)wanted->client_type.size,
                                   .cell_bytes = wanted->cell_bytes};
    size_t size = sizeof fixed + fixed.parameter_size + fixed.detail_size + fixed.client_type_size;
    char *key = malloc(size);
    if (key == NULL)
        return SC_SYSTEM_ERROR;
    memcpy(key, &fixed, sizeof fixed);
    char *end = append_text(key + sizeof fixed, wanted->parameters);
    end = append_text(end, wanted->detail);
    append_text(end, wanted->client_type);

    pool_record record;
    /* `lines_later` keeps an array whose cells cannot fit from taking the name. */
    record_maker maker = {.tail_bytes = sizeof(struct definition_state),
                          .lines_later = lines_for(wanted->cell_bytes),
                          .removed = true,
                          .fill = fill_state};
    sc_status status = sc_index_find(definitions, (sc_text){key, size}, &maker, &record);
    free_keeping_errno(key);
    return status == SC_OK ? sc_entry_read(definitions->pool, &record, entry) : status;
}

/* Handles */

sc_status sc_entry_handle(const pool_entry *entry, sc_family **handle)
{
    sc_family *made = malloc(sizeof *made);
    if (made == NULL)
        return SC_SYSTEM_ERROR;
    *made = *entry;
    *handle = made;
    return SC_OK;
}

void sc_family_free(sc_family *family)
{
    if (family != NULL)
        free_keeping_errno(family->placeholder);
    free_keeping_errno(family);
}

sc_status sc_impl_entry_at(sc_pool *pool, uint32_t line, sc_family **entry)
{
    pool_entry found;
    TRY(sc_pool_recheck(pool));
    TRY(sc_entry_at(pool, line, &found));
    return sc_entry_handle(&found, entry);
}

uint32_t sc_impl_entry_line(const sc_family *entry)
{
    return entry->record.line;
}

const sc_definition *sc_impl_entry_definition(const sc_family *entry)
{
    return &entry->definition;
}

static sc_status reserve_cells(const pool_entry *entry)
{
    sc_pool *pool = entry->pool;
    uint64_t lines = lines_for(entry->definition.cell_bytes);
    if (is_version_1_file(pool))
        return sc_version_1_reserve_cells(pool, lines, &entry->record);
    return sc_pool_reserve_cells(pool, lines, entry->record.line);
}

sc_status sc_impl_entry_cells(sc_family *entry, void **cells)
{
    if (entry->kind != NULL)
        return SC_POOL_MISMATCH;
    if (ACQUIRE(&entry->record.header->cells_end) == 0)
        TRY(entry->pool->readonly ? SC_POOL_READONLY : reserve_cells(entry));
    *cells = sc_entry_existing_cells(entry);
    return *cells != NULL ? SC_OK : SC_POOL_DAMAGED;
}
