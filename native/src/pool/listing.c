#include "pool/listing.h"

#include <stdlib.h>

#include "base/words.h"

enum { PATH_BITS = 27 };

/* Describes the slot that the low `depth` bits of a hash lead to. The top 5 bits of the result are
 * the slot's level in the trie, and the rest are those bits of the hash, folded to fit. */
static uint32_t path_digest(uint64_t hash, unsigned depth)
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

typedef struct trie_walk {
    listing *list;
    struct line_checker *checker;
    uint64_t slots_in_use;
} trie_walk;

/* Lists the records in and below an array of 2^bits slots, which the low `bits_used` bits of `path`
 * lead to. */
static sc_status walk_slots(trie_walk *walk, const uint32_t *slots, unsigned bits, uint64_t path,
                            unsigned bits_used)
{
    sc_pool *pool = walk->list->index.pool;
    /* Prefetch all the child nodes first, so that their cache misses overlap. */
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
        walk->slots_in_use++;
        if (!(seen & NODE_FLAG)) {
            TRY(append(walk->list, (uint64_t)line << 32 | path_digest(here, depth)));
            continue;
        }
        /* Each slot in use refers to a line of its own. If there are more such slots than lines,
         * damage has made some share a node, and the walk might never end. */
        const uint32_t *node = sc_pool_at(pool, line, CACHE_LINE);
        if (node == NULL || depth == 64 || walk->slots_in_use > sc_pool_used_lines(pool))
            return SC_POOL_DAMAGED;
        if (walk->checker != NULL)
            TRY(walk->checker->take(walk->checker, line, 1));
        TRY(walk_slots(walk, node, NODE_BITS, here, depth));
    }
    return SC_OK;
}

static void insertion_sort(uint64_t *items, size_t count)
{
    for (size_t next = 1; next < count; next++) {
        uint64_t item = items[next];
        size_t at = next;
        for (; at > 0 && items[at - 1] > item; at--)
            items[at] = items[at - 1];
        items[at] = item;
    }
}

/* This is a radix sort on the high half, a byte at a time. It makes an even number of passes, so
 * the result ends up in `items`. */
sc_status sc_items_sort(uint64_t *items, size_t count)
{
    if (count < 48) {
        insertion_sort(items, count);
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
    TRY(walk_slots(&(trie_walk){list, checker, 0}, index.root, index.root_bits, 0, 0));
    return sc_items_sort(list->items, list->count);
}

void sc_listing_free(listing *list)
{
    free_keeping_errno(list->items);
}

sc_status sc_listing_record(const listing *list, size_t at, pool_record *record)
{
    enum { AHEAD = 12 };
    if (at + AHEAD < list->count) {
        /* Prefetch a later record, and the two lines before it, where a counter would be. */
        uintptr_t next =
            (uintptr_t)list->index.pool->header + (list->items[at + AHEAD] >> 32) * CACHE_LINE;
        for (uintptr_t line = 0; line < 3; line++)
            __builtin_prefetch((void *)(next - line * CACHE_LINE));
    }
    uint32_t digest = (uint32_t)list->items[at];
    TRY(sc_record_at(list->index.pool, list->index.domain, (uint32_t)(list->items[at] >> 32),
                     record));
    return path_digest(record->hash, (digest >> PATH_BITS) * NODE_BITS) == digest ? SC_OK
                                                                                  : SC_POOL_DAMAGED;
}

sc_status sc_records_visit(pool_index index, sc_status (*visit)(const pool_record *, void *context),
                           void *context)
{
    listing list;
    sc_status status = sc_listing_of(index, NULL, &list);
    for (size_t at = 0; status == SC_OK && at < list.count; at++) {
        pool_record record;
        if ((status = sc_listing_record(&list, at, &record)) == SC_OK)
            status = visit(&record, context);
    }
    sc_listing_free(&list);
    return status;
}

size_t sc_items_below(const uint64_t *items, size_t count, uint64_t high)
{
    size_t below = 0;
    while (below < count) {
        size_t middle = below + (count - below) / 2;
        if (items[middle] >> 32 < high)
            below = middle + 1;
        else
            count = middle;
    }
    return below;
}

bool sc_listing_holds(const listing *list, uint32_t line)
{
    size_t at = sc_items_below(list->items, list->count, line);
    return at < list->count && list->items[at] >> 32 == line;
}
