#include "pool/index.h"

#include "base/siphash.h"
#include "base/words.h"
#include "pool/text.h"

enum { LARGEST_KEY = 2 << 20 };

/* Records */

static uint64_t hash_of(const sc_pool *pool, uint64_t domain, sc_text key)
{
    const uint64_t *secret = pool->identity.hash_key;
    return sc_impl_siphash(secret[0] ^ domain, secret[1], key.bytes, key.size);
}

uint64_t sc_index_hash(const pool_index *index, sc_text key)
{
    return hash_of(index->pool, index->domain, key);
}

sc_status sc_record_at(sc_pool *pool, uint64_t domain, uint32_t line, pool_record *record)
{
    struct record_header *header = sc_pool_at(pool, line, CACHE_LINE);
    if (header == NULL)
        return SC_POOL_DAMAGED;
    sc_text key = {(const char *)(header + 1), LOAD(&header->key_size)};
    uint64_t record_state = LOAD(&header->record_state), size = sizeof *header + key.size;
    if (key.size > LARGEST_KEY || (size > CACHE_LINE && sc_pool_at(pool, line, size) == NULL))
        return SC_POOL_DAMAGED;
    if (is_version_1_domain(domain)) {
        /* Such a record holds its own domain, and it is for the caller to compare that. */
        if (!is_version_1_state(record_state))
            return SC_POOL_DAMAGED;
        domain = version_1_domain_of(record_state);
    } else if (!has_valid_phase(record_state)) {
        return SC_POOL_DAMAGED;
    }
    *record = (pool_record){line, header, domain, hash_of(pool, domain, key), key};
    return record->hash == header->hash ? SC_OK : SC_POOL_DAMAGED;
}

static uint64_t tail_offset(sc_text key)
{
    return sizeof(struct record_header) + (key.size + 7) / 8 * 8;
}

void *sc_record_tail(sc_pool *pool, const pool_record *record, uint64_t bytes)
{
    char *start = sc_pool_at(pool, record->line, tail_offset(record->key) + bytes);
    return start != NULL ? start + tail_offset(record->key) : NULL;
}

/* Allocates and fills a record, but does not publish it. The caller has set the domain, the hash
 * and the key in `record`, and this sets the rest. */
static sc_status make_record(sc_pool *pool, const record_maker *maker, pool_record *record)
{
    uint64_t offset = tail_offset(record->key);
    uint64_t lines = maker->lines_before + lines_for(offset + maker->tail_bytes);
    if (maker->lines_later > 0)
        TRY(sc_pool_make_space(pool, lines + maker->lines_later));
    uint32_t first;
    TRY(sc_pool_reserve(pool, lines, &first));
    record->line = first + (uint32_t)maker->lines_before;
    record->header = (void *)((char *)pool->header + (size_t)record->line * CACHE_LINE);
    *record->header = (struct record_header){
        .hash = record->hash,
        .record_state = is_version_1_domain(record->domain)
                            ? version_1_state(record->domain, LIVE)
                            : sc_record_state_first(maker->removed ? REMOVED : LIVE),
        .key_size = (uint32_t)record->key.size};
    append_text((char *)(record->header + 1), record->key);
    record->key.bytes = (const char *)(record->header + 1);
    if (maker->fill != NULL)
        maker->fill(record, (char *)record->header + offset, maker->context);
    return SC_OK;
}

/* Finding and publishing */

/* Where a key's path through the trie ends. */
typedef struct path_end {
    uint32_t *slot;
    unsigned bits_used;   /* how many bits of the hash it took to reach the slot */
    pool_record occupant; /* the record in the slot, with a line of 0 if the slot is empty */
} path_end;

static sc_status descend(const pool_index *index, uint64_t hash, path_end *end)
{
    unsigned bits = index->root_bits;
    *end = (path_end){.slot = &index->root[hash % (1u << bits)], .bits_used = bits};
    for (;; end->bits_used += NODE_BITS) {
        /* This acquire pairs with the compare-and-swap that published the record or node. */
        uint32_t seen = ACQUIRE(end->slot);
        if (!(seen & NODE_FLAG))
            return seen == 0 ? SC_OK
                             : sc_record_at(index->pool, index->domain, seen, &end->occupant);
        uint32_t *node = sc_pool_at(index->pool, seen & ~NODE_FLAG, CACHE_LINE);
        if (node == NULL || end->bits_used == 64)
            return SC_POOL_DAMAGED;
        end->slot = &node[(hash >> end->bits_used) % NODE_SLOTS];
    }
}

bool sc_index_seems_large(const pool_index *index)
{
    /* The path goes past this many bits only if two hashes match ours in all of them. */
    enum { BITS_OF_SMALL_INDEX = 12 };
    path_end end;
    return descend(index, 0, &end) != SC_OK || end.bits_used > BITS_OF_SMALL_INDEX;
}

/* Replaces the record in a slot by a node that holds it, so that another key's path can go on from
 * there. Losing the race for the slot is no error. The unused node's line is then left in `spare`
 * for the next attempt. */
static sc_status push_down(sc_pool *pool, const path_end *end, uint32_t *spare)
{
    /* Two keys have the same hash. That happens in 3 of 10^8 indexes of a million keys. */
    if (end->bits_used == 64)
        return SC_POOL_FULL;
    if (*spare == 0)
        TRY(sc_pool_reserve(pool, 1, spare));
    uint32_t *node = (void *)((char *)pool->header + (size_t)*spare * CACHE_LINE);
    uint32_t seen = end->occupant.line;
    memset(node, 0, CACHE_LINE);
    node[(end->occupant.hash >> end->bits_used) % NODE_SLOTS] = seen;
    if (PUBLISH(end->slot, &seen, *spare | NODE_FLAG))
        *spare = 0;
    return SC_OK;
}

static sc_status find_or_publish(const pool_index *index, sc_text key, const record_maker *maker,
                                 pool_record *record)
{
    sc_pool *pool = index->pool;
    pool_record made = {.domain = index->domain, .hash = sc_index_hash(index, key), .key = key};
    for (uint32_t spare_node = 0;;) {
        path_end end;
        TRY(descend(index, made.hash, &end));
        uint32_t seen = end.occupant.line;
        bool same_key =
            seen != 0 && end.occupant.domain == index->domain && same_text(end.occupant.key, key);
        if (same_key && !is_version_1_dead(ACQUIRE(&end.occupant.header->record_state))) {
            *record = end.occupant;
            return SC_OK;
        }
        if (maker == NULL)
            return SC_POOL_NOT_FOUND;
        if (pool->readonly)
            return SC_POOL_READONLY;

        if (seen != 0 && !same_key) {
            TRY(push_down(pool, &end, &spare_node));
            continue;
        }
        if (made.line == 0)
            TRY(make_record(pool, maker, &made));
        if (!PUBLISH(end.slot, &seen, made.line))
            continue;
        if (seen == 0)
            ORDERED_ADD(index->record_count, 1);
        *record = made;
        return SC_OK;
    }
}

sc_status sc_index_find(const pool_index *index, sc_text key, const record_maker *maker,
                        pool_record *record)
{
    sc_status status = find_or_publish(index, key, maker, record);
    /* Another process may have used the last of the space to create this very record. */
    if ((status == SC_POOL_FULL || status == SC_POOL_NO_SPACE) &&
        find_or_publish(index, key, NULL, record) == SC_OK)
        return SC_OK;
    return status;
}
