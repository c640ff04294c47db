/*
 * An index of records: a hash trie that only grows, one compare-and-swap at a time.
 *
 * Each node takes 4 bits of a record's keyed hash. Nothing is ever rehashed or moved, so there is
 * no step that a killed process could leave half done.
 */
#ifndef SC_POOL_INDEX_H
#define SC_POOL_INDEX_H

#include <errno.h>
#include <stdlib.h>

#include "pool/file.h"
#include "pool/record_state.h"

/* Only some C libraries promise that of `free`, and errno may belong to a status on its way out. */
static inline void free_keeping_errno(void *memory)
{
    int saved_errno = errno;
    free(memory);
    errno = saved_errno;
}

/* Frees the bytes that a call has just used, and passes its status on. */
static inline sc_status free_and_return(sc_text list, sc_status status)
{
    free_keeping_errno((void *)(uintptr_t)list.bytes);
    return status;
}

static inline sc_status unless_not_found(sc_status status)
{
    return status == SC_POOL_NOT_FOUND ? SC_OK : status;
}

/* The version 1 index starts with 256 slots, and holds every domain. The others start with one. */
typedef struct pool_index {
    sc_pool *pool;
    uint32_t *root;
    uint64_t domain;
} pool_index;

/* A record whose header and key have been checked. */
typedef struct pool_record {
    uint32_t line;
    struct record_header *header;
    uint64_t domain, hash;
    sc_text key;
} pool_record;

static inline bool is_version_1_domain(uint64_t domain)
{
    return domain <= UINT32_MAX;
}

static inline pool_index version_1_index(sc_pool *pool, uint32_t domain)
{
    return (pool_index){pool, pool->header->root, domain};
}

uint64_t sc_index_hash(const pool_index *index, sc_text key);

/* A version 1 record says which domain it is of, and the caller compares. */
sc_status sc_record_at(sc_pool *pool, uint64_t domain, uint32_t line, pool_record *record);

/* Where the record's key ends, padded to 8 bytes; NULL unless `bytes` more have been handed out. */
void *sc_record_tail(sc_pool *pool, const pool_record *record, uint64_t bytes);

/* How a record is made: live unless `removed`, with zeroed memory on both sides for `fill`. */
typedef struct record_maker {
    uint64_t lines_before, tail_bytes;
    uint64_t lines_later; /* it is not made unless so many more would fit */
    bool removed;
    void (*fill)(const pool_record *record, void *tail, const void *context);
    const void *context;
} record_maker;

/* Finds the record of a key, live or removed. If there is none, `maker` makes it; without one, the
 * status is SC_POOL_NOT_FOUND. */
sc_status sc_index_find(const pool_index *index, sc_text key, const record_maker *maker,
                        pool_record *record);

#endif
