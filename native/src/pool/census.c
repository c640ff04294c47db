#include "pool/census.h"

#include <stdlib.h>

#include "pool/series.h"
#include "pool/tally.h"
#include "pool/text.h"

/* Counting series and lines */

static sc_status count_lines(struct line_checker *checker, uint64_t first, uint64_t count)
{
    (void)first;
    ((line_counter *)checker)->lines += count;
    return SC_OK;
}

line_counter sc_line_counter(uint64_t lines)
{
    return (line_counter){{count_lines}, lines};
}

static sc_status count_series(const pool_entry *entry, const pool_record *record, void *context)
{
    family_census *census = context;
    enum series_class which = sc_series_class(record->key);
    line_counter size = sc_line_counter(sc_series_lines(entry, record->key));
    void *series;
    TRY(sc_series_read(entry, record, &size.checker, &series));
    census->lines[which] += (uint32_t)size.lines;
    if (is_live(&record->header->record_state))
        census->live[which]++;
    else
        census->removed++;
    return SC_OK;
}

sc_status sc_census_take(const pool_entry *entry, family_census *census)
{
    *census = (family_census){.removed = 0};
    line_counter nodes = sc_line_counter(0);
    TRY(sc_series_visit(entry, &nodes.checker, count_series, census));
    census->lines[ORDINARY_SERIES] += (uint32_t)nodes.lines;
    return SC_OK;
}

/* Counting distinct values */

sc_status sc_value_lists_append(value_lists *all, sc_text list)
{
    sc_text *lists = grow_if_full(all->lists, all->count, &all->capacity, sizeof list);
    if (lists == NULL)
        return SC_SYSTEM_ERROR;
    all->lists = lists;
    lists[all->count++] = list;
    return SC_OK;
}

/* Takes the first value off each list, and returns how many of them are distinct. `hashes` is space
 * for a hash table of `size` items, which is a power of two above the number of lists. */
static size_t count_first_values(sc_pool *pool, value_lists *all, uint64_t *hashes, size_t size)
{
    pool_index hasher = {.pool = pool};
    size_t distinct = 0;
    memset(hashes, 0, size * sizeof *hashes);
    for (size_t at = 0; at < all->count; at++) {
        sc_text value = {NULL, 0};
        take_first(&all->lists[at], &value);
        uint64_t hash = sc_index_hash(&hasher, value) | 1;
        size_t slot = (hash >> 1) & (size - 1);
        while (hashes[slot] != 0 && hashes[slot] != hash)
            slot = (slot + 1) & (size - 1);
        distinct += hashes[slot] == 0;
        hashes[slot] = hash;
    }
    return distinct;
}

sc_status sc_value_lists_widest(sc_pool *pool, value_lists *all, widest_label *widest)
{
    size_t size = 1;
    while (size <= 2 * all->count)
        size *= 2;
    uint64_t *hashes = malloc(size * sizeof *hashes);
    if (hashes == NULL)
        return SC_SYSTEM_ERROR;
    *widest = (widest_label){0, 0};
    for (uint32_t label = 0; all->count > 0 && label < all->arity; label++) {
        size_t distinct = count_first_values(pool, all, hashes, size);
        if (distinct > widest->values)
            *widest = (widest_label){label, distinct};
    }
    free(hashes);
    all->count = 0;
    return SC_OK;
}

static sc_status collect_if_ordinary(const pool_entry *entry, const pool_record *record, void *all)
{
    (void)entry;
    return sc_series_class(record->key) == ORDINARY_SERIES ? sc_value_lists_append(all, record->key)
                                                           : SC_OK;
}

sc_status sc_census_widest_label(const pool_entry *entry, sc_text extra, uint32_t *label)
{
    value_lists all = {.arity = entry->definition.arity};
    widest_label widest = {0, 0};
    sc_status status = SC_OK;
    if (all.arity > 1 && (status = sc_value_lists_append(&all, extra)) == SC_OK &&
        (status = sc_series_visit_live(entry, collect_if_ordinary, &all)) == SC_OK)
        status = sc_value_lists_widest(entry->pool, &all, &widest);
    free_keeping_errno(all.lists);
    *label = widest.position;
    return status;
}

/* Finding the families that overflow */

typedef struct overflow_search {
    sc_pool *pool;
    sc_overflowing_family *found;
    size_t capacity, count;
} overflow_search;

static sc_status count_if_overflow(const pool_entry *entry, const pool_record *record, void *count)
{
    (void)entry;
    *(uint64_t *)count += sc_series_class(record->key) == OVERFLOW_SERIES;
    return SC_OK;
}

static sc_status add_if_overflowing(const pool_record *record, void *context)
{
    overflow_search *search = context;
    const struct family_tally *tally = sc_record_tail(search->pool, record, sizeof *tally);
    uint32_t line;
    if (tally == NULL || record->key.size != sizeof line)
        return SC_POOL_DAMAGED;
    if (live_in(LOAD(&tally->counts[OVERFLOW_SERIES])) <= 0 && LOAD(&tally->census_time) != 0)
        return SC_OK;
    memcpy(&line, record->key.bytes, sizeof line);
    pool_entry entry;
    uint64_t series = 0;
    TRY(sc_entry_at(search->pool, line, &entry));
    if (entry.kind != NULL && is_live(&entry.record.header->record_state))
        TRY(sc_series_visit_live(&entry, count_if_overflow, &series));
    if (series > 0 && search->count++ < search->capacity)
        search->found[search->count - 1] = (sc_overflowing_family){entry.definition.name, series};
    return SC_OK;
}

sc_status sc_impl_pool_overflowing(sc_pool *pool, sc_overflowing_family *found, size_t capacity,
                                   size_t *count)
{
    overflow_search search = {pool, found, capacity, 0};
    TRY(sc_pool_recheck(pool));
    TRY(sc_records_visit(tallies_index(pool), add_if_overflowing, &search));
    *count = search.count;
    return SC_OK;
}
