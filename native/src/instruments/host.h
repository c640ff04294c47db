/* What a series may ask of the pool that holds it. */
#ifndef SC_HOST_H
#define SC_HOST_H

#include "scalable_counters/base.h"

/* A process that writes shares holds a numbered place in the pool until it dies, and then the place
 * goes to another. A random token, never 0, tells its holders apart. A tenure is the two in one
 * word. */
enum { PLACE_BITS = 16, TOKEN_BITS = 44 };

static inline uint32_t place_of(uint64_t tenure)
{
    return (uint32_t)tenure % (1 << PLACE_BITS);
}

static inline uint64_t token_of(uint64_t tenure)
{
    return tenure >> PLACE_BITS;
}

struct sc_host {
    char *start;            /* the address of line 0 */
    uint64_t safe_bytes;    /* touching this many cannot fault */
    const uint64_t *tenure; /* this process's, or 0 */
    /* Hands out zeroed lines, for good. */
    sc_status (*reserve)(struct sc_host *host, uint64_t lines, uint32_t *first);
    /* The address of `bytes` bytes from `line` on, or NULL unless all have been handed out. */
    void *(*at)(struct sc_host *host, uint64_t line, uint64_t bytes);
    /* Makes sure that this process holds a place. */
    sc_status (*join)(struct sc_host *host, uint64_t *tenure);
    /* The token of the live process in a place, or 0. */
    sc_status (*token_at)(struct sc_host *host, uint32_t place, uint64_t *token);
};

/* Makes sc_impl_host_of know a host's `bytes`, until it is forgotten. False if memory is short. */
bool sc_host_remember(struct sc_host *host, uint64_t bytes);
void sc_host_forget(const struct sc_host *host);

/* NULL for a series that is in no pool. Safe in a signal handler. */
extern __attribute__((visibility("default"))) struct sc_host *sc_impl_host_of(const void *series);

#endif
