/*
 * Asking for a name with a definition, and removing it.
 *
 * One word of the name, `current`, decides every race. A process claims it for a definition and
 * only then makes that live, so of two that may not redefine, one is refused. Removal empties the
 * word first and clears up afterwards, and the next to claim it finishes the clearing up.
 * native/models/define.pml checks this.
 */
#ifndef SC_POOL_DEFINE_H
#define SC_POOL_DEFINE_H

#include "pool/entry.h"

typedef struct sc_request {
    sc_definition definition;
    /* Take what the name has, or the kind's default for a new entry. */
    bool any_scheme, any_parameters;
    bool redefine; /* another definition is no error */
} sc_request;

/* Finds or creates an entry. */
SC_API sc_status sc_impl_entry_open(sc_pool *pool, const sc_request *request, sc_family **entry);

/* The same, and the one series of an entry that has no labels. */
SC_API sc_status sc_impl_unlabelled_open(sc_pool *pool, const sc_request *request,
                                         sc_family **entry, void **series);

SC_API sc_status sc_impl_name_remove(sc_pool *pool, sc_text name);

sc_status sc_name_describe(sc_pool *pool, sc_text name, sc_text help);

#endif
