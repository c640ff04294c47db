#include "pool/listing.h"

#include <stdlib.h>

#include "base/words.h"

enum { PATH_BITS = 27 };

/* The depth of a slot, and the bits of a hash that lead to it, folded to fit. */
static uint32_t summary_of(uint64_t hash, unsigned depth)
{
    uint64_t path = depth < 64 ? hash % (UINT64_C(1) << depth) : hash;
    path ^= path >> PATH_BITS ^ path >> 2 * PATH_BITS;
    return depth / NODE_BITS << PATH_BITS | (uint32_t)path % (1u << PATH_BITS);
}

static sc_status append(listing *list, uint64_t item)
{
    if (list->count == list->capacity) {
        list->capacity = 4 * list->capacity + 8;
        uint64_t *grown = realloc(list->items, list->capacity * sizeof *grown);
        if (grown == NULL)
            return SC_SYSTEM_ERROR;
        list->items = grown;
    }
    list->items[list->count++] = item;
    return SC_OK;
}

typedef struct walk {
    listing *list;
    struct line_checker *checker;
    uint64_t slots_met;
} walk;

static sc_status walk_slots(walk *state, const uint32_t *slots, unsigned bits, uint64_t path,
                            unsigned bits_used)
{
    sc_pool *pool = state->list->index.pool;
    for (uint64_t at = 0; at < UINT64_C(1) << bits; at++) {
        uint32_t seen = LOAD(&slots[at]);
        uintptr_t node = seen & NODE_FLAG ? seen & ~NODE_FLAG : 0;
        __builtin_prefetch((void *)((uintptr_t)pool->header + node * CACHE_LINE));
    }
    for (uint64_t at = 0; at < UINT64_C(1) << bits; at++) {
        uint32_t seen = ACQUIRE(&slots[at]), line = seen & ~NODE_FLAG;
        if (seen == 0)
            continue;
        uint64_t here = path | at << bits_used;
        unsigned depth = bits_used + bits;
        state->slots_met++;
        if (!(seen & NODE_FLAG)) {
            TRY(append(state->list, (uint64_t)line << 32 | summary_of(here, depth)));
            continue;
        }
        /* More in use than there are lines means that some are shared, and the walk might never
         * end. */
        const uint32_t *node = sc_pool_at(pool, line, CACHE_LINE);
        if (node == NULL || depth == 64 || state->slots_met > sc_pool_used_lines(pool))
            return SC_POOL_DAMAGED;
        if (state->checker != NULL)
            TRY(state->checker->take(state->checker, line, 1));
        TRY(walk_slots(state, node, NODE_BITS, here, depth));
    }
    return SC_OK;
}

static void sort_few(uint64_t *items, size_t count)
{
    for (size_t next = 1; next < count; next++) {
        uint64_t item = items[next];
        size_t at = next;
        for (; at > 0 && items[at - 1] > item; at--)
            items[at] = items[at - 1];
        items[at] = item;
    }
}

/* By the high half, a byte at a time. Items with equal high halves come already in order. */
static sc_status sort(uint64_t *items, size_t count)
{
    if (count < 48) {
        sort_few(items, count);
        return SC_OK;
    }
    uint64_t *spare = malloc(count * sizeof *spare), *from = items, *to = spare;
    if (spare == NULL)
        return SC_SYSTEM_ERROR;
    for (unsigned shift = 32; shift < 64; shift += 8) {
        size_t next[256 + 1] = {0};
        for (size_t at = 0; at < count; at++)
            next[(from[at] >> shift & 255) + 1]++;
        for (unsigned digit = 1; digit < 256; digit++)
            next[digit] += next[digit - 1];
        for (size_t at = 0; at < count; at++)
            to[next[from[at] >> shift & 255]++] = from[at];
        uint64_t *sorted = to;
        to = from;
        from = sorted;
    }
    free(spare);
    return SC_OK;
}

sc_status sc_listing_of(pool_index index, struct line_checker *checker, listing *list)
{
    *list = (listing){.index = index};
    bool version_1 = is_version_1_domain(index.domain);
    uint64_t least = version_1 ? ACQUIRE(&index.pool->header->published) : 0;
    TRY(walk_slots(&(walk){list, checker, 0}, index.root, version_1 ? ROOT_BITS : 0, 0, 0));
    /* A slot that was wiped looks like one that was never used, except by this. */
    return list->count >= least ? sort(list->items, list->count) : SC_POOL_DAMAGED;
}

void sc_listing_free(listing *list)
{
    free_keeping_errno(list->items);
}

sc_status sc_listing_record(const listing *list, size_t at, pool_record *record)
{
    enum { AHEAD = 12 };
    if (at + AHEAD < list->count) {
        /* A record, and the end of the series before it. */
        uintptr_t next =
            (uintptr_t)list->index.pool->header + (list->items[at + AHEAD] >> 32) * CACHE_LINE;
        for (uintptr_t line = 0; line < 3; line++)
            __builtin_prefetch((void *)(next - line * CACHE_LINE));
    }
    uint32_t summary = (uint32_t)list->items[at];
    TRY(sc_record_at(list->index.pool, list->index.domain, (uint32_t)(list->items[at] >> 32),
                     record));
    return summary_of(record->hash, (summary >> PATH_BITS) * NODE_BITS) == summary
               ? SC_OK
               : SC_POOL_DAMAGED;
}

/* How many items have a high half under this one. */
static size_t count_under(const uint64_t *items, size_t count, uint64_t high)
{
    size_t under = 0;
    while (under < count) {
        size_t middle = under + (count - under) / 2;
        if (items[middle] >> 32 < high)
            under = middle + 1;
        else
            count = middle;
    }
    return under;
}

bool sc_listing_holds(const listing *list, uint32_t line)
{
    size_t at = count_under(list->items, list->count, line);
    return at < list->count && list->items[at] >> 32 == line;
}

sc_status sc_version_1_listing(sc_pool *pool, struct line_checker *checker, version_1_listing *list)
{
    listing all;
    sc_status status = sc_listing_of(version_1_index(pool, 0), checker, &all);
    *list = (version_1_listing){all.items, all.count};
    TRY(status);
    for (size_t at = 0; at < all.count; at++) {
        pool_record record;
        TRY(sc_listing_record(&all, at, &record));
        all.items[at] = record.domain << 32 | record.line;
    }
    return sort(list->items, list->count);
}

version_1_listing sc_version_1_part(version_1_listing list, uint32_t domain)
{
    size_t first = count_under(list.items, list.count, domain);
    size_t end = count_under(list.items, list.count, domain + UINT64_C(1));
    return (version_1_listing){first < end ? list.items + first : NULL, end - first};
}
