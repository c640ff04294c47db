#include "pool/census.h"

#include <stdlib.h>

#include "pool/series.h"
#include "pool/tally.h"
#include "pool/text.h"

/* Counting series and lines */

typedef struct line_counter {
    struct line_checker checker; /* comes first, so that count_lines can cast it to the whole */
    uint32_t *lines;
} line_counter;

static sc_status count_lines(struct line_checker *checker, uint64_t first, uint64_t count)
{
    (void)first;
    *((line_counter *)checker)->lines += (uint32_t)count;
    return SC_OK;
}

static sc_status count_series(const pool_entry *entry, const pool_record *record, void *context)
{
    family_census *census = context;
    enum series_class which = sc_series_class(record->key);
    line_counter shares = {{count_lines}, &census->lines[which]};
    void *series;
    TRY(sc_series_read(entry, record, &shares.checker, &series));
    census->lines[which] += sc_series_lines(entry, record->key);
    if (is_live(&record->header->record_state))
        census->live[which]++;
    else
        census->removed++;
    return SC_OK;
}

sc_status sc_census_take(const pool_entry *entry, family_census *census)
{
    *census = (family_census){.removed = 0};
    line_counter nodes = {{count_lines}, &census->lines[ORDINARY_SERIES]};
    return sc_series_visit(entry, &nodes.checker, count_series, census);
}

/* Counting distinct values */

typedef struct value_lists {
    sc_text *lists; /* for each series, the label values that have not been counted yet */
    size_t count, capacity;
} value_lists;

static sc_status append_list(value_lists *all, sc_text list)
{
    if (all->count == all->capacity) {
        all->capacity = 2 * all->capacity + 64;
        sc_text *grown = realloc(all->lists, all->capacity * sizeof *grown);
        if (grown == NULL)
            return SC_SYSTEM_ERROR;
        all->lists = grown;
    }
    all->lists[all->count++] = list;
    return SC_OK;
}

static sc_status collect_series(const pool_entry *entry, const pool_record *record, void *all)
{
    (void)entry;
    return is_live(&record->header->record_state) && sc_series_class(record->key) == ORDINARY_SERIES
               ? append_list(all, record->key)
               : SC_OK;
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
        size_t slot = (hash >> 1) % size;
        while (hashes[slot] != 0 && hashes[slot] != hash)
            slot = (slot + 1) % size;
        distinct += hashes[slot] == 0;
        hashes[slot] = hash;
    }
    return distinct;
}

static sc_status choose_widest(const pool_entry *entry, value_lists *all, uint32_t *label)
{
    size_t size = 1, most = 0;
    while (size <= 2 * all->count)
        size *= 2;
    uint64_t *hashes = malloc(size * sizeof *hashes);
    if (hashes == NULL)
        return SC_SYSTEM_ERROR;
    for (uint32_t each = 0; each < entry->definition.arity; each++) {
        size_t distinct = count_first_values(entry->pool, all, hashes, size);
        if (distinct > most) {
            most = distinct;
            *label = each;
        }
    }
    free(hashes);
    return SC_OK;
}

sc_status sc_census_widest_label(const pool_entry *entry, sc_text extra, uint32_t *label)
{
    *label = 0;
    if (entry->definition.arity == 1)
        return SC_OK;
    value_lists all = {.lists = NULL};
    sc_status status = extra.size > 0 ? append_list(&all, extra) : SC_OK;
    if (status == SC_OK && (status = sc_series_visit(entry, NULL, collect_series, &all)) == SC_OK)
        status = choose_widest(entry, &all, label);
    free_keeping_errno(all.lists);
    return status;
}
