/* A pool's file: making it, mapping it, and handing out its space. */
#ifndef SC_POOL_FILE_H
#define SC_POOL_FILE_H

#include "instruments/host.h"
#include "pool/format.h"

struct sc_pool {
    struct sc_host host;
    struct pool_header *header;    /* the whole of max_bytes is mapped, once */
    struct pool_identity identity; /* our own copy, checked */
    uint64_t safe_bytes;           /* the file's size when we last looked */
    uint64_t device, inode;        /* of the file */
    int descriptor;
    bool readonly;
};

#define TRY(call)                                                                                  \
    do {                                                                                           \
        sc_status status_ = (call);                                                                \
        if (status_ != SC_OK)                                                                      \
            return status_;                                                                        \
    } while (0)

/* Where the pool of this name lives. */
#define SC_POOL_PATH_SIZE 256
SC_API sc_status sc_impl_pool_path_of(const char *name, char *path);

/* These map a pool and check its header, and leave its records to be checked as they are used. */
SC_API sc_status sc_impl_pool_map_path(const char *path, bool follow_links,
                                       const sc_pool_options *options, sc_pool **pool);
SC_API sc_status sc_impl_pool_map_anonymous(const sc_pool_options *options, sc_pool **pool);

/* Takes the descriptor over, and closes it on failure. */
SC_API sc_status sc_impl_pool_map_descriptor(int descriptor, bool readonly, sc_pool **pool);

SC_API int sc_impl_pool_descriptor(const sc_pool *pool);

/* Sixteen random bytes, chosen when the pool was made. */
SC_API const char *sc_impl_pool_id(const sc_pool *pool);

/* The status for the errno of a write that failed. */
sc_status sc_pool_failure(void);

/* Fails with EFBIG past RLIMIT_FSIZE, where the kernel would kill the process with SIGXFSZ. */
bool sc_file_may_reach(uint64_t size);

/* The file's status. Fails with EBADF if the program has closed the pool's descriptor, whose
 * number may then belong to another file. */
struct stat;
sc_status sc_pool_stat(const sc_pool *pool, struct stat *file);

/* Notices a file that was cut or overwritten since it was mapped, before touching it can fault. */
sc_status sc_pool_recheck(sc_pool *pool);

/* Gives blocks to any holes, as a sparse copy has, where a write could fault on a full disk. */
sc_status sc_pool_fill_holes(sc_pool *pool);

/* The address of `bytes` bytes from `line` on, or NULL unless all have been handed out. */
void *sc_pool_at(sc_pool *pool, uint64_t line, uint64_t bytes);

/* How many lines are in use. */
uint32_t sc_pool_frontier(const sc_pool *pool);

/* Grows the file so that this many more lines fit. */
sc_status sc_pool_make_room(sc_pool *pool, uint64_t lines);

/* Hands out zeroed lines. They leak if the caller dies before publishing them. */
sc_status sc_pool_reserve(sc_pool *pool, uint64_t lines, uint32_t *first);

/* Gives the array entry at `owner` its cells, once, however many processes ask together. */
sc_status sc_pool_reserve_cells(sc_pool *pool, uint64_t lines, uint32_t owner);

#endif
