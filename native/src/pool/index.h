/*
 * The index: a lock-free map from keys to records, which can be added to but never shrinks.
 *
 * A pool has one index of names. Each name has an index of definitions and one of help texts, and
 * each definition has an index of series. An index is a hash trie, because unlike a hash table a
 * trie grows without rehashing, which a killed process could leave half done.
 *
 * An index starts as a single 32-bit slot, its root. A node is a cache line of 16 more slots.
 *
 *      31  30                           0
 *     +---+------------------------------+
 *     | 0 |              0               |   an empty slot
 *     | 0 |     the line of a record     |
 *     | 1 |      the line of a node      |
 *     +---+------------------------------+
 *
 * To find a key, hash it and start at the root. At each node, the next 4 bits of the hash choose a
 * slot, lowest bits first. The path ends at an empty slot, or at a record whose key is compared.
 * Here the hashes of A, B and C end in 0x2, 0x17 and 0xc7:
 *
 *     root --> node --+-- slot 2 --> record A
 *                     +-- slot 7 --> node --+-- slot 1 ---> record B
 *                                           +-- slot 12 --> record C
 *
 * To add a key, follow its path to the end:
 *
 * 1. If the slot holds a record with this key, that is the result.
 * 2. If it holds a record with another key, fill a new node with that record alone. Then
 *    compare-and-swap the slot from the record to the node, and start again.
 * 3. If it is empty, allocate and fill a record, and publish it by a compare-and-swap of the slot
 *    from 0 to the record. If another process changed the slot first, start again.
 *
 * Invariants:
 *
 * - A slot changes only from empty to a record, and from a record to a node that holds that record.
 *   So a published record can always be reached, and it never moves. Removal (record_state.h) only
 *   marks it.
 * - A record or a node is complete before a slot refers to it. Its key and hash never change.
 * - A key has at most one record, because all who add it compete for the same slot.
 *
 * Each step changes the index by one compare-and-swap, and until then the new record or node is
 * private. So a process that is killed, or loses a race, leaves at most one record and one node
 * allocated and unused. A process that stalls holds nothing that another needs, and if its slot has
 * changed when it wakes, its compare-and-swap fails. A kill just after publishing leaves the
 * header's count of records one short, which is why that count is only a lower bound.
 *
 * The index of version 1 differs in two ways: its root is an array of slots, and a new record can
 * replace a dead one with the same key (version_1/format.h).
 *
 * native/models/publish.pml checks the protocol. In native/tests/pool, test_pool.c races threads
 * and kills processes that add keys, and test_pool_stepped.c takes over the pool as a kill at each
 * instruction would leave it.
 */
#ifndef SC_POOL_INDEX_H
#define SC_POOL_INDEX_H

#include "pool/cleanup.h"
#include "pool/record_state.h"
#include "pool/space.h"

enum { NODE_SLOTS = 1 << NODE_BITS };

/* Says where an index is. This struct is private to the process, and points into the pool. */
typedef struct pool_index {
    sc_pool *pool;
    uint32_t *root;
    unsigned root_bits;     /* the root is an array of 2^root_bits slots */
    uint64_t domain;        /* of the records in it: see format.h */
    uint64_t *record_count; /* the count in the pool's header that a new record adds to */
} pool_index;

static inline pool_index index_at(sc_pool *pool, uint32_t *root, uint64_t domain)
{
    return (pool_index){.pool = pool,
                        .root = root,
                        .domain = domain,
                        .record_count = &pool->header->version_2_records};
}

/* Like index_at, for an index that release 1.1 cannot reach. Its records are counted apart, or that
 * release would find too few of them, and take the pool to be damaged. */
static inline pool_index extension_index_at(sc_pool *pool, uint32_t *root, uint64_t domain)
{
    pool_index index = index_at(pool, root, domain);
    index.record_count = &pool->header->extension_records;
    return index;
}

/* A record whose header and key have been checked. `header` and `key` point into the pool. */
typedef struct pool_record {
    uint32_t line;
    struct record_header *header;
    uint64_t domain, hash;
    sc_text key;
} pool_record;

/* Returns the hash that the key has in this index. */
uint64_t sc_index_hash(const pool_index *index, sc_text key);

/* Checks the record at `line`, and describes it in `record`. Returns SC_POOL_DAMAGED unless it lies
 * within the pool, has a valid state, and has the hash that its key should have in `domain`. */
sc_status sc_record_at(sc_pool *pool, uint64_t domain, uint32_t line, pool_record *record);

/* Returns the address of the record's tail, or NULL if a tail of `bytes` bytes would reach past the
 * allocated part of the pool. */
void *sc_record_tail(sc_pool *pool, const pool_record *record, uint64_t bytes);

/* Returns how many cache lines a record's header, key and tail take. */
static inline uint64_t record_lines(const pool_record *record, uint64_t tail_bytes)
{
    return lines_for(sizeof *record->header + (record->key.size + 7) / 8 * 8 + tail_bytes);
}

/* Tells sc_index_find how to create a record. */
typedef struct record_maker {
    uint64_t lines_before; /* cache lines to allocate in front of the header, for a series */
    uint64_t tail_bytes;
    uint64_t lines_later; /* the record is created only if this many more lines would fit too */
    bool removed;         /* the record starts in the phase REMOVED instead of LIVE */
    /* Initialises the lines before and the tail, which start as zeros. It runs before the record is
     * published, and may be NULL. */
    void (*fill)(const pool_record *record, void *tail, const void *context);
    const void *context;
} record_maker;

/* Finds the record with this key, whatever its phase. If there is none, it creates one as `maker`
 * says, or returns SC_POOL_NOT_FOUND if `maker` is NULL. `record` is set only on success. */
sc_status sc_index_find(const pool_index *index, sc_text key, const record_maker *maker,
                        pool_record *record);

/* Guesses, from the length of one path through the trie, whether the index has more than several
 * thousand records. It is nearly always right below 500 records, and above 50,000. */
bool sc_index_seems_large(const pool_index *index);

/* Turns SC_POOL_NOT_FOUND into SC_OK, for a caller to which a missing record is no error. */
static inline sc_status unless_not_found(sc_status status)
{
    return status == SC_POOL_NOT_FOUND ? SC_OK : status;
}

#endif
