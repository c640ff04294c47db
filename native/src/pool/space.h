/*
 * An open pool, and how its space is allocated.
 *
 * Any process may allocate at any time, and may be killed or stalled as it does. So the allocator
 * is one pointer that only moves forward, by compare-and-swap, in units of a cache line. Nothing is
 * ever freed or moved. Each process maps the whole of max_bytes once, so addresses stay valid too.
 *
 *     0        allocation pointer    file_bytes        the file's size            max_bytes
 *     | in use |  free, with blocks  |  no blocks promised  |  mapped, but faults if touched  |
 *
 * Both marks are in the header. The allocation pointer is one word:
 *
 *      63                              32 31                               0
 *     +----------------------------------+----------------------------------+
 *     | the array whose cells end here,  |    the first free cache line     |
 *     | or 0                             |                                  |
 *     +----------------------------------+----------------------------------+
 *
 * Invariants:
 *   - allocation pointer <= file_bytes <= the file's size, and each only rises.
 *   - The file has real blocks up to file_bytes. A hole there would turn a full file system into
 *     a SIGBUS at some later write, where it should be an error from the allocation.
 *   - A reference that was read from the file is used only through sc_pool_at, which checks it
 *     against the allocation pointer and the file's size.
 *
 * To allocate, a process:
 *   1. reads the allocation pointer, and if that names an array, stores the end of the array's
 *      cells in the array's record, unless that has been done;
 *   2. gives the file blocks for the new cache lines, and then raises file_bytes;
 *   3. moves the pointer by compare-and-swap, and starts again if another process has moved it.
 *
 * Steps 1 and 2 may be repeated by any number of processes, with the same result, so a kill or a
 * stall there harms no one. A kill after step 3 leaks the cache lines that were not yet published,
 * which is one record at most. An array's cells could be most of the pool, and must not leak or be
 * allocated twice. That is why step 3 names the array, and whoever comes next finishes the job.
 *
 * A process that has lost its descriptor (descriptor.h) cannot ask for the file's size or raise it.
 * It relies on file_bytes, and allocates blocks through its mapping, up to the size that it last
 * saw. An anonymous pool's file has its full size from the start, so it can grow to max_bytes in
 * that way.
 *
 * On POSIX every new file has its full size from the start, and blocks cannot be allocated ahead
 * (os/files.h). Step 2 then only checks that the file system has the space at that moment.
 *
 * native/tests/pool/test_pool_stepped.c checks the file after each instruction of a writer, and
 * test_pool_stalled.c stalls one. tests/pool/test_pool_space.py fills file systems, and
 * test_pool_daemons.py closes descriptors.
 */
#ifndef SC_POOL_SPACE_H
#define SC_POOL_SPACE_H

#include "instruments/pool_memory.h"
#include "pool/descriptor.h"
#include "pool/format.h"

struct sc_pool {
    struct sc_pool_memory pool_memory;
    struct pool_header *header;    /* the whole of max_bytes is mapped, once */
    struct pool_identity identity; /* a checked copy, which no other process can change */
    struct open_file *file;
    char *path; /* an absolute path by which to open the file again, or NULL */
    bool readonly;
    bool is_successor;                /* it will replace a pool, and so free that one's space */
    bool redefine;                    /* asking for a name with another definition is no error */
    struct index_cache *index_caches; /* see index_cache.h */

    /* What sc_impl_pool_capacity last gave limit.c, and when. */
    uint64_t capacity, capacity_time;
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

/* Returns the pool's descriptor. If the program has closed it, this opens the file again, or
 * returns -1 with EBADF. */
SC_API int sc_impl_pool_descriptor(const sc_pool *pool);

/* Returns the status for the errno of a write that failed. */
sc_status sc_pool_failure(void);

/* Whether RLIMIT_FSIZE allows a file of this size. If not, errno is EFBIG. Callers ask first, since
 * the kernel would kill the process with SIGXFSZ. */
bool sc_file_may_reach(uint64_t size);

/* Checks that the file has not been cut short or overwritten since it was mapped. Touching a file
 * that has been cut would raise SIGBUS. */
sc_status sc_pool_recheck(sc_pool *pool);

/* Gives blocks to any holes below file_bytes. A sparse copy of a pool has such holes. */
sc_status sc_pool_fill_holes(sc_pool *pool);

/* Returns the address of `bytes` bytes from cache line `line`, or NULL unless all are allocated. */
void *sc_pool_at(sc_pool *pool, uint64_t line, uint64_t bytes);

/* Returns how many cache lines are allocated. */
uint32_t sc_pool_used_lines(const sc_pool *pool);

/* Returns how many bytes the pool could hold as things stand. That is max_bytes, unless
 * RLIMIT_FSIZE or the free space of the file system allows less. It makes a few system calls.
 *
 * A pool leaves an eighth of its own size free in its file system, or 16 MiB if that is less. A
 * container's /dev/shm is small, and a program that finds it full cannot even make a semaphore. */
SC_API uint64_t sc_impl_pool_capacity(sc_pool *pool);

/* Grows the file so that this many more cache lines fit. */
sc_status sc_pool_make_space(sc_pool *pool, uint64_t lines);

/* Allocates zeroed cache lines. They leak if the caller dies before publishing them. */
sc_status sc_pool_reserve(sc_pool *pool, uint64_t lines, uint32_t *first);

/* Allocates the cells of the array whose record is at `owner`. That happens once, however many
 * processes ask together. */
sc_status sc_pool_reserve_cells(sc_pool *pool, uint64_t lines, uint32_t owner);

#endif
