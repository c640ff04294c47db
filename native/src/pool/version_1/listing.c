#include "pool/version_1/listing.h"

#include "base/words.h"

/* Lists the records of every domain, in the order of their lines. */
static sc_status list_by_line(sc_pool *pool, struct line_checker *checker, listing *list)
{
    /* A slot that damage has zeroed looks like one that was never used, and only this count gives
     * it away. It is read first, since other processes may be adding records. */
    uint64_t at_least = ACQUIRE(&pool->header->version_1_records);
    TRY(sc_listing_of(version_1_index(pool, VERSION_1_ENTRY_DOMAIN), checker, list));
    return list->count >= at_least ? SC_OK : SC_POOL_DAMAGED;
}

static sc_status list_by_domain(sc_pool *pool, struct line_checker *checker,
                                version_1_listing *list)
{
    listing all;
    sc_status status = list_by_line(pool, checker, &all);
    *list = (version_1_listing){.items = all.items, .count = all.count};
    TRY(status);
    for (size_t at = 0; at < all.count; at++) {
        pool_record record;
        TRY(sc_listing_record(&all, at, &record));
        all.items[at] = record.domain << 32 | record.line;
    }
    TRY(sc_items_sort(list->items, list->count));
    list->entry_count = sc_items_below(list->items, list->count, VERSION_1_ENTRY_DOMAIN + 1);
    return SC_OK;
}

sc_status sc_version_1_listing_of(sc_pool *pool, version_1_listing *list)
{
    return list_by_domain(pool, NULL, list);
}

void sc_version_1_listing_free(version_1_listing *list)
{
    free_keeping_errno(list->items);
}

static sc_status record_of(sc_pool *pool, const version_1_listing *list, size_t at,
                           pool_record *record)
{
    /* Any version 1 domain will do here, since the record holds its own. */
    return sc_record_at(pool, VERSION_1_ENTRY_DOMAIN, (uint32_t)list->items[at], record);
}

/* Returns the position after the last series of the entry at `entry_line`. */
static size_t end_of_series(const version_1_listing *list, uint32_t entry_line)
{
    return sc_items_below(list->items, list->count, entry_line + UINT64_C(1));
}

/* The series of one entry */

static sc_status visit_listed_series(const pool_entry *entry, const version_1_listing *list,
                                     series_visitor visit, void *context)
{
    size_t first = sc_items_below(list->items, list->count, entry->record.line);
    for (size_t at = first, end = end_of_series(list, entry->record.line); at < end; at++) {
        pool_record record;
        TRY(record_of(entry->pool, list, at, &record));
        TRY(visit(entry, &record, context));
    }
    return SC_OK;
}

/* An entry without labels has at most one series, which can be looked up by its empty key. */
static sc_status visit_only_series(const pool_entry *entry, series_visitor visit, void *context)
{
    pool_index index = version_1_index(entry->pool, entry->record.line);
    pool_record record;
    sc_status status = sc_index_find(&index, sc_text_of(""), NULL, &record);
    return status == SC_OK ? visit(entry, &record, context) : unless_not_found(status);
}

static sc_status search_for_series(const pool_entry *entry, series_visitor visit, void *context)
{
    listing all;
    sc_status status = list_by_line(entry->pool, NULL, &all);
    for (size_t at = 0; status == SC_OK && at < all.count; at++) {
        pool_record record;
        status = sc_listing_record(&all, at, &record);
        if (status == SC_OK && record.domain == entry->record.line)
            status = visit(entry, &record, context);
    }
    sc_listing_free(&all);
    return status;
}

sc_status sc_version_1_visit_series(const pool_entry *entry, const version_1_listing *list,
                                    series_visitor visit, void *context)
{
    if (list != NULL)
        return visit_listed_series(entry, list, visit, context);
    return entry->definition.arity == 0 ? visit_only_series(entry, visit, context)
                                        : search_for_series(entry, visit, context);
}

/* The whole index */

static sc_status entry_at(sc_pool *pool, uint32_t line, pool_entry *entry)
{
    TRY(sc_entry_at(pool, line, entry));
    return is_version_1_entry(entry) ? SC_OK : SC_POOL_DAMAGED;
}

static sc_status visit_listed(sc_pool *pool, const version_1_listing *list,
                              sc_status (*visit_entry)(const pool_entry *, void *),
                              series_visitor visit_series, void *context)
{
    if (list->count > 0 && !is_version_1_file(pool))
        return SC_POOL_DAMAGED;
    pool_entry entry;
    for (size_t at = 0; at < list->entry_count; at++) {
        TRY(entry_at(pool, (uint32_t)list->items[at], &entry));
        TRY(visit_entry(&entry, context));
    }
    /* Series lead to their entries, and not the other way round, because a dead entry that has been
     * replaced is no longer in the index, while its series still are. */
    for (size_t at = list->entry_count; at < list->count;) {
        uint32_t entry_line = (uint32_t)(list->items[at] >> 32);
        TRY(entry_at(pool, entry_line, &entry));
        TRY(visit_listed_series(&entry, list, visit_series, context));
        at = end_of_series(list, entry_line);
    }
    return SC_OK;
}

sc_status sc_version_1_visit_all(sc_pool *pool, struct line_checker *checker,
                                 sc_status (*visit_entry)(const pool_entry *entry, void *context),
                                 series_visitor visit_series, void *context)
{
    version_1_listing list;
    sc_status status = list_by_domain(pool, checker, &list);
    if (status == SC_OK)
        status = visit_listed(pool, &list, visit_entry, visit_series, context);
    sc_version_1_listing_free(&list);
    return status;
}

sc_status sc_version_1_view_names(const version_1_listing *list, const listing *names,
                                  name_view *views, size_t *count)
{
    sc_pool *pool = names->index.pool;
    for (size_t at = 0; at < list->entry_count; at++) {
        pool_record record;
        TRY(record_of(pool, list, at, &record));
        name_view *view = &views[(*count)++];
        TRY(sc_name_view(pool, record.key, view));
        if (sc_listing_holds(names, view->record.line))
            view->count = 0;
    }
    return SC_OK;
}
