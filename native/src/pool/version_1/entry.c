#include "pool/version_1/entry.h"

#include "base/siphash.h"
#include "base/words.h"
#include "pool/text.h"

typedef struct version_1_entry_body entry_body;

bool sc_version_1_can_store(const sc_definition *definition)
{
    return definition->kind <= SC_ENTRY_ARRAY && definition->scheme.kind <= SC_SAMPLED &&
           definition->client_type.size == 0;
}

sc_status sc_version_1_find_entry(sc_pool *pool, sc_text name, pool_record *record)
{
    pool_index index = version_1_index(pool, VERSION_1_ENTRY_DOMAIN);
    return sc_index_find(&index, name, NULL, record);
}

/* `text_size` is the size of the detail and the help together. */
static uint64_t checksum_of(const pool_record *record, const char *body, uint64_t text_size)
{
    size_t skipped = offsetof(entry_body, scheme);
    return sc_impl_siphash(record->hash, 0, body + skipped,
                           sizeof(entry_body) - skipped + text_size);
}

static void fill_body(const pool_record *record, void *tail, const void *context)
{
    const sc_definition *wanted = context;
    entry_body *body = tail;
    *body = (entry_body){.scheme = wanted->scheme,
                         .kind = wanted->kind,
                         .arity = wanted->arity,
                         .detail_size = (uint32_t)wanted->detail.size,
                         .help_size = (uint32_t)wanted->help.size,
                         .cell_bytes = wanted->cell_bytes};
    append_text(append_text((char *)(body + 1), wanted->detail), wanted->help);
    body->checksum = checksum_of(record, tail, wanted->detail.size + wanted->help.size);
}

sc_status sc_version_1_make_entry(sc_pool *pool, const sc_definition *wanted, pool_record *record)
{
    pool_index index = version_1_index(pool, VERSION_1_ENTRY_DOMAIN);
    /* `lines_later` keeps an array whose cells cannot fit from taking the name. */
    record_maker maker = {.tail_bytes =
                              sizeof(entry_body) + wanted->detail.size + wanted->help.size,
                          .lines_later = lines_for(wanted->cell_bytes),
                          .fill = fill_body,
                          .context = wanted};
    return sc_index_find(&index, wanted->name, &maker, record);
}

sc_status sc_version_1_read_entry(sc_pool *pool, const pool_record *record,
                                  sc_definition *definition, struct series_plan *plan)
{
    entry_body body;
    const char *stored = sc_record_tail(pool, record, sizeof body);
    if (stored == NULL)
        return SC_POOL_DAMAGED;
    memcpy(&body, stored, sizeof body);
    sc_text rest = {stored + sizeof body, (size_t)body.detail_size + body.help_size};
    if (body.detail_size > SC_MAX_LABELS * (SC_MAX_NAME + 1) || body.help_size > SC_MAX_TEXT ||
        sc_record_tail(pool, record, sizeof body + rest.size) == NULL ||
        body.checksum != checksum_of(record, stored, rest.size))
        return SC_POOL_DAMAGED;

    *definition = (sc_definition){.kind = body.kind,
                                  .arity = body.arity,
                                  .name = record->key,
                                  .detail = take_bytes(&rest, body.detail_size),
                                  .scheme = body.scheme,
                                  .cell_bytes = body.cell_bytes};
    definition->help = rest;
    *plan = sc_definition_plan(definition, 1);
    plan->version_1 = true;
    return sc_version_1_can_store(definition) ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_version_1_reserve_cells(sc_pool *pool, uint64_t lines, const pool_record *array)
{
    if (is_version_1_domain(array->domain))
        return sc_pool_reserve_cells(pool, lines, array->line);
    /* sc_pool_reserve_cells would put the array's line in the allocation pointer, and release 1.0
     * would then read that record, which it does not understand. So the lines are allocated first
     * and attached afterwards. The price is that a process which loses the race wastes its lines.
     */
    uint32_t first, none = 0;
    TRY(sc_pool_reserve(pool, lines, &first));
    PUBLISH(&array->header->cells_end, &none, first + (uint32_t)lines);
    return SC_OK;
}
