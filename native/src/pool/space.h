/* An open pool, and handing out its space. */
#ifndef SC_POOL_SPACE_H
#define SC_POOL_SPACE_H

#include "instruments/pool_memory.h"
#include "pool/descriptor.h"
#include "pool/format.h"

struct sc_pool {
    struct sc_pool_memory pool_memory;
    struct pool_header *header;    /* the whole of max_bytes is mapped, once */
    struct pool_identity identity; /* our own copy, checked */
    struct open_file *file;
    char *path; /* absolute, or NULL if there is none */
    bool readonly;
    bool redefine; /* asking for a name with another definition is no error */
};

static inline sc_pool *pool_of(struct sc_pool_memory *pool_memory)
{
    return (sc_pool *)pool_memory;
}

#define TRY(call)                                                                                  \
    do {                                                                                           \
        sc_status status_ = (call);                                                                \
        if (status_ != SC_OK)                                                                      \
            return status_;                                                                        \
    } while (0)

/* Opens the file again if the program has closed the descriptor. -1 if errno says why it cannot. */
SC_API int sc_impl_pool_descriptor(const sc_pool *pool);

/* The status for the errno of a write that failed. */
sc_status sc_pool_failure(void);

/* Fails with EFBIG past RLIMIT_FSIZE, where the kernel would kill the process with SIGXFSZ. */
bool sc_file_may_reach(uint64_t size);

/* Notices a file that was cut or overwritten since it was mapped, before touching it can fault. */
sc_status sc_pool_recheck(sc_pool *pool);

/* Gives blocks to any holes, as a sparse copy has, where a write could fault on a full disk. */
sc_status sc_pool_fill_holes(sc_pool *pool);

/* The address of `bytes` bytes from `line` on, or NULL unless all have been handed out. */
void *sc_pool_at(sc_pool *pool, uint64_t line, uint64_t bytes);

/* How many lines are in use. */
uint32_t sc_pool_used_lines(const sc_pool *pool);

/* Grows the file so that this many more lines fit. */
sc_status sc_pool_make_space(sc_pool *pool, uint64_t lines);

/* Hands out zeroed lines. They leak if the caller dies before publishing them. */
sc_status sc_pool_reserve(sc_pool *pool, uint64_t lines, uint32_t *first);

/* Gives the array entry at `owner` its cells, once, however many processes ask together. */
sc_status sc_pool_reserve_cells(sc_pool *pool, uint64_t lines, uint32_t owner);

#endif
