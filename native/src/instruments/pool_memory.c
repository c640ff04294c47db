/* Finds a series' pool from its address, so that a pointer to the series is all that users hold. */
#include "instruments/pool_memory.h"

#include <stdlib.h>

#include "base/words.h"

enum { PAGE_BITS = 12, LENGTH_BITS = 26 };

/* One mapped pool. Entries are reused but never freed, so a search needs no lock. */
struct registry_entry {
    uint64_t pages; /* the first page and the number of pages, in one atomic word */
    struct sc_pool_memory *pool_memory;
    struct registry_entry *next;
};

static struct registry_entry *registry;

static struct registry_entry *take_entry(struct sc_pool_memory *pool_memory)
{
    for (struct registry_entry *each = ACQUIRE(&registry); each != NULL; each = each->next)
        if (LOAD(&each->pool_memory) == NULL &&
            PUBLISH(&each->pool_memory, &(struct sc_pool_memory *){NULL}, pool_memory))
            return each;
    struct registry_entry *made = malloc(sizeof *made);
    if (made == NULL)
        return NULL;
    *made = (struct registry_entry){.pool_memory = pool_memory, .next = ACQUIRE(&registry)};
    while (!PUBLISH(&registry, &made->next, made))
        continue;
    return made;
}

bool sc_pool_memory_register(struct sc_pool_memory *pool_memory, uint64_t bytes)
{
    struct registry_entry *entry = take_entry(pool_memory);
    uint64_t first = (uintptr_t)pool_memory->start >> PAGE_BITS,
             count = ((bytes - 1) >> PAGE_BITS) + 1;
    if (entry != NULL)
        ORDERED_EXCHANGE(&entry->pages, first << LENGTH_BITS | count);
    return entry != NULL;
}

void sc_pool_memory_unregister(const struct sc_pool_memory *pool_memory)
{
    for (struct registry_entry *each = ACQUIRE(&registry); each != NULL; each = each->next)
        if (LOAD(&each->pool_memory) == pool_memory) {
            STORE(&each->pages, 0);
            __atomic_store_n(&each->pool_memory, NULL, __ATOMIC_RELEASE);
        }
}

struct sc_pool_memory *sc_impl_pool_memory_of(const void *series)
{
    uint64_t page = (uintptr_t)series >> PAGE_BITS;
    for (struct registry_entry *each = ACQUIRE(&registry); each != NULL; each = each->next) {
        uint64_t pages = ACQUIRE(&each->pages);
        if (page - (pages >> LENGTH_BITS) < pages % (1 << LENGTH_BITS))
            return LOAD(&each->pool_memory);
    }
    return NULL;
}
