/*
 * A pool's index: a hash trie that only grows, one compare-and-swap at a time.
 *
 * The root takes 8 bits of a record's keyed hash, and each node below it 4 more. Nothing is ever
 * rehashed or moved, so there is no step that a killed process could leave half done.
 */
#ifndef SC_POOL_INDEX_H
#define SC_POOL_INDEX_H

#include "pool/file.h"

typedef struct pool_key {
    uint32_t parent;
    sc_text text;
    uint64_t hash;
} pool_key;

/* A record whose header and key have been checked. */
typedef struct pool_record {
    uint32_t line;
    struct record_header *header;
    pool_key key;
} pool_record;

/* What differs between entries and series. */
typedef struct record_maker {
    /* Whether a removed record is what `make` would produce, its counts aside. */
    bool (*is_alike)(sc_pool *pool, const pool_record *record, const void *context);
    /* Whether such a record holds no counts. A handle from before its removal may have counted. */
    bool (*is_clear)(sc_pool *pool, const pool_record *record, const void *context);
    sc_status (*clear)(sc_pool *pool, const pool_record *record, const void *context);
    /* Reserves and fills a record, by way of sc_index_start_record. */
    sc_status (*make)(sc_pool *pool, pool_key key, const void *context, pool_record *record);
} record_maker;

typedef sc_status (*record_visitor)(sc_pool *pool, const pool_record *record, void *context);
typedef sc_status (*node_visitor)(uint32_t line, void *context);

pool_key sc_index_key(const sc_pool *pool, uint32_t parent, sc_text text);

sc_status sc_index_record_at(sc_pool *pool, uint32_t line, pool_record *record);

/* Reserves a live record, with `lines_before` its header and `bytes_after` the start of its key. */
sc_status sc_index_start_record(sc_pool *pool, pool_key key, uint32_t lines_before,
                                uint64_t bytes_after, pool_record *record);

/* Finds the live record of a key. If there is none, `maker` makes it; without one, the status is
 * SC_POOL_NOT_FOUND. */
sc_status sc_index_find(sc_pool *pool, pool_key key, const record_maker *maker, const void *context,
                        pool_record *record);

/* Visits every record, live or not, that was in the index when the walk began, and every node
 * unless `visit_node` is NULL. */
sc_status sc_index_walk(sc_pool *pool, record_visitor visit, node_visitor visit_node,
                        void *context);

bool sc_record_is_live(const struct record_header *header);

/* Removal has two halves, and the one caller for whom the first returns true clears the record
 * between them. */
bool sc_record_begin_removal(struct record_header *header);
void sc_record_end_removal(struct record_header *header);

#endif
