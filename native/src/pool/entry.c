#include "pool/entry.h"

#include <stdlib.h>

#include "base/siphash.h"
#include "base/words.h"
#include "instruments/per_cpu.h"
#include "pool/text.h"
#include "schemes/scheme.h"

enum { MOST_PARAMETERS = 1 << 20 };

/* Definitions */

static const struct series_kind *series_kind_of(uint32_t kind)
{
    switch (kind) {
    case SC_ENTRY_COUNTER:
    case SC_ENTRY_FAMILY:
        return &sc_counter_kind;
    case SC_ENTRY_GAUGE:
        return &sc_gauge_kind;
    case SC_ENTRY_HISTOGRAM:
        return &sc_histogram_kind;
    }
    return NULL;
}

static struct series_plan plan_of(const sc_definition *definition, uint32_t processors)
{
    return (struct series_plan){.scheme = definition->scheme,
                                .parameters = definition->parameters.bytes,
                                .parameter_size = definition->parameters.size,
                                .processors = processors};
}

static sc_status check_texts(const sc_definition *definition)
{
    if (!sc_text_is_valid(definition->name, SC_MAX_NAME) ||
        !sc_text_is_valid(definition->client_type, SC_MAX_TEXT) ||
        !sc_text_is_valid(definition->help, SC_MAX_TEXT) ||
        definition->parameters.size > MOST_PARAMETERS)
        return SC_BAD_TEXT;
    if (definition->arity > (definition->kind == SC_ENTRY_COUNTER ? 0 : SC_MAX_LABELS))
        return SC_BAD_LABEL_NAMES;
    if (definition->kind == SC_ENTRY_ARRAY)
        return definition->detail.size == definition->arity * sizeof(uint64_t) ? SC_OK
                                                                               : SC_BAD_TEXT;
    if (series_kind_of(definition->kind) == NULL || definition->cell_bytes != 0 ||
        !sc_text_list_is_valid(definition->detail, definition->arity, SC_MAX_NAME))
        return SC_BAD_TEXT;
    return sc_text_list_repeats(definition->detail) ? SC_BAD_LABEL_NAMES : SC_OK;
}

static sc_status check_with(const sc_definition *definition, const struct series_plan *plan)
{
    TRY(check_texts(definition));
    if (definition->kind == SC_ENTRY_ARRAY)
        return sc_scheme_is_valid(&definition->scheme) ? SC_OK : SC_BAD_SCHEME;
    return series_kind_of(definition->kind)->check_plan(plan);
}

sc_status sc_definition_check(const sc_definition *definition)
{
    struct series_plan plan = plan_of(definition, sc_impl_processors());
    return check_with(definition, &plan);
}

bool sc_definition_fits_version_1(const sc_definition *definition)
{
    return definition->kind <= SC_ENTRY_ARRAY && definition->scheme.kind <= SC_SAMPLED &&
           definition->client_type.size == 0;
}

/* Reading */

/* Moves the first `size` bytes off the text, which has them. */
static sc_text take_bytes(sc_text *text, size_t size)
{
    sc_text first = {text->bytes, size};
    *text = (sc_text){text->bytes + size, text->size - size};
    return first;
}

static uint64_t checksum_of(const pool_record *record, const char *body, uint64_t text_size)
{
    size_t skipped = offsetof(struct entry_body, scheme);
    return sc_impl_siphash(record->hash, 0, body + skipped,
                           sizeof(struct entry_body) - skipped + text_size);
}

static sc_status read_version_1(pool_entry *entry)
{
    struct entry_body body;
    const pool_record *record = &entry->record;
    const char *stored = sc_record_tail(entry->pool, record, sizeof body);
    if (stored == NULL)
        return SC_POOL_DAMAGED;
    memcpy(&body, stored, sizeof body);
    sc_text rest = {stored + sizeof body, (size_t)body.detail_size + body.help_size};
    if (body.detail_size > SC_MAX_LABELS * (SC_MAX_NAME + 1) || body.help_size > SC_MAX_TEXT ||
        sc_record_tail(entry->pool, record, sizeof body + rest.size) == NULL ||
        body.checksum != checksum_of(record, stored, rest.size))
        return SC_POOL_DAMAGED;

    entry->definition = (sc_definition){.kind = body.kind,
                                        .arity = body.arity,
                                        .name = record->key,
                                        .detail = take_bytes(&rest, body.detail_size),
                                        .scheme = body.scheme,
                                        .cell_bytes = body.cell_bytes};
    entry->definition.help = rest;
    entry->plan = plan_of(&entry->definition, 1);
    entry->plan.version_1 = true;
    return sc_definition_fits_version_1(&entry->definition) ? SC_OK : SC_POOL_DAMAGED;
}

static sc_status read_version_2(pool_entry *entry)
{
    struct definition_key key;
    sc_text rest = entry->record.key;
    entry->state = sc_record_tail(entry->pool, &entry->record, sizeof *entry->state);
    if (entry->state == NULL || rest.size < sizeof key)
        return SC_POOL_DAMAGED;
    memcpy(&key, take_bytes(&rest, sizeof key).bytes, sizeof key);
    uint32_t processors = LOAD(&entry->state->processors);
    if (rest.size != (uint64_t)key.parameter_size + key.detail_size + key.client_type_size ||
        processors - 1 >= SC_MAX_PROCESSORS || processors != ~LOAD(&entry->state->not_processors))
        return SC_POOL_DAMAGED;
    pool_record name;
    TRY(sc_record_at(entry->pool, NAME_DOMAIN, key.name, &name));

    entry->definition = (sc_definition){.kind = key.kind,
                                        .arity = key.arity,
                                        .name = name.key,
                                        .parameters = take_bytes(&rest, key.parameter_size),
                                        .scheme = key.scheme,
                                        .cell_bytes = key.cell_bytes};
    entry->definition.detail = take_bytes(&rest, key.detail_size);
    entry->definition.client_type = rest;
    entry->plan = plan_of(&entry->definition, processors);
    return SC_OK;
}

uint64_t *sc_entry_cells_now(const pool_entry *entry)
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
    if (record->domain != 0 && record->domain != DEFINITION_DOMAIN)
        return SC_POOL_DAMAGED;
    TRY(record->domain == 0 ? read_version_1(entry) : read_version_2(entry));
    if (check_with(&entry->definition, &entry->plan) != SC_OK)
        return SC_POOL_DAMAGED;
    entry->kind = series_kind_of(entry->definition.kind);
    if (entry->kind != NULL)
        entry->series_lines = lines_for(entry->kind->size(&entry->plan));
    bool cells_valid = ACQUIRE(&record->header->cells_end) == 0 ||
                       (entry->kind == NULL && sc_entry_cells_now(entry) != NULL);
    return cells_valid ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_entry_at(sc_pool *pool, uint32_t line, pool_entry *entry)
{
    pool_record record;
    if (sc_record_at(pool, DEFINITION_DOMAIN, line, &record) != SC_OK)
        TRY(sc_record_at(pool, 0, line, &record));
    return sc_entry_read(pool, &record, entry);
}

uint32_t sc_entry_name_line(const pool_entry *entry)
{
    return (uint32_t)((entry->definition.name.bytes - (const char *)entry->pool->header) /
                      CACHE_LINE);
}

uint64_t sc_entry_end(const pool_entry *entry)
{
    const char *end = entry->state != NULL
                          ? (const char *)(entry->state + 1)
                          : entry->definition.help.bytes + entry->definition.help.size;
    return lines_for((uint64_t)(end - (const char *)entry->pool->header));
}

/* Making */

static char *append(char *end, sc_text text)
{
    return text.size > 0 ? mempcpy(end, text.bytes, text.size) : end;
}

static void fill_body(const pool_record *record, void *tail, const void *context)
{
    const sc_definition *wanted = context;
    struct entry_body *body = tail;
    *body = (struct entry_body){.scheme = wanted->scheme,
                                .kind = wanted->kind,
                                .arity = wanted->arity,
                                .detail_size = (uint32_t)wanted->detail.size,
                                .help_size = (uint32_t)wanted->help.size,
                                .cell_bytes = wanted->cell_bytes};
    append(append((char *)(body + 1), wanted->detail), wanted->help);
    body->checksum = checksum_of(record, tail, wanted->detail.size + wanted->help.size);
}

sc_status sc_entry_make_version_1(sc_pool *pool, const sc_definition *wanted, pool_entry *entry)
{
    pool_index index = version_1_index(pool, 0);
    pool_record record;
    /* An array that cannot fit must not take its name. */
    record_maker maker = {.tail_bytes =
                              sizeof(struct entry_body) + wanted->detail.size + wanted->help.size,
                          .lines_later = lines_for(wanted->cell_bytes),
                          .fill = fill_body,
                          .context = wanted};
    TRY(sc_index_find(&index, wanted->name, &maker, &record));
    return sc_entry_read(pool, &record, entry);
}

static void fill_state(const pool_record *record, void *tail, const void *context)
{
    (void)record;
    (void)context;
    uint32_t processors = sc_impl_processors();
    *(struct definition_state *)tail =
        (struct definition_state){.processors = processors, .not_processors = ~processors};
}

sc_status sc_entry_make(const pool_index *definitions, uint32_t name_line,
                        const sc_definition *wanted, pool_entry *entry)
{
    struct definition_key fixed = {.scheme = wanted->scheme,
                                   .name = name_line,
                                   .kind = wanted->kind,
                                   .arity = wanted->arity,
                                   .parameter_size = (uint32_t)wanted->parameters.size,
                                   .detail_size = (uint32_t)wanted->detail.size,
                                   .client_type_size = (uint32_t)wanted->client_type.size,
                                   .cell_bytes = wanted->cell_bytes};
    size_t size = sizeof fixed + fixed.parameter_size + fixed.detail_size + fixed.client_type_size;
    char *key = malloc(size);
    if (key == NULL)
        return SC_SYSTEM_ERROR;
    append(append(append(mempcpy(key, &fixed, sizeof fixed), wanted->parameters), wanted->detail),
           wanted->client_type);

    pool_record record;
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
    if (entry->state == NULL || pool->identity.version > 1)
        return sc_pool_reserve_cells(pool, lines, entry->record.line);
    /* Release 1.0 reads the entry that the allocation pointer names, so the allocation pointer must
     * not name this one. The price is that a process which loses the race leaves its lines unused.
     */
    uint32_t first, none = 0;
    TRY(sc_pool_reserve(pool, lines, &first));
    PUBLISH(&entry->record.header->cells_end, &none, first + (uint32_t)lines);
    return SC_OK;
}

sc_status sc_impl_entry_cells(sc_family *entry, void **cells)
{
    if (entry->definition.kind != SC_ENTRY_ARRAY)
        return SC_POOL_MISMATCH;
    if (ACQUIRE(&entry->record.header->cells_end) == 0)
        TRY(entry->pool->readonly ? SC_POOL_READONLY : reserve_cells(entry));
    *cells = sc_entry_cells_now(entry);
    return *cells != NULL ? SC_OK : SC_POOL_DAMAGED;
}
