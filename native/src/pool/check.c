#include "pool/check.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/tally.h"
#include "pool/text.h"
#include "pool/version_1/listing.h"

typedef struct inspection {
    struct line_checker checker; /* comes first, so that take_lines can cast it to the whole */
    sc_pool *pool;
    /* The two halves of the allocation pointer when the check began. Lines that were allocated
     * later are not checked for overlap. */
    uint32_t used_lines, last_array;
    uint64_t *taken;            /* a bit for each line, set once something is found to own it */
    uint64_t version_2_records; /* how many have been found so far */
    uint64_t extension_records; /* likewise */
    uint32_t name_line;         /* of the name whose definitions are being checked */
} inspection;

/* Marks a range of lines as owned. Returns SC_POOL_DAMAGED if one of them already has an owner. */
static sc_status take_lines(struct line_checker *checker, uint64_t first, uint64_t count)
{
    inspection *check = (inspection *)checker;
    uint64_t end = first + count < check->used_lines ? first + count : check->used_lines;
    for (uint64_t line = first; line < end; line = line / 64 * 64 + 64) {
        uint64_t bits = (end - line < 64 ? (UINT64_C(1) << (end - line)) - 1 : UINT64_MAX)
                        << line % 64;
        if (check->taken[line / 64] & bits)
            return SC_POOL_DAMAGED;
        check->taken[line / 64] |= bits;
    }
    return SC_OK;
}

static sc_status take_record(inspection *check, const pool_record *record, uint64_t lines_before,
                             uint64_t tail_bytes)
{
    if (record->domain >= FIRST_EXTENSION_DOMAIN)
        check->extension_records++;
    else if (!is_version_1_domain(record->domain))
        check->version_2_records++;
    return take_lines(&check->checker, record->line - lines_before,
                      lines_before + record_lines(record, tail_bytes));
}

static sc_status inspect_series(const pool_entry *entry, const pool_record *record, void *context)
{
    inspection *check = context;
    void *series;
    TRY(sc_series_read(entry, record, &check->checker, &series));
    return take_record(check, record, entry->series_lines, 0);
}

/* Marks the lines of an entry's record, and of its cells unless inspect_last_array has done so. */
static sc_status take_entry(const pool_entry *entry, void *context)
{
    inspection *check = context;
    uint32_t line = entry->record.line, cells_end = ACQUIRE(&entry->record.header->cells_end);
    uint64_t cell_lines = lines_for(entry->definition.cell_bytes);
    if (cells_end != 0 && line != check->last_array)
        TRY(take_lines(&check->checker, cells_end - cell_lines, cell_lines));
    return take_lines(&check->checker, line, sc_entry_end(entry) - line);
}

/* If the allocation pointer names an array, the lines just before the pointer are that array's
 * cells, even if its record does not say so yet. */
static sc_status inspect_last_array(inspection *check)
{
    pool_entry array;
    if (check->last_array == 0)
        return SC_OK;
    TRY(sc_entry_at(check->pool, check->last_array, &array));
    uint64_t lines = lines_for(array.definition.cell_bytes);
    uint32_t cells_end = ACQUIRE(&array.record.header->cells_end);
    if (array.kind != NULL || check->last_array + lines >= check->used_lines ||
        (cells_end != 0 && cells_end != check->used_lines))
        return SC_POOL_DAMAGED;
    return take_lines(&check->checker, check->used_lines - lines, lines);
}

/* Calls `inspect` for each record of an index. Unless `wanted` is NO_LINE, it is the line of a
 * record that the index must hold. */
static sc_status inspect_index(inspection *check, pool_index index, uint32_t wanted,
                               sc_status (*inspect)(inspection *, const pool_record *))
{
    listing list;
    sc_status status = sc_listing_of(index, &check->checker, &list);
    if (status == SC_OK && wanted != NO_LINE && !sc_listing_holds(&list, wanted))
        status = SC_POOL_DAMAGED;
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK)
            status = inspect(check, &record);
    }
    sc_listing_free(&list);
    return status;
}

static sc_status inspect_help(inspection *check, const pool_record *record)
{
    return sc_text_is_valid(record->key, SC_MAX_TEXT) ? take_record(check, record, 0, 0)
                                                      : SC_POOL_DAMAGED;
}

static sc_status inspect_definition(inspection *check, const pool_record *record)
{
    pool_entry entry;
    TRY(sc_entry_read(check->pool, record, &entry));
    if (sc_entry_name_line(&entry) != check->name_line)
        return SC_POOL_DAMAGED;
    check->version_2_records++;
    TRY(take_entry(&entry, check));
    return sc_series_visit(&entry, &check->checker, inspect_series, check);
}

static sc_status inspect_name(inspection *check, const pool_record *record)
{
    struct name_state *name = sc_record_tail(check->pool, record, sizeof *name);
    if (name == NULL || !sc_text_is_valid(record->key, SC_MAX_NAME))
        return SC_POOL_DAMAGED;
    check->name_line = record->line;
    TRY(take_record(check, record, 0, sizeof *name));
    TRY(inspect_index(check, helps_index(check->pool, record->line, name), ACQUIRE(&name->help),
                      inspect_help));
    return inspect_index(check, definitions_index(check->pool, name),
                         (uint32_t)ACQUIRE(&name->current), inspect_definition);
}

static sc_status inspect_tally(inspection *check, const pool_record *record)
{
    return sc_record_tail(check->pool, record, sizeof(struct family_tally)) != NULL
               ? take_record(check, record, 0, sizeof(struct family_tally))
               : SC_POOL_DAMAGED;
}

static sc_status inspect(inspection *check)
{
    sc_pool *pool = check->pool;
    TRY(inspect_last_array(check));
    TRY(sc_version_1_visit_all(pool, &check->checker, take_entry, inspect_series, check));

    /* The counts are read first, since other processes may be adding records. */
    uint64_t at_least = ACQUIRE(&pool->header->version_2_records),
             extensions_at_least = ACQUIRE(&pool->header->extension_records);
    TRY(inspect_index(check, names_index(pool), NO_LINE, inspect_name));
    TRY(inspect_index(check, tallies_index(pool), NO_LINE, inspect_tally));
    return check->version_2_records >= at_least && check->extension_records >= extensions_at_least
               ? SC_OK
               : SC_POOL_DAMAGED;
}

sc_status sc_impl_pool_check(sc_pool *pool)
{
    uint64_t allocation_pointer = ACQUIRE(&pool->header->allocation_pointer);
    inspection check = {.checker = {take_lines},
                        .pool = pool,
                        .used_lines = (uint32_t)allocation_pointer,
                        .last_array = (uint32_t)(allocation_pointer >> 32),
                        .taken = calloc((uint32_t)allocation_pointer / 64 + 1, sizeof(uint64_t))};
    sc_status status = check.taken != NULL ? inspect(&check) : SC_SYSTEM_ERROR;
    free_keeping_errno(check.taken);
    return status != SC_OK || pool->readonly ? status : sc_pool_fill_holes(pool);
}
