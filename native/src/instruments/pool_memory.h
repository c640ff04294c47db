/* What a series may ask of the pool that holds it. */
#ifndef SC_POOL_MEMORY_H
#define SC_POOL_MEMORY_H

#include "scalable_counters/base.h"

/* A process that writes shares holds a numbered slot in the pool until it dies, and then the slot
 * goes to another. A random token, never 0, tells its holders apart. A tenure is the two in one
 * word. */
enum { PROCESS_SLOT_BITS = 16, TOKEN_BITS = 44 };

static inline uint32_t process_slot_of(uint64_t lease)
{
    return (uint32_t)lease % (1 << PROCESS_SLOT_BITS);
}

static inline uint64_t token_of(uint64_t lease)
{
    return lease >> PROCESS_SLOT_BITS;
}

struct sc_pool_memory {
    char *start;           /* the address of line 0 */
    uint64_t safe_bytes;   /* touching this many cannot fault */
    const uint64_t *lease; /* this process's, or 0 */
    /* Hands out zeroed lines, for good. */
    sc_status (*reserve)(struct sc_pool_memory *pool_memory, uint64_t lines, uint32_t *first);
    /* The address of `bytes` bytes from `line` on, or NULL unless all have been handed out. */
    void *(*at)(struct sc_pool_memory *pool_memory, uint64_t line, uint64_t bytes);
    /* Makes sure that this process holds a slot. */
    sc_status (*join)(struct sc_pool_memory *pool_memory, uint64_t *lease);
    /* The token of the live process in a slot, or 0. */
    sc_status (*token_at)(struct sc_pool_memory *pool_memory, uint32_t slot, uint64_t *token);
};

/* Makes sc_impl_pool_memory_of know a host's `bytes`, until it is forgotten. False if memory is
 * short. */
bool sc_pool_memory_register(struct sc_pool_memory *pool_memory, uint64_t bytes);
void sc_pool_memory_unregister(const struct sc_pool_memory *pool_memory);

/* NULL for a series that is in no pool. Safe in a signal handler. */
extern __attribute__((visibility("default"))) struct sc_pool_memory *
sc_impl_pool_memory_of(const void *series);

#endif
