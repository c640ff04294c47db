#include "pool/define.h"

#include "base/words.h"
#include "instruments/histogram/buckets.h"
#include "instruments/per_cpu.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/text.h"
#include "pool/version_1/define.h"
#include "schemes/scheme.h"

/* Within this file, this status means that the view of the name is out of date. The caller takes a
 * new view and tries again. */
#define LOOK_AGAIN SC_POOL_NOT_FOUND

static void fill_name(const pool_record *record, void *tail, const void *context)
{
    (void)record;
    (void)context;
    *(struct name_state *)tail = (struct name_state){.current = NO_LINE, .help = NO_LINE};
}

/* Returns SC_OK if the view has the name's record. Otherwise creates it, and returns LOOK_AGAIN. */
static sc_status require_name(sc_pool *pool, sc_text name, const name_view *view)
{
    if (view->state != NULL)
        return SC_OK;
    pool_index index = names_index(pool);
    pool_record record;
    TRY(sc_index_find(&index, name,
                      &(record_maker){.tail_bytes = sizeof *view->state, .fill = fill_name},
                      &record));
    return LOOK_AGAIN;
}

/* Finds or creates the record of a help text, and sets `line` to it, or to 0 if the help need not
 * change. The texts are kept in an index so that each is stored once. Otherwise two releases that
 * keep setting different help would fill the pool. */
static sc_status store_help(sc_pool *pool, sc_text name, const name_view *view, sc_text help,
                            uint32_t *line)
{
    *line = 0;
    if (help.size == 0 || same_text(help, view->help))
        return SC_OK;
    TRY(require_name(pool, name, view));
    pool_index index = helps_index(pool, view->record.line, view->state);
    pool_record record;
    TRY(sc_index_find(&index, help, &(record_maker){.fill = NULL}, &record));
    *line = record.line;
    return SC_OK;
}

/* Makes the record at `line` the name's help, unless `line` is 0. */
static void show_help(const name_view *view, uint32_t line)
{
    if (line != 0)
        ORDERED_EXCHANGE(&view->state->help, line);
}

static sc_status change_help(sc_pool *pool, sc_text name, const name_view *view, sc_text help)
{
    uint32_t line;
    TRY(store_help(pool, name, view, help, &line));
    show_help(view, line);
    return SC_OK;
}

/* Removing */

static sc_status remove_entry(pool_entry *entry, const struct clearing *name_removal)
{
    struct clearing clearing;
    if (!sc_record_state_force_remove(&entry->record.header->record_state, name_removal, &clearing))
        return SC_OK;
    return sc_series_clear_entry(entry, &clearing);
}

/* Removes each definition of a removed name. `current` is the value of the name's word that marked
 * it as removed. Once the word changes, the name is in use again, and no more are removed. */
static sc_status remove_definitions(sc_pool *pool, struct name_state *state, uint64_t current)
{
    struct clearing name_removal = {.record_state = &state->current,
                                    .state_while_clearing = current};
    listing list;
    sc_status status = sc_listing_of(definitions_index(pool, state), NULL, &list);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        pool_entry entry;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK &&
            (status = sc_entry_read(pool, &record, &entry)) == SC_OK)
            status = remove_entry(&entry, &name_removal);
    }
    sc_listing_free(&list);
    return status;
}

/* Returns the next value of a name's `current` word: this line, and a change count one higher. */
static uint64_t changed_to(uint64_t current, uint32_t line)
{
    return ((current >> 32) + 1) << 32 | line;
}

static sc_status remove_viewed(sc_pool *pool, name_view *view)
{
    if (view->count == 0 && (uint32_t)view->current == NO_LINE)
        return SC_POOL_NOT_FOUND;
    uint64_t removed = 0;
    if (view->state != NULL) {
        show_help(view, NO_LINE);
        do
            removed = changed_to(view->current, NO_LINE);
        while (!PUBLISH(&view->state->current, &view->current, removed));
    }
    TRY(sc_version_1_remove_entry(view));
    return view->state != NULL ? remove_definitions(pool, view->state, removed) : SC_OK;
}

sc_status sc_impl_name_remove(sc_pool *pool, sc_text name)
{
    if (pool->readonly)
        return SC_POOL_READONLY;
    TRY(sc_pool_recheck(pool));
    name_view view;
    sc_status status = sc_name_view(pool, name, &view);
    if (status == SC_OK)
        status = remove_viewed(pool, &view);
    sc_name_view_free(&view);
    return status;
}

/* Asking for a definition. The steps are numbered as in define.h. */

/* Raises the word to the change count `now`, unless another process has stored a later one. The
 * count may wrap around, and 0 means that the word has never been set. */
static void raise_last_asked(uint32_t *last_asked, uint32_t now)
{
    uint32_t seen = ACQUIRE(last_asked);
    while ((seen == 0 || (int32_t)(now - seen) > 0) && !PUBLISH(last_asked, &seen, now))
        continue;
}

static bool has_same_client_type(const pool_entry *one, const pool_entry *other)
{
    return same_text(one->definition.client_type, other->definition.client_type);
}

/* Whether the view's entry at `at` would return to scrapes if `entry` became current. */
static bool would_return(const name_view *view, size_t at, const pool_entry *entry)
{
    const pool_entry *other = &view->entries[at], *newest = &view->entries[0];
    if (!has_same_client_type(entry, newest))
        return has_same_client_type(entry, other);
    /* Newer buckets hide a series even across definitions, if those differ by an empty label. */
    return other->record.line == entry->record.line &&
           (!sc_name_shows(view, at) ||
            !same_text(other->definition.parameters, newest->definition.parameters));
}

/* After a rollback, a counter or histogram of prometheus_client's must not return to scrapes with
 * its old counts, since Prometheus would take the jump for new traffic. So this removes its series.
 *
 * The removal stops when `current` changes. Of several workers that roll back at once, a slow one
 * therefore cannot remove what a quicker one has counted since. */
static sc_status remove_returning_series(const name_view *view, const pool_entry *entry)
{
    if (entry->definition.client_type.size == 0 || entry->definition.kind == SC_ENTRY_GAUGE ||
        view->count == 0 ||
        (has_same_client_type(entry, view->entries) &&
         !is_live(&entry->record.header->record_state)))
        return SC_OK;
    struct clearing unchanged = {.record_state = &view->state->current,
                                 .state_while_clearing = view->current};
    name_view all;
    sc_status status = sc_name_view(entry->pool, entry->definition.name, &all);
    for (size_t at = 1; status == SC_OK && at < all.count; at++)
        if (would_return(&all, at, entry))
            status = sc_series_clear_entry(&all.entries[at], &unchanged);
    sc_name_view_free(&all);
    return status;
}

/* Steps 4 to 6: makes the entry the name's current definition, and then makes it live. */
static sc_status set_current(const name_view *view, pool_entry *entry)
{
    uint64_t seen = view->current;
    uint32_t line = entry->record.line;
    if (is_version_1_entry(entry))
        line = (uint32_t)seen; /* `current` never refers to one, so only the count changes */
    else if ((uint32_t)seen == NO_LINE)
        TRY(remove_definitions(entry->pool, view->state, seen));
    TRY(remove_returning_series(view, entry));

    /* The record state is read before `current` is swapped. A removal that comes after the swap
     * then changes the state that the revival expects, and the revival fails. */
    uint64_t *record_state = &entry->record.header->record_state;
    uint64_t state_before = ACQUIRE(record_state), wanted = changed_to(seen, line);
    if (!PUBLISH(&view->state->current, &seen, wanted))
        return LOOK_AGAIN;
    raise_last_asked(sc_name_last_asked(view, entry), (uint32_t)(wanted >> 32));
    return sc_record_state_revive_from(record_state, state_before, sc_series_clear_entry, entry);
}

/* The view's entry at position `at` matches the request. Makes it the newest, and updates the help.
 */
static sc_status ask_for_live(const sc_request *request, const name_view *view, size_t at)
{
    pool_entry *entry = &view->entries[at];
    if (entry->pool->readonly)
        return SC_OK;
    if (at > 0)
        TRY(set_current(view, entry));
    sc_status status =
        change_help(entry->pool, request->definition.name, view, request->definition.help);
    /* An instrument in a full pool must go on working, so it keeps its old help. */
    return status == SC_POOL_FULL || status == SC_POOL_NO_SPACE ? SC_OK : status;
}

/* Fails if the entry has no labels, and its one series would not fit in the pool. Such an
 * instrument could never be used, so it must not take the name, or hide the previous definition. */
static sc_status require_space_for_series(pool_entry *entry)
{
    /* A key counter gets its table now, so that every clearing that revives it has one to mark. */
    if (entry->definition.kind == SC_ENTRY_KEYS)
        return sc_impl_entry_cells(entry, &(void *){NULL});
    if (entry->kind == NULL || entry->definition.arity > 0 || ACQUIRE(&entry->state->series) != 0)
        return SC_OK;
    sc_status status = sc_pool_make_space(entry->pool, entry->series_lines + 1);
    /* Another process may have used the last of the space to create this very series. */
    return ACQUIRE(&entry->state->series) != 0 ? SC_OK : status;
}

/* Steps 2 to 6, for a request that none of the view's live entries matches. */
static sc_status define(sc_pool *pool, const sc_request *request, const name_view *view,
                        pool_entry *entry)
{
    const sc_definition *wanted = &request->definition;
    /* The current definition counts even if it is not live. The process that chose it is about to
     * make it live, or was killed before it could. */
    uint32_t current_line = (uint32_t)view->current, help;
    if (current_line != NO_LINE)
        TRY(sc_entry_at(pool, current_line, entry));
    bool current_matches = current_line != NO_LINE && !is_version_1_entry(entry) &&
                           sc_request_matches(request, &entry->definition);
    if (!current_matches && !request->redefine && (view->count > 0 || current_line != NO_LINE))
        return SC_POOL_MISMATCH;
    if (pool->readonly)
        return SC_POOL_READONLY;

    if (!current_matches && sc_version_1_should_define(pool, view, wanted)) {
        TRY(sc_version_1_define(pool, wanted));
        return LOOK_AGAIN;
    }

    /* What can fail for lack of space comes first, so that a failure leaves the name as it was. */
    TRY(require_name(pool, wanted->name, view));
    pool_index definitions = definitions_index(pool, view->state);
    if (!current_matches)
        TRY(sc_entry_make(&definitions, view->record.line, wanted, entry));
    TRY(store_help(pool, wanted->name, view, wanted->help, &help));
    TRY(require_space_for_series(entry));
    TRY(set_current(view, entry));
    show_help(view, help);
    return SC_OK;
}

/* Makes one attempt to satisfy the request, from one view of the name. */
static sc_status ask(sc_pool *pool, const sc_request *request, const name_view *view,
                     pool_entry *entry)
{
    for (size_t at = 0; at < view->count; at++)
        if (sc_request_matches(request, &view->entries[at].definition)) {
            *entry = view->entries[at];
            return ask_for_live(request, view, at);
        }
    return define(pool, request, view, entry);
}

static sc_status open_entry(sc_pool *pool, const sc_request *request, sc_family **entry)
{
    struct series_plan plan = sc_definition_plan(&request->definition, sc_impl_processors());
    TRY(sc_definition_check(&request->definition, &plan));
    TRY(sc_pool_recheck(pool));
    pool_entry found;
    sc_status status;
    do {
        name_view view;
        status = sc_name_view_for(pool, request, &view);
        if (status == SC_OK)
            status = ask(pool, request, &view, &found);
        sc_name_view_free(&view);
    } while (status == LOOK_AGAIN);
    return status == SC_OK ? sc_entry_handle(&found, entry) : status;
}

sc_status sc_impl_entry_open(sc_pool *pool, const sc_request *request, sc_family **entry)
{
    /* Fill in the defaults that a new definition gets for whatever the request leaves open. */
    sc_request complete = *request;
    sc_definition *wanted = &complete.definition;
    sc_key_parameters key_parameters;
    if (wanted->kind == SC_ENTRY_KEYS)
        TRY(sc_request_complete_keys(&complete, &key_parameters));
    else if (request->any_scheme && wanted->kind == SC_ENTRY_HISTOGRAM)
        sc_scheme_exact(&wanted->scheme, 64);
    else if (request->any_scheme && wanted->kind != SC_ENTRY_GAUGE)
        wanted->scheme = sc_scheme_default();
    if (!request->any_parameters || wanted->kind != SC_ENTRY_HISTOGRAM)
        return open_entry(pool, &complete, entry);
    void *buckets;
    TRY(sc_impl_buckets_parameters(NULL, &buckets, &wanted->parameters.size));
    wanted->parameters.bytes = buckets;
    return free_and_return(wanted->parameters, open_entry(pool, &complete, entry));
}

sc_status sc_impl_unlabelled_open(sc_pool *pool, const sc_request *request, sc_family **entry,
                                  void **series)
{
    /* If the name is removed between the two calls, the series is a placeholder, whose counts would
     * never reach the pool. So start again. */
    for (;;) {
        sc_family *opened;
        void *found;
        TRY(sc_impl_entry_open(pool, request, &opened));
        sc_status status = sc_impl_series_open(opened, sc_text_of(""), &found);
        if (status == SC_OK && sc_impl_series_line(opened, found) != 0) {
            *entry = opened;
            *series = found;
            return SC_OK;
        }
        sc_family_free(opened);
        TRY(status);
    }
}

sc_status sc_name_describe(sc_pool *pool, sc_text name, sc_text help)
{
    if (!sc_text_is_valid(help, SC_MAX_TEXT))
        return SC_BAD_TEXT;
    if (pool->readonly)
        return SC_POOL_READONLY;
    TRY(sc_pool_recheck(pool));
    sc_status status;
    size_t count;
    do {
        name_view view;
        status = sc_name_view(pool, name, &view);
        count = view.count;
        if (status == SC_OK)
            status = count > 0 ? change_help(pool, name, &view, help) : SC_POOL_NOT_FOUND;
        sc_name_view_free(&view);
    } while (status == LOOK_AGAIN && count > 0);
    return status;
}
