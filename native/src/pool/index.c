#include "pool/index.h"

#include <sched.h>

#include "base/siphash.h"
#include "base/words.h"
#include "pool/text.h"

enum { NODE_SLOTS = 1 << NODE_BITS };

/* Records */

pool_key sc_index_key(const sc_pool *pool, uint32_t parent, sc_text text)
{
    const uint64_t *secret = pool->identity.hash_key;
    return (pool_key){parent, text,
                      sc_impl_siphash(secret[0] ^ parent, secret[1], text.bytes, text.size)};
}

sc_status sc_index_record_at(sc_pool *pool, uint32_t line, pool_record *record)
{
    struct record_header *header = sc_pool_at(pool, line, sizeof *header);
    if (header == NULL)
        return SC_POOL_DAMAGED;
    sc_text text = {(const char *)(header + 1), LOAD(&header->key_size)};
    if (text.size > SC_MAX_LABELS * (SC_MAX_TEXT + 1) ||
        sc_pool_at(pool, line, sizeof *header + text.size) == NULL)
        return SC_POOL_DAMAGED;
    *record = (pool_record){line, header, sc_index_key(pool, LOAD(&header->parent), text)};
    uint32_t status = LOAD(&header->status);
    bool known = status == LIVE || status == CLEARING || status == REMOVED || status == DEAD;
    return known && record->key.hash == header->hash ? SC_OK : SC_POOL_DAMAGED;
}

sc_status sc_index_start_record(sc_pool *pool, pool_key key, uint32_t lines_before,
                                uint64_t bytes_after, pool_record *record)
{
    uint32_t line;
    TRY(sc_pool_reserve(pool, lines_before + lines_for(sizeof *record->header + bytes_after),
                        &line));
    line += lines_before;
    struct record_header *header = (void *)((char *)pool->header + (size_t)line * LINE);
    *header = (struct record_header){.hash = key.hash,
                                     .status = LIVE,
                                     .parent = key.parent,
                                     .key_size = (uint32_t)key.text.size};
    if (key.text.size > 0)
        memcpy(header + 1, key.text.bytes, key.text.size);
    key.text.bytes = (const char *)(header + 1);
    *record = (pool_record){line, header, key};
    return SC_OK;
}

bool sc_record_is_live(const struct record_header *header)
{
    return ACQUIRE(&header->status) == LIVE;
}

static bool change_status(struct record_header *header, uint32_t from, uint32_t to)
{
    return PUBLISH(&header->status, &from, to);
}

bool sc_record_begin_removal(struct record_header *header)
{
    return change_status(header, LIVE, CLEARING);
}

void sc_record_end_removal(struct record_header *header)
{
    change_status(header, CLEARING, REMOVED);
}

/* Finding and publishing */

/* Where a key's path through the trie ends. */
typedef struct place {
    uint32_t *slot;
    unsigned bits_used;
    pool_record occupant; /* its line is 0 if the slot is empty */
} place;

static sc_status descend(sc_pool *pool, uint64_t hash, place *end)
{
    *end = (place){.slot = &pool->header->root[hash % (1 << ROOT_BITS)], .bits_used = ROOT_BITS};
    for (;; end->bits_used += NODE_BITS) {
        /* Acquire pairs with the swap that published what the slot refers to. */
        uint32_t seen = ACQUIRE(end->slot);
        if (!(seen & NODE_FLAG))
            return seen == 0 ? SC_OK : sc_index_record_at(pool, seen, &end->occupant);
        uint32_t *node = sc_pool_at(pool, seen & ~NODE_FLAG, LINE);
        if (node == NULL || end->bits_used == 64)
            return SC_POOL_DAMAGED;
        end->slot = &node[(hash >> end->bits_used) % NODE_SLOTS];
    }
}

/* Puts a node between a slot and the record in it. A node that loses the race is kept in `spare`
 * for the next try. */
static sc_status push_down(sc_pool *pool, const place *end, uint32_t *spare)
{
    if (end->bits_used == 64)
        return SC_POOL_FULL; /* two keys with one hash: 3 in 10^8 pools of a million series */
    if (*spare == 0)
        TRY(sc_pool_reserve(pool, 1, spare));
    uint32_t *node = (void *)((char *)pool->header + (size_t)*spare * LINE);
    uint32_t seen = end->occupant.line;
    memset(node, 0, LINE);
    node[(end->occupant.key.hash >> end->bits_used) % NODE_SLOTS] = seen;
    if (PUBLISH(end->slot, &seen, *spare | NODE_FLAG))
        *spare = 0;
    return SC_OK;
}

/* Whoever is clearing a record will nearly always be done in a moment, and waiting saves making
 * another. The wait is bounded because that process may have been killed. */
static bool stays_clearing(const struct record_header *header)
{
    enum { PATIENCE = 32 };
    for (int turn = 0; turn < PATIENCE; turn++) {
        sched_yield();
        if (ACQUIRE(&header->status) != CLEARING)
            return false;
    }
    return true;
}

/* Only the process that set CLEARING clears a record, and only it can lead the record back to
 * life. Otherwise a slow process could erase counts that a quicker one had already made. */
static sc_status revive_or_kill(sc_pool *pool, const pool_record *record, uint32_t status,
                                const record_maker *maker, const void *context)
{
    struct record_header *header = record->header;
    if (status == CLEARING) {
        if (stays_clearing(header))
            change_status(header, CLEARING, DEAD);
    } else if (!maker->is_alike(pool, record, context)) {
        change_status(header, REMOVED, DEAD);
    } else if (maker->is_clear(pool, record, context)) {
        change_status(header, REMOVED, LIVE);
    } else if (change_status(header, REMOVED, CLEARING)) {
        TRY(maker->clear(pool, record, context));
        change_status(header, CLEARING, LIVE);
    }
    return SC_OK;
}

static sc_status find_or_publish(sc_pool *pool, pool_key key, const record_maker *maker,
                                 const void *context, pool_record *record)
{
    pool_record made = {0};
    for (uint32_t spare_node = 0;;) {
        place end;
        TRY(descend(pool, key.hash, &end));
        uint32_t seen = end.occupant.line;
        bool ours = seen != 0 && end.occupant.key.parent == key.parent &&
                    same_text(end.occupant.key.text, key.text);
        uint32_t status = ours ? ACQUIRE(&end.occupant.header->status) : DEAD;
        if (status == LIVE) {
            *record = end.occupant;
            return SC_OK;
        }
        if (maker == NULL)
            return SC_POOL_NOT_FOUND;
        if (pool->readonly)
            return SC_POOL_READONLY;

        if (status != DEAD) {
            TRY(revive_or_kill(pool, &end.occupant, status, maker, context));
        } else if (seen != 0 && !ours) {
            TRY(push_down(pool, &end, &spare_node));
        } else {
            if (made.line == 0)
                TRY(maker->make(pool, key, context, &made));
            if (!PUBLISH(end.slot, &seen, made.line))
                continue;
            if (!ours)
                ORDERED_ADD(&pool->header->published, 1);
            *record = made;
            return SC_OK;
        }
    }
}

sc_status sc_index_find(sc_pool *pool, pool_key key, const record_maker *maker, const void *context,
                        pool_record *record)
{
    sc_status status = find_or_publish(pool, key, maker, context, record);
    /* The last of the room may have gone to another process, for this very record. */
    if ((status == SC_POOL_FULL || status == SC_POOL_NO_SPACE) &&
        find_or_publish(pool, key, NULL, NULL, record) == SC_OK)
        return SC_OK;
    return status;
}

/* Walking */

typedef struct walk {
    sc_pool *pool;
    record_visitor visit;
    node_visitor visit_node;
    void *context;
    uint64_t nodes, records;
} walk;

static sc_status walk_slots(walk *state, const uint32_t *slots, unsigned bits, uint64_t path,
                            unsigned bits_used)
{
    /* Records lie in the order that they were made, not that of the trie. */
    for (uint64_t index = 0; index < UINT64_C(1) << bits; index++)
        __builtin_prefetch((void *)((uintptr_t)state->pool->header +
                                    (uintptr_t)(LOAD(&slots[index]) & ~NODE_FLAG) * LINE));

    for (uint64_t index = 0; index < UINT64_C(1) << bits; index++) {
        uint32_t seen = ACQUIRE(&slots[index]);
        uint64_t here = path | index << bits_used;
        unsigned depth = bits_used + bits;
        if (seen & NODE_FLAG) {
            /* More nodes than lines means that some are shared, and the walk might never end. */
            const uint32_t *node = sc_pool_at(state->pool, seen & ~NODE_FLAG, LINE);
            if (node == NULL || depth == 64 || ++state->nodes > sc_pool_frontier(state->pool))
                return SC_POOL_DAMAGED;
            if (state->visit_node != NULL)
                TRY(state->visit_node(seen & ~NODE_FLAG, state->context));
            TRY(walk_slots(state, node, NODE_BITS, here, depth));
        } else if (seen != 0) {
            pool_record record;
            TRY(sc_index_record_at(state->pool, seen, &record));
            if ((record.key.hash ^ here) << (64 - depth) != 0)
                return SC_POOL_DAMAGED;
            state->records++;
            TRY(state->visit(state->pool, &record, state->context));
        }
    }
    return SC_OK;
}

sc_status sc_index_walk(sc_pool *pool, record_visitor visit, node_visitor visit_node, void *context)
{
    uint64_t published = ACQUIRE(&pool->header->published);
    walk state = {.pool = pool, .visit = visit, .visit_node = visit_node, .context = context};
    TRY(walk_slots(&state, pool->header->root, ROOT_BITS, 0, 0));
    /* A slot that was wiped looks like one that was never used, except by this. */
    return state.records >= published ? SC_OK : SC_POOL_DAMAGED;
}
