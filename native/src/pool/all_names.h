/* Going through every name in a pool, for snapshots and for compaction. */
#ifndef SC_POOL_ALL_NAMES_H
#define SC_POOL_ALL_NAMES_H

#include "pool/version_1/listing.h"

/* `version_1` is a listing of the version 1 index, for sc_version_1_visit_series. */
typedef sc_status (*name_visitor)(const name_view *view, const version_1_listing *version_1,
                                  void *context);

/* Calls `visit` once for each name that has a live entry, oldest first. An error stops the visit.
 */
sc_status sc_names_visit(sc_pool *pool, name_visitor visit, void *context);

#endif
