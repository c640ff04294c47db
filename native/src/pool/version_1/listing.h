/*
 * Going through the version 1 index, for checks, snapshots and removals.
 *
 * The series of all entries are mixed in that one index, so finding those of one entry means
 * listing all of it. A caller that visits many entries makes a version_1_listing once.
 */
#ifndef SC_POOL_VERSION_1_LISTING_H
#define SC_POOL_VERSION_1_LISTING_H

#include "pool/listing.h"
#include "pool/name.h"
#include "pool/version_1/entry.h"

/* The records of the index, sorted by domain: first the entries, then the series of each. */
typedef struct version_1_listing {
    uint64_t *items; /* each has a domain in its high half, and a line in its low half */
    size_t count;
    size_t entry_count;
} version_1_listing;

/* Lists the index, which is empty in a version 2 file. The caller must free the listing, even after
 * an error. */
sc_status sc_version_1_listing_of(sc_pool *pool, version_1_listing *list);
void sc_version_1_listing_free(version_1_listing *list);

/* Does for a version 1 entry what sc_series_visit does for others. `list` may be NULL. */
sc_status sc_version_1_visit_series(const pool_entry *entry, const version_1_listing *list,
                                    series_visitor visit, void *context);

/* Visits every entry in the index, and then every series, and tells `checker` the line of each
 * node. */
sc_status sc_version_1_visit_all(sc_pool *pool, struct line_checker *checker,
                                 sc_status (*visit_entry)(const pool_entry *entry, void *context),
                                 series_visitor visit_series, void *context);

/* Appends a view of each listed entry's name to `views`, and adds to `count`. A name that is also
 * in `names` gets a view with no entries, so that a snapshot does not show it twice. The caller
 * must free the views, even after an error. */
sc_status sc_version_1_view_names(const version_1_listing *list, const listing *names,
                                  name_view *views, size_t *count);

#endif
