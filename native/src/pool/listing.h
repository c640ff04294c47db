/*
 * Listing all the records of an index, in the order that they were allocated.
 *
 * That is also their order in memory. Reading them in that order is several times as fast as in the
 * trie's order, which is random. So a listing first collects the lines from the trie's nodes,
 * without touching the records, and then sorts them.
 */
#ifndef SC_POOL_LISTING_H
#define SC_POOL_LISTING_H

#include "pool/index.h"

typedef struct listing {
    pool_index index;
    /* The high half of an item is a record's line. The low half is a digest of the path by which
     * the record was reached, which sc_listing_record compares with its hash. */
    uint64_t *items;
    size_t count, capacity;
} listing;

/* Lists every record that was in the index when the call began, whatever its phase, and perhaps
 * some that were added since. Unless `checker` is NULL, it is told the line of each node. The
 * caller must free the listing, even after an error. */
sc_status sc_listing_of(pool_index index, struct line_checker *checker, listing *list);
void sc_listing_free(listing *list);

/* Reads the record at position `at`. Returns SC_POOL_DAMAGED if the record is not valid, or if its
 * hash does not lead to the slot where it was found. */
sc_status sc_listing_record(const listing *list, size_t at, pool_record *record);

/* Calls `visit` for each record of an index, oldest first. An error stops the visit. */
sc_status sc_records_visit(pool_index index, sc_status (*visit)(const pool_record *, void *context),
                           void *context);

/* Returns whether the record at `line` is in the listing. */
bool sc_listing_holds(const listing *list, uint32_t line);

/* Sorts items into ascending order. Those with equal high halves must already be in order. */
sc_status sc_items_sort(uint64_t *items, size_t count);

/* Returns how many of the sorted items have a high half that is less than `high`. */
size_t sc_items_below(const uint64_t *items, size_t count, uint64_t high);

#endif
