/* Names: which definitions each has, which of them are shown, and its help. */
#ifndef SC_POOL_NAME_H
#define SC_POOL_NAME_H

#include "pool/entry.h"

/* A name at one moment. */
typedef struct name_view {
    pool_record record;       /* its line is 0 if it has only a version 1 entry, or nothing */
    struct name_state *state; /* and then this is NULL */
    uint64_t current;
    uint32_t age; /* a line: the lower, the older */
    sc_text help;
    pool_entry *entries; /* the live ones, the last asked for first */
    size_t count;
} name_view;

/* Free the view whatever the status. */
sc_status sc_name_view(sc_pool *pool, sc_text name, name_view *view);
void sc_name_view_free(name_view *view);

/* Whether snapshots show this one of the view's entries. */
bool sc_name_shows(const name_view *view, size_t at);

static inline pool_index names_index(sc_pool *pool)
{
    return (pool_index){pool, &pool->header->names, NAME_DOMAIN};
}

static inline pool_index definitions_index(sc_pool *pool, struct name_state *state)
{
    return (pool_index){pool, &state->definitions, DEFINITION_DOMAIN};
}

static inline pool_index helps_index(sc_pool *pool, uint32_t name_line, struct name_state *state)
{
    return (pool_index){pool, &state->helps, HELP_DOMAIN + name_line};
}

/* The entry that was last asked for, whatever it is. */
SC_API sc_status sc_impl_entry_named(sc_pool *pool, sc_text name, sc_family **entry);

/* Room for the name of the label that tells a series' shares apart, which differs from the
 * entry's own labels. It is empty if there is no such label. */
#define SC_SHARE_LABEL_SIZE 96
sc_text sc_share_label(const pool_entry *entry, char *room);

#endif
