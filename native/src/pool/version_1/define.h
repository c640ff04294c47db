/*
 * Defining and removing the version 1 entry of a name.
 *
 * Release 1.0 knows nothing of a name's `current` word (../define.h). So races over a version 1
 * entry are settled by its slot in the index, and by its record state.
 */
#ifndef SC_POOL_VERSION_1_DEFINE_H
#define SC_POOL_VERSION_1_DEFINE_H

#include "pool/name.h"

/* Returns whether a new definition belongs in the version 1 index, where workers of release 1.0 can
 * share it. It does if the file is of version 1, that release could read the definition, and the
 * name has no live entry there already. */
bool sc_version_1_should_define(const sc_pool *pool, const name_view *view,
                                const sc_definition *wanted);

/* Takes one step towards a live entry with this definition. The caller must then view the name
 * again, since another process may have won, or a removed entry may only have been cleared away. */
sc_status sc_version_1_define(sc_pool *pool, const sc_definition *wanted);

/* Removes the view's version 1 entry, if it has one. */
sc_status sc_version_1_remove_entry(name_view *view);

#endif
