/*
 * All the records of an index, in the order that they were made.
 *
 * That is also their order in memory, which is several times as quick to read as the trie's.
 */
#ifndef SC_POOL_LISTING_H
#define SC_POOL_LISTING_H

#include "pool/index.h"

typedef struct listing {
    pool_index index;
    uint64_t *items; /* a line in the high half, and what is known of its hash in the low */
    size_t count, capacity;
} listing;

/* Lists what was in the index when the call began, live or not, and tells `checker` of its nodes
 * unless that is NULL. Free the listing whatever the status. */
sc_status sc_listing_of(pool_index index, struct line_checker *checker, listing *list);
void sc_listing_free(listing *list);

/* Checks that the record is where its hash belongs. */
sc_status sc_listing_record(const listing *list, size_t at, pool_record *record);

bool sc_listing_holds(const listing *list, uint32_t line);

/* The version 1 index, checked, and sorted by domain: entries, then the series of each. */
typedef struct version_1_listing {
    uint64_t *items; /* a domain in the high half, and a line in the low */
    size_t count;
} version_1_listing;

/* The caller frees the items, whatever the status. */
sc_status sc_version_1_listing(sc_pool *pool, struct line_checker *checker,
                               version_1_listing *list);

/* The part that is of one domain. */
version_1_listing sc_version_1_part(version_1_listing list, uint32_t domain);

#endif
