#include "pool/index_cache.h"

#include "base/words.h"

/* Returns the address of the line in the item at position `at`, and prefetches a later one. The
 * list is passed by value, so that a loop can keep it in registers. */
static inline const void *line_in(const char *pool_start, line_list list, size_t at)
{
    enum { AHEAD = 48 };
    if (at + AHEAD < list.count)
        __builtin_prefetch(pool_start + (list.items[at + AHEAD] >> 32) * CACHE_LINE);
    return pool_start + (list.items[at] >> 32) * CACHE_LINE;
}

size_t sc_index_cache_skip_removed(const index_cache *cache, size_t at)
{
    const char *start = (const char *)cache->index.pool->header;
    for (line_list records = cache->records; at < records.count; at++) {
        const struct record_header *header = line_in(start, records, at);
        if ((uint8_t)LOAD(&header->record_state) != REMOVED)
            break;
    }
    return at;
}

/* Updating */

/* Appends a line, unless it is among the first `known` items, which are in order. */
static sc_status add_line(sc_pool *pool, line_list *list, size_t known, uint32_t line)
{
    size_t at = sc_items_below(list->items, known, line);
    if (at < known && list->items[at] >> 32 == line)
        return SC_OK;
    /* With more items than lines, damage has made the nodes form a cycle. */
    if (sc_pool_at(pool, line, CACHE_LINE) == NULL || list->count > sc_pool_used_lines(pool))
        return SC_POOL_DAMAGED;
    uint64_t *items = grow_if_full(list->items, list->count, &list->capacity, sizeof *items);
    if (items == NULL)
        return SC_SYSTEM_ERROR;
    list->items = items;
    items[list->count++] = (uint64_t)line << 32;
    return SC_OK;
}

/* Sorts a list whose first `known` items are in order. New lines usually come after all those. */
static sc_status put_in_order(line_list *list, size_t known)
{
    if (list->count == known)
        return SC_OK;
    TRY(sc_items_sort(list->items + known, list->count - known));
    if (known > 0 && list->items[known] < list->items[known - 1]) {
        TRY(sc_items_sort(list->items, list->count));
        known = 0;
    }
    for (size_t at = known + 1; at < list->count; at++)
        if (list->items[at] >> 32 == list->items[at - 1] >> 32)
            return SC_POOL_DAMAGED;
    return SC_OK;
}

static uint32_t progress_of_slot(uint32_t slot)
{
    return (slot != 0) + (slot >> 31);
}

typedef uint32_t four_slots __attribute__((vector_size(16), may_alias));

/* Returns the first position, from `at` on, whose node has changed, or else the number of nodes.
 *
 * The loads are of vectors, and so are not atomic. A slot that changes meanwhile is read as it was
 * either before or after, and the result only decides whether to look again. */
__attribute__((no_sanitize("thread"))) static size_t skip_unchanged(const index_cache *cache,
                                                                    size_t at)
{
    const char *start = (const char *)cache->index.pool->header;
    for (line_list nodes = cache->nodes; at < nodes.count; at++) {
        const four_slots *node = line_in(start, nodes, at);
        four_slots sums = {4, 4, 4, 4};
        for (int quarter = 0; quarter < 4; quarter++) /* a comparison that holds gives -1 */
            sums += (four_slots)(node[quarter] == 0) + (node[quarter] >> 31);
        if (sums[0] + sums[1] + sums[2] + sums[3] != (uint32_t)nodes.items[at])
            break;
    }
    return at;
}

typedef struct cache_update {
    index_cache *cache;
    size_t known_records, known_nodes;
} cache_update;

static sc_status add_slot(const cache_update *update, uint32_t slot)
{
    index_cache *cache = update->cache;
    if (slot & NODE_FLAG)
        return add_line(cache->index.pool, &cache->nodes, update->known_nodes, slot & ~NODE_FLAG);
    return slot != 0 ? add_line(cache->index.pool, &cache->records, update->known_records, slot)
                     : SC_OK;
}

/* The file may have been overwritten with a shorter one since the lines were checked. */
static bool is_within_pool(sc_pool *pool, const line_list *list)
{
    return list->count == 0 ||
           sc_pool_at(pool, list->items[list->count - 1] >> 32, CACHE_LINE) != NULL;
}

static sc_status update_cache(index_cache *cache)
{
    cache_update update = {cache, cache->records.count, cache->nodes.count};
    if (!is_within_pool(cache->index.pool, &cache->records) ||
        !is_within_pool(cache->index.pool, &cache->nodes))
        return SC_POOL_DAMAGED;
    TRY(add_slot(&update, ACQUIRE(cache->index.root)));
    /* New nodes are appended with a progress of 0, so this loop comes to them too. */
    for (size_t at = 0; (at = skip_unchanged(cache, at)) < cache->nodes.count; at++) {
        const uint32_t *node = line_in((const char *)cache->index.pool->header, cache->nodes, at);
        uint32_t progress = 0;
        for (int position = 0; position < NODE_SLOTS; position++) {
            uint32_t slot = ACQUIRE(&node[position]);
            progress += progress_of_slot(slot);
            TRY(add_slot(&update, slot));
        }
        cache->nodes.items[at] = cache->nodes.items[at] >> 32 << 32 | progress;
    }
    TRY(put_in_order(&cache->nodes, update.known_nodes));
    return put_in_order(&cache->records, update.known_records);
}

/* The pool's list of caches, which only grows until the pool is closed */

static index_cache *cache_of(const pool_index *index)
{
    index_cache *cache = ACQUIRE(&index->pool->index_caches);
    while (cache != NULL && cache->index.root != index->root)
        cache = cache->next;
    return cache;
}

/* Threads that race may add two, of which the older is never used. */
void sc_index_cache_start(const pool_index *index)
{
    index_cache *cache = cache_of(index) == NULL ? malloc(sizeof *cache) : NULL;
    if (cache == NULL)
        return;
    *cache = (index_cache){.next = ACQUIRE(&index->pool->index_caches), .index = *index};
    while (!PUBLISH(&index->pool->index_caches, &cache->next, cache))
        continue;
}

index_cache *sc_index_cache_take(const pool_index *index)
{
    index_cache *cache = cache_of(index);
    if (cache == NULL || ORDERED_EXCHANGE(&cache->taken, true))
        return NULL;
    if (update_cache(cache) == SC_OK)
        return cache;
    cache->records.count = cache->nodes.count = 0;
    sc_index_cache_release(cache);
    return NULL;
}

void sc_index_cache_release(index_cache *cache)
{
    __atomic_store_n(&cache->taken, false, __ATOMIC_RELEASE);
}

void sc_index_caches_free(sc_pool *pool)
{
    for (index_cache *cache = pool->index_caches, *next; cache != NULL; cache = next) {
        next = cache->next;
        /* One that a fork left taken may be in the middle of a realloc. */
        if (!cache->taken) {
            free(cache->records.items);
            free(cache->nodes.items);
        }
        free(cache);
    }
}
