/*
 * A private listing of a large index, which is kept up to date instead of being made again.
 *
 * An index never shrinks, so a family that was flooded keeps a record for each removed series, and
 * a name keeps one for each of its definitions. Making a listing (listing.h) follows every slot,
 * sorts the records, and checks each one's hash. A process that would do that again and again, for
 * the sake of a few of the records, keeps the listing here.
 *
 * The cache holds the lines of the index's records and nodes, in ascending order. With each node it
 * holds the node's *progress*: one for each slot that holds a record, and two for each that holds
 * a node. A slot changes only from empty to a record to a node, so any change raises the progress.
 * An update reads each node, in the order of memory, and looks into only those that have changed.
 *
 * The cache relies on nothing that a writer must do besides publishing its record. So it is right
 * after a kill at any point, and with writers of release 1.1. That is also why it holds no phases.
 * Release 1.1 revives a series by writing to that series alone, so a reader that is to see it has
 * to load the record state of every removed series. Nor can a reader tell that there is no such
 * writer: it takes no lock and writes nothing when it opens a pool or a family that exists. Only
 * compaction (compact.h) ends that cost.
 *
 * One thread at a time has a cache. Another does not wait, and makes a listing of its own. So a
 * cache that a fork leaves taken is slow and never wrong.
 */
#ifndef SC_POOL_INDEX_CACHE_H
#define SC_POOL_INDEX_CACHE_H

#include "pool/listing.h"

/* The high half of each item is a line. */
typedef struct line_list {
    uint64_t *items;
    size_t count, capacity;
} line_list;

typedef struct index_cache {
    struct index_cache *next; /* the pool's next cache */
    pool_index index;
    bool taken;
    line_list records; /* the low halves start as 0, and are for the caller to use */
    line_list nodes;   /* the low halves hold the progress */
} index_cache;

/* Gives the index a cache, unless it has one or memory is short. */
void sc_index_cache_start(const pool_index *index);

/* Returns the index's cache, with every record that was in the index when the call began. The first
 * line of each lies within the pool. Returns NULL if there is no cache, another thread has it, or
 * it cannot be updated. The caller should then make a listing, which reports any damage. */
index_cache *sc_index_cache_take(const pool_index *index);
void sc_index_cache_release(index_cache *cache);

/* Returns the first position in `records`, from `at` on, whose record is not in the phase REMOVED,
 * or the number of records if there is none. */
size_t sc_index_cache_skip_removed(const index_cache *cache, size_t at);

/* Frees the caches of a pool that is being closed. */
void sc_index_caches_free(sc_pool *pool);

#endif
