#include "pool/define.h"

#include "base/words.h"
#include "instruments/histogram/buckets.h"
#include "pool/name.h"
#include "pool/series.h"
#include "pool/text.h"
#include "schemes/scheme.h"

/* Within this file: the view is out of date, so look again. */
#define LOOK_AGAIN SC_POOL_NOT_FOUND

static bool suits(const sc_request *request, const pool_entry *entry)
{
    const sc_definition *wanted = &request->definition, *had = &entry->definition;
    return wanted->kind == had->kind && same_text(wanted->detail, had->detail) &&
           same_text(wanted->client_type, had->client_type) &&
           wanted->cell_bytes == had->cell_bytes &&
           (request->any_scheme || sc_scheme_equal(&wanted->scheme, &had->scheme)) &&
           (request->any_parameters || same_text(wanted->parameters, had->parameters));
}

static void fill_name(const pool_record *record, void *tail, const void *context)
{
    (void)record;
    (void)context;
    *(struct name_state *)tail = (struct name_state){.current = NO_LINE, .help = NO_LINE};
}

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

/* Each text is stored once, so two releases that take turns do not fill the pool. The line is 0 if
 * there is nothing to change. */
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

/* `whole` is the removal of its name, or NULL for a version 1 entry. */
static sc_status remove_entry(pool_entry *entry, const struct clearing *whole)
{
    uint64_t *record_state = &entry->record.header->record_state;
    struct clearing clearing;
    bool ended = whole != NULL ? sc_record_state_interrupt(record_state, whole, &clearing)
                               : sc_record_state_end(record_state, NULL, &clearing);
    return ended ? sc_series_clear_entry(entry, &clearing) : SC_OK;
}

/* For as long as the name stays removed, as it is in `current`. */
static sc_status remove_definitions(sc_pool *pool, struct name_state *state, uint64_t current)
{
    struct clearing whole = {.record_state = &state->current, .state_while_clearing = current};
    listing list;
    sc_status status = sc_listing_of(definitions_index(pool, state), NULL, &list);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        pool_entry entry;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK &&
            (status = sc_entry_read(pool, &record, &entry)) == SC_OK)
            status = remove_entry(&entry, &whole);
    }
    sc_listing_free(&list);
    return status;
}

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
    for (size_t at = 0; at < view->count; at++)
        if (view->entries[at].state == NULL)
            TRY(remove_entry(&view->entries[at], NULL));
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

/* Asking */

static void raise_asked(uint32_t *asked, uint32_t now)
{
    uint32_t seen = ACQUIRE(asked);
    while ((seen == 0 || (int32_t)(now - seen) > 0) && !PUBLISH(asked, &seen, now))
        continue;
}

/* Makes the entry the one that was last asked for, and live. */
static sc_status claim(const name_view *view, pool_entry *entry)
{
    uint64_t seen = view->current;
    if (entry->state != NULL && (uint32_t)seen == NO_LINE)
        TRY(remove_definitions(entry->pool, view->state, seen));
    /* Read before the claim, so that any removal after the claim defeats the revival. */
    uint64_t *record_state = &entry->record.header->record_state,
             record_state_before = ACQUIRE(record_state);
    /* The version 1 index decides the races over its own entries. */
    uint64_t wanted = changed_to(seen, entry->state != NULL ? entry->record.line : (uint32_t)seen);
    if (!PUBLISH(&view->state->current, &seen, wanted))
        return LOOK_AGAIN;
    raise_asked(entry->state != NULL ? &entry->state->asked : &view->state->asked_for_version_1,
                (uint32_t)(wanted >> 32));
    return sc_record_state_revive_from(record_state, record_state_before, sc_series_clear_entry,
                                       entry);
}

static sc_status ask_for_live(const sc_request *request, const name_view *view, size_t at)
{
    pool_entry *entry = &view->entries[at];
    if (entry->pool->readonly)
        return SC_OK;
    if (at > 0)
        TRY(claim(view, entry));
    sc_status status =
        change_help(entry->pool, request->definition.name, view, request->definition.help);
    /* What a full pool holds goes on working, if with its old help. */
    return status == SC_POOL_FULL || status == SC_POOL_NO_SPACE ? SC_OK : status;
}

/* So that workers of release 1.0 share it. The next look finds it, or whatever won its place. */
static sc_status define_in_version_1(sc_pool *pool, const sc_definition *wanted)
{
    pool_entry entry;
    TRY(sc_entry_make_version_1(pool, wanted, &entry));
    if (suits(&(sc_request){.definition = *wanted}, &entry))
        TRY(sc_record_state_revive(&entry.record.header->record_state, sc_series_clear_entry,
                                   &entry));
    else
        sc_record_state_kill(&entry.record.header->record_state);
    return LOOK_AGAIN;
}

/* An instrument without labels must not take its name, or hide the definition before it, unless
 * its one series fits. */
static sc_status require_room(const pool_entry *entry)
{
    if (entry->kind == NULL || entry->definition.arity > 0 || ACQUIRE(&entry->state->series) != 0)
        return SC_OK;
    sc_status status = sc_pool_make_space(entry->pool, entry->series_lines + 1);
    /* The last of the room may have gone to another process, for this very series. */
    return ACQUIRE(&entry->state->series) != 0 ? SC_OK : status;
}

static sc_status define(sc_pool *pool, const sc_request *request, const name_view *view,
                        pool_entry *entry)
{
    const sc_definition *wanted = &request->definition;
    /* A definition that is claimed and not live is about to be, unless its process has died. */
    uint32_t claimed = (uint32_t)view->current, help;
    if (claimed != NO_LINE)
        TRY(sc_entry_at(pool, claimed, entry));
    bool known = claimed != NO_LINE && entry->state != NULL && suits(request, entry);
    if (!known && !request->redefine && (view->count > 0 || claimed != NO_LINE))
        return SC_POOL_MISMATCH;
    if (pool->readonly)
        return SC_POOL_READONLY;

    bool version_1_is_free = pool->identity.version == 1;
    for (size_t at = 0; at < view->count; at++)
        version_1_is_free &= view->entries[at].state != NULL;
    if (!known && version_1_is_free && sc_definition_fits_version_1(wanted))
        return define_in_version_1(pool, wanted);

    TRY(require_name(pool, wanted->name, view));
    pool_index definitions = definitions_index(pool, view->state);
    if (!known)
        TRY(sc_entry_make(&definitions, view->record.line, wanted, entry));
    TRY(store_help(pool, wanted->name, view, wanted->help, &help));
    TRY(require_room(entry));
    TRY(claim(view, entry));
    show_help(view, help);
    return SC_OK;
}

static sc_status ask(sc_pool *pool, const sc_request *request, const name_view *view,
                     pool_entry *entry)
{
    for (size_t at = 0; at < view->count; at++)
        if (suits(request, &view->entries[at])) {
            *entry = view->entries[at];
            return ask_for_live(request, view, at);
        }
    return define(pool, request, view, entry);
}

static sc_status open_entry(sc_pool *pool, const sc_request *request, sc_family **entry)
{
    TRY(sc_definition_check(&request->definition));
    TRY(sc_pool_recheck(pool));
    pool_entry found;
    sc_status status;
    do {
        name_view view;
        status = sc_name_view(pool, request->definition.name, &view);
        if (status == SC_OK)
            status = ask(pool, request, &view, &found);
        sc_name_view_free(&view);
    } while (status == LOOK_AGAIN);
    return status == SC_OK ? sc_entry_handle(&found, entry) : status;
}

sc_status sc_impl_entry_open(sc_pool *pool, const sc_request *request, sc_family **entry)
{
    sc_request complete = *request;
    sc_definition *wanted = &complete.definition;
    if (request->any_scheme && wanted->kind == SC_ENTRY_HISTOGRAM)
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
    /* A placeholder would never rejoin the pool, so start over if a removal cuts in. */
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
