/* What a series may ask of the pool that holds it. The pool fills in these functions, so
 * instruments need not include its headers. */
#ifndef SC_POOL_MEMORY_H
#define SC_POOL_MEMORY_H

#include "scalable_counters/base.h"

/* A process that writes shares leases a numbered *process slot* until it dies, and the slot is
 * then free for another. A random *token*, which is never 0, tells a slot's successive processes
 * apart. A *lease* is both in one word. pool/processes.h explains how leases are kept.
 *
 *      63 60 59       16 15     0
 *     |  0  |   token   |  slot  | */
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
    char *start;           /* the address of cache line 0 */
    uint64_t safe_bytes;   /* this many bytes from `start` are known to be in the file */
    const uint64_t *lease; /* this process's lease, or 0 if it has none */
    /* Allocates `lines` zeroed cache lines, which are never freed, and gives the first one's
     * number. */
    sc_status (*reserve)(struct sc_pool_memory *pool_memory, uint64_t lines, uint32_t *first);
    /* Returns the address of cache line `line`, or NULL unless `bytes` bytes from there on have
     * all been allocated. */
    void *(*at)(struct sc_pool_memory *pool_memory, uint64_t line, uint64_t bytes);
    /* Leases a process slot, unless this process has one, and gives the lease. */
    sc_status (*join)(struct sc_pool_memory *pool_memory, uint64_t *lease);
    /* Gives the token of the live process in a slot, or 0 if there is none. */
    sc_status (*token_at)(struct sc_pool_memory *pool_memory, uint32_t slot, uint64_t *token);
};

/* Registers the `bytes` bytes from `start` for sc_impl_pool_memory_of, until they are
 * unregistered. Returns false if memory is short. */
bool sc_pool_memory_register(struct sc_pool_memory *pool_memory, uint64_t bytes);
void sc_pool_memory_unregister(const struct sc_pool_memory *pool_memory);

/* Returns the pool memory that contains `series`, or NULL if it is in no pool. Takes no lock,
 * and is safe in a signal handler. */
extern __attribute__((visibility("default"))) struct sc_pool_memory *
sc_impl_pool_memory_of(const void *series);

#endif
