/* Growing arrays on the heap, and freeing memory without disturbing a function's error. */
#ifndef SC_POOL_CLEANUP_H
#define SC_POOL_CLEANUP_H

#include <errno.h>
#include <stdlib.h>

#include "scalable_counters/pool.h"

/* Returns the array, reallocated if it has no space for one more item, or NULL if memory is
 * short. */
static inline void *grow_if_full(void *array, size_t count, size_t *capacity, size_t item_size)
{
    if (count < *capacity)
        return array;
    *capacity = 2 * *capacity + 4;
    return realloc(array, *capacity * item_size);
}

/* SC_SYSTEM_ERROR leaves its cause in errno, and not every C library's `free` preserves errno. */
static inline void free_keeping_errno(void *memory)
{
    int saved_errno = errno;
    free(memory);
    errno = saved_errno;
}

/* Frees the text's bytes, and returns `status`. It is meant to wrap the text's last use:
 * `return free_and_return(text, use(text));`. */
static inline sc_status free_and_return(sc_text text, sc_status status)
{
    free_keeping_errno((void *)(uintptr_t)text.bytes);
    return status;
}

#endif
