#include "pool/name.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/index_cache.h"
#include "pool/text.h"
#include "pool/version_1/entry.h"

uint32_t *sc_name_last_asked(const name_view *view, const pool_entry *entry)
{
    return is_version_1_entry(entry) ? &view->state->version_1_last_asked
                                     : &entry->state->last_asked;
}

/* Reading the live entries */

static sc_status add_if_live(sc_pool *pool, const pool_record *record, name_view *view)
{
    if (!is_live(&record->header->record_state))
        return SC_OK;
    if (view->count == view->capacity) {
        /* Most names have one definition, and a snapshot holds a view of each name. */
        view->capacity = 2 * view->capacity + 1;
        pool_entry *grown = realloc(view->entries, view->capacity * sizeof *grown);
        if (grown == NULL)
            return SC_SYSTEM_ERROR;
        view->entries = grown;
    }
    TRY(sc_entry_read(pool, record, &view->entries[view->count]));
    view->count++;
    return SC_OK;
}

/* Puts the entry that was most recently asked for first. */
static sc_status sort_entries(name_view *view)
{
    if (view->count < 2)
        return SC_OK;
    uint64_t *order = malloc(view->count * sizeof *order);
    pool_entry *sorted = order != NULL ? malloc(view->count * sizeof *sorted) : NULL;
    /* Ages are measured from far ahead of the change count, which may wrap around, and which other
     * processes may have raised. */
    uint32_t later = (uint32_t)(view->current >> 32) + INT32_MAX;
    for (size_t at = 0; sorted != NULL && at < view->count; at++)
        order[at] =
            (uint64_t)(later - ACQUIRE(sc_name_last_asked(view, &view->entries[at]))) << 32 | at;
    sc_status status = sorted != NULL ? sc_items_sort(order, view->count) : SC_SYSTEM_ERROR;
    for (size_t at = 0; status == SC_OK && at < view->count; at++)
        sorted[at] = view->entries[(uint32_t)order[at]];
    if (status == SC_OK)
        memcpy(view->entries, sorted, view->count * sizeof *sorted);
    free_keeping_errno(sorted);
    free_keeping_errno(order);
    return status;
}

static sc_status add_version_1_entry(sc_pool *pool, sc_text name, name_view *view)
{
    pool_record record;
    sc_status status = sc_version_1_find_entry(pool, name, &record);
    TRY(status == SC_OK ? add_if_live(pool, &record, view) : unless_not_found(status));
    if (view->count > 0) {
        view->help = view->entries[0].definition.help;
        view->line = record.line;
    }
    return SC_OK;
}

static sc_status add_live_definitions(sc_pool *pool, name_view *view)
{
    enum { DEFINITIONS_WORTH_A_CACHE = 16 };
    listing list;
    sc_status status = sc_listing_of(definitions_index(pool, view->state), NULL, &list);
    if (list.count >= DEFINITIONS_WORTH_A_CACHE)
        sc_index_cache_start(&list.index);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        status = sc_listing_record(&list, at, &record);
        if (status == SC_OK)
            status = add_if_live(pool, &record, view);
    }
    sc_listing_free(&list);
    return status;
}

/* Narrowing the view for a request. The low half of each item in the index's cache holds a digest
 * of the definition, so that most can be ruled out without reading them:
 *
 *      31  30                 20 19            10 9              0
 *     | 1 | kind, labels, type  |   parameters   |     scheme     | */
enum { DIGEST_PART_BITS = 10, DIGEST_PART = (1 << DIGEST_PART_BITS) - 1 };

static uint32_t hash_part(sc_pool *pool, uint64_t salt, sc_text text)
{
    return (uint32_t)sc_index_hash(&(pool_index){.pool = pool, .domain = salt}, text);
}

static uint32_t digest_of(sc_pool *pool, const sc_definition *definition)
{
    const sc_scheme *scheme = &definition->scheme;
    uint32_t fixed = hash_part(pool, hash_part(pool, definition->kind, definition->client_type),
                               definition->detail);
    return UINT32_C(1) << 31 | fixed << 2 * DIGEST_PART_BITS |
           (hash_part(pool, 0, definition->parameters) & DIGEST_PART) << DIGEST_PART_BITS |
           (hash_part(pool, 0, (sc_text){(const char *)scheme, sizeof *scheme}) & DIGEST_PART);
}

static sc_status add_if_live_at(sc_pool *pool, uint32_t line, name_view *view)
{
    pool_record record;
    TRY(sc_record_at(pool, DEFINITION_DOMAIN, line, &record));
    return add_if_live(pool, &record, view);
}

static sc_status add_cached_matches(index_cache *cache, const sc_request *request, name_view *view)
{
    sc_pool *pool = cache->index.pool;
    uint32_t wanted = digest_of(pool, &request->definition),
             ignored = (request->any_parameters ? DIGEST_PART << DIGEST_PART_BITS : 0) |
                       (request->any_scheme ? DIGEST_PART : 0);
    uint64_t *item = cache->records.items;
    for (size_t left = cache->records.count; left > 0; left--, item++) {
        uint32_t line = (uint32_t)(*item >> 32);
        if ((uint32_t)*item == 0) {
            pool_entry entry;
            TRY(sc_entry_at(pool, line, &entry));
            *item |= digest_of(pool, &entry.definition);
        }
        if ((((uint32_t)*item ^ wanted) & ~ignored) == 0 && line != (uint32_t)view->current)
            TRY(add_if_live_at(pool, line, view));
    }
    return SC_OK;
}

static sc_status add_definitions_for(sc_pool *pool, const sc_request *request, name_view *view)
{
    pool_index index = definitions_index(pool, view->state);
    index_cache *cache = request != NULL ? sc_index_cache_take(&index) : NULL;
    if (cache == NULL)
        return add_live_definitions(pool, view);
    /* The current definition is the newest only if it is live. */
    size_t before = view->count;
    sc_status status = add_if_live_at(pool, (uint32_t)view->current, view);
    if (status == SC_OK)
        status = view->count > before ? add_cached_matches(cache, request, view)
                                      : add_live_definitions(pool, view);
    sc_index_cache_release(cache);
    return status;
}

/* Views */

static sc_status read_help(sc_pool *pool, name_view *view)
{
    uint32_t line = ACQUIRE(&view->state->help);
    if (line == NO_LINE)
        return SC_OK;
    pool_record record;
    TRY(sc_record_at(pool, HELP_DOMAIN + view->record.line, line, &record));
    view->help = record.key;
    return sc_text_is_valid(view->help, SC_MAX_TEXT) ? SC_OK : SC_POOL_DAMAGED;
}

/* `request` is NULL for a full view. */
static sc_status take_view(sc_pool *pool, sc_text name, const sc_request *request, name_view *view)
{
    *view = (name_view){.current = NO_LINE, .help = sc_text_of("")};
    pool_index index = names_index(pool);
    TRY(unless_not_found(sc_index_find(&index, name, NULL, &view->record)));
    if (view->record.line != 0) {
        view->state = sc_record_tail(pool, &view->record, sizeof *view->state);
        if (view->state == NULL)
            return SC_POOL_DAMAGED;
        view->current = ACQUIRE(&view->state->current);
        view->line = view->record.line;
    }
    if (is_version_1_file(pool))
        TRY(add_version_1_entry(pool, name, view));
    if (view->state == NULL)
        return SC_OK;
    if ((uint32_t)view->current != NO_LINE)
        TRY(add_definitions_for(pool, request, view));
    TRY(sort_entries(view));
    return read_help(pool, view);
}

sc_status sc_name_view(sc_pool *pool, sc_text name, name_view *view)
{
    return take_view(pool, name, NULL, view);
}

sc_status sc_name_view_for(sc_pool *pool, const sc_request *request, name_view *view)
{
    return take_view(pool, request->definition.name, request, view);
}

void sc_name_view_free(name_view *view)
{
    free_keeping_errno(view->entries);
}

sc_status sc_impl_entry_named(sc_pool *pool, sc_text name, sc_family **entry)
{
    TRY(sc_pool_recheck(pool));
    name_view view;
    sc_status status = sc_name_view(pool, name, &view);
    if (status == SC_OK)
        status = view.count > 0 ? sc_entry_handle(&view.entries[0], entry) : SC_POOL_NOT_FOUND;
    sc_name_view_free(&view);
    return status;
}

bool sc_impl_entry_has_siblings(const sc_family *entry)
{
    name_view view;
    bool has = sc_name_view(entry->pool, entry->definition.name, &view) != SC_OK;
    for (size_t at = 0; !has && at < view.count; at++)
        has = view.entries[at].record.line != sc_impl_entry_line(entry);
    sc_name_view_free(&view);
    return has;
}

/* Which definitions a snapshot shows */

sc_text sc_share_label(const pool_entry *entry, char *buffer)
{
    const char *plain =
        entry->kind && entry->kind->share_label ? entry->kind->share_label(&entry->plan) : NULL;
    if (plain == NULL)
        return (sc_text){buffer, 0};
    sc_text label = {strcpy(buffer, plain), strlen(plain)};
    while (sc_text_list_holds(entry->definition.detail, label))
        buffer[label.size++] = '_';
    return label;
}

/* Returns whether `other` has every label that `one` has, counting their share labels. */
static bool has_labels_of(const pool_entry *other, const pool_entry *one)
{
    char buffers[2][SC_SHARE_LABEL_SIZE];
    sc_text ours = sc_share_label(one, buffers[0]), theirs = sc_share_label(other, buffers[1]);
    for (sc_text rest = one->definition.detail, label; take_first(&rest, &label);)
        if (!sc_text_list_holds(other->definition.detail, label) &&
            (theirs.size == 0 || !same_text(theirs, label)))
            return false;
    return ours.size == 0 || same_text(ours, theirs) ||
           sc_text_list_holds(other->definition.detail, ours);
}

static bool is_same_kind(const pool_entry *one, const pool_entry *other)
{
    return one->kind == other->kind && has_readings(one) == has_readings(other) &&
           same_text(one->definition.client_type, other->definition.client_type);
}

static bool is_of_newest_kind(const name_view *view, size_t at)
{
    return has_readings(&view->entries[at]) && is_same_kind(&view->entries[at], &view->entries[0]);
}

static bool hides(const pool_entry *newer, const pool_entry *entry)
{
    return is_same_kind(entry, newer) && has_labels_of(entry, newer) && has_labels_of(newer, entry);
}

bool sc_name_shows(const name_view *view, size_t at)
{
    bool shown = is_of_newest_kind(view, at);
    for (size_t newer = 0; shown && newer < at; newer++)
        shown = !hides(&view->entries[newer], &view->entries[at]);
    return shown;
}

/* Returns a hash of the entry's label names that does not depend on their order. */
static uint32_t hash_of_labels(const pool_entry *entry)
{
    char buffer[SC_SHARE_LABEL_SIZE];
    sc_text label = sc_share_label(entry, buffer);
    uint32_t hash = label.size > 0 ? hash_part(entry->pool, 0, label) : 0;
    for (sc_text rest = entry->definition.detail; take_first(&rest, &label);)
        hash += hash_part(entry->pool, 0, label);
    return hash;
}

/* Sorting by that hash puts each entry just after the only ones that could hide it. */
static sc_status mark_shown(const name_view *view, uint64_t *items, bool *shown)
{
    size_t count = 0;
    for (size_t at = 0; at < view->count; at++)
        if ((shown[at] = is_of_newest_kind(view, at)) && view->count > 1)
            items[count++] = (uint64_t)hash_of_labels(&view->entries[at]) << 32 | at;
    TRY(sc_items_sort(items, count));
    for (size_t first = 0, next = 1; next < count; next++) {
        if (items[next] >> 32 != items[first] >> 32)
            first = next;
        uint32_t at = (uint32_t)items[next];
        for (size_t newer = first; shown[at] && newer < next; newer++)
            shown[at] = !hides(&view->entries[(uint32_t)items[newer]], &view->entries[at]);
    }
    return SC_OK;
}

sc_status sc_name_list_shown(const name_view *view, bool **shown)
{
    /* One more than is needed, since malloc(0) may return NULL. */
    uint64_t *items = malloc((view->count + 1) * sizeof *items);
    *shown = items != NULL ? malloc((view->count + 1) * sizeof **shown) : NULL;
    sc_status status = *shown != NULL ? mark_shown(view, items, *shown) : SC_SYSTEM_ERROR;
    free_keeping_errno(items);
    if (status != SC_OK)
        free_keeping_errno(*shown);
    return status;
}
