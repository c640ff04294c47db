/* Reading a name: its help, its live definitions, and which of those a snapshot shows. define.h
 * explains how they change. */
#ifndef SC_POOL_NAME_H
#define SC_POOL_NAME_H

#include "pool/entry.h"

/* A private copy of what a name held when it was read. Other processes may have changed the name
 * since, which a compare-and-swap from `current` detects. */
typedef struct name_view {
    pool_record record;       /* its line is 0 if the name has no record */
    struct name_state *state; /* the record's tail, or NULL if there is no record */
    uint64_t current;         /* state->current, as it was before the entries were read */
    uint32_t line;            /* orders names by age, since older records have lower lines */
    sc_text help;
    pool_entry *entries; /* the live entries, with the one most recently asked for first */
    size_t count, capacity;
} name_view;

/* Reads a name. One that does not exist gives a view with no entries. The caller must free the
 * view, even after an error. */
sc_status sc_name_view(sc_pool *pool, sc_text name, name_view *view);
void sc_name_view_free(name_view *view);

/* Like sc_name_view, for the name in a request. If the name has many definitions, the view may
 * leave out those that are neither the newest nor a match for the request. */
sc_status sc_name_view_for(sc_pool *pool, const sc_request *request, name_view *view);

/* Returns the word that holds the name's change count from when this entry was last asked for. The
 * name must have a record. */
uint32_t *sc_name_last_asked(const name_view *view, const pool_entry *entry);

/* Returns whether snapshots show the view's entry at position `at`. A scrape must not give one name
 * two types, or hold a series twice. So an entry is shown only if it is of the same kind as the
 * newest entry, and no newer entry of that kind has the same set of label names. Arrays are never
 * shown. */
bool sc_name_shows(const name_view *view, size_t at);

/* Gives an array, which the caller frees, of what sc_name_shows returns for each position. It takes
 * linear time. */
sc_status sc_name_list_shown(const name_view *view, bool **shown);

static inline pool_index names_index(sc_pool *pool)
{
    return index_at(pool, &pool->header->names, NAME_DOMAIN);
}

static inline pool_index definitions_index(sc_pool *pool, struct name_state *state)
{
    return index_at(pool, &state->definitions, DEFINITION_DOMAIN);
}

static inline pool_index helps_index(sc_pool *pool, uint32_t name_line, struct name_state *state)
{
    return index_at(pool, &state->helps, HELP_DOMAIN + name_line);
}

/* Returns a handle for the name's most recently asked-for entry, of whatever kind, or
 * SC_POOL_NOT_FOUND if it has no live entry. */
SC_API sc_status sc_impl_entry_named(sc_pool *pool, sc_text name, sc_family **entry);

/* Whether the entry's name has a live entry other than this one. It is also true after an error. */
SC_API bool sc_impl_entry_has_siblings(const sc_family *entry);

/* Returns the name of the extra label that tells a gauge's shares apart, such as "pid", or an empty
 * text if the entry has none. Underscores are appended until it differs from all the entry's own
 * labels. It is written to `buffer`, which must hold SC_SHARE_LABEL_SIZE bytes. */
#define SC_SHARE_LABEL_SIZE 96
sc_text sc_share_label(const pool_entry *entry, char *buffer);

#endif
