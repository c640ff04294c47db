/* What a series may ask of the pool that holds it. */
#ifndef SC_HOST_H
#define SC_HOST_H

#include "scalable_counters/base.h"

struct sc_host {
    /* Hands out zeroed lines, for good. */
    sc_status (*reserve)(struct sc_host *host, uint64_t lines, uint32_t *first);
    /* The address of `bytes` bytes from `line` on, or NULL unless all have been handed out. */
    void *(*at)(struct sc_host *host, uint64_t line, uint64_t bytes);
};

#endif
