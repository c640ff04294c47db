#include "pool/name.h"

#include <stdlib.h>

#include "base/words.h"
#include "pool/listing.h"
#include "pool/text.h"
#include "pool/version_1/entry.h"

uint32_t *sc_name_last_asked(const name_view *view, const pool_entry *entry)
{
    return is_version_1_entry(entry) ? &view->state->version_1_last_asked
                                     : &entry->state->last_asked;
}

static bool was_asked_for_later(const name_view *view, const pool_entry *one,
                                const pool_entry *other)
{
    /* The difference is compared, since the change count may wrap around. */
    return (int32_t)(ACQUIRE(sc_name_last_asked(view, one)) -
                     ACQUIRE(sc_name_last_asked(view, other))) > 0;
}

/* If the record is live, inserts its entry into the view, keeping the entries in order. */
static sc_status add_if_live(sc_pool *pool, const pool_record *record, name_view *view)
{
    if (!is_live(&record->header->record_state))
        return SC_OK;
    pool_entry entry;
    TRY(sc_entry_read(pool, record, &entry));
    pool_entry *grown = realloc(view->entries, (view->count + 1) * sizeof *grown);
    if (grown == NULL)
        return SC_SYSTEM_ERROR;
    view->entries = grown;
    size_t at = view->count++;
    for (; at > 0 && was_asked_for_later(view, &entry, &grown[at - 1]); at--)
        grown[at] = grown[at - 1];
    grown[at] = entry;
    return SC_OK;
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
    listing list;
    sc_status status = sc_listing_of(definitions_index(pool, view->state), NULL, &list);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        status = sc_listing_record(&list, at, &record);
        if (status == SC_OK)
            status = add_if_live(pool, &record, view);
    }
    sc_listing_free(&list);
    return status;
}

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

sc_status sc_name_view(sc_pool *pool, sc_text name, name_view *view)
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
        TRY(add_live_definitions(pool, view));
    return read_help(pool, view);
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

/* Which definitions a snapshot shows */

sc_text sc_share_label(const pool_entry *entry, char *buffer)
{
    const char *plain = entry->kind->share_label ? entry->kind->share_label(&entry->plan) : NULL;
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
    return one->kind == other->kind &&
           same_text(one->definition.client_type, other->definition.client_type);
}

bool sc_name_shows(const name_view *view, size_t at)
{
    const pool_entry *entry = &view->entries[at];
    if (entry->kind == NULL || !is_same_kind(entry, &view->entries[0]))
        return false;
    for (const pool_entry *newer = view->entries; newer < entry; newer++)
        if (is_same_kind(entry, newer) && has_labels_of(entry, newer) &&
            has_labels_of(newer, entry))
            return false;
    return true;
}
