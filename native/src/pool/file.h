/* Making, mapping and deleting a pool's file. */
#ifndef SC_POOL_FILE_H
#define SC_POOL_FILE_H

#include "pool/space.h"

/* Gives the path of the pool of this name, in a buffer of SC_POOL_PATH_SIZE bytes. */
#define SC_POOL_PATH_SIZE 256
SC_API sc_status sc_impl_pool_path_of(const char *name, char *path);

/* These map a pool and check its header, and leave its records to be checked as they are used. */
SC_API sc_status sc_impl_pool_map_path(const char *path, bool follow_links,
                                       const sc_pool_options *options, sc_pool **pool);
SC_API sc_status sc_impl_pool_map_anonymous(const sc_pool_options *options, sc_pool **pool);

/* Takes the descriptor over, and closes it on failure. */
SC_API sc_status sc_impl_pool_map_descriptor(int descriptor, bool readonly, sc_pool **pool);

/* Writes a new pool to an empty file, which is to replace another pool, and maps it. It takes the
 * descriptor over, and closes it on failure. Unless `original` is NULL, the new pool gets its
 * format version and hash key, so that it can take a copy of its contents (compact.h). */
SC_API sc_status sc_impl_pool_map_successor(int descriptor, uint64_t max_bytes,
                                            const sc_pool *original, sc_pool **pool);

/* Sets the path through which the pool opens its file again if the program closes the descriptor.
 * It may be a link in /proc. Call it before any other thread has the pool. */
SC_API sc_status sc_impl_pool_set_path(sc_pool *pool, const char *path);

/* Opens a pool's file, even a damaged one, provided that no process has it open, not even this one.
 * Until the descriptor and every mapping of it are closed, all who open the pool wait, so the
 * caller may rename another file over it (exclusive.h). errno is EAGAIN if the pool is in use. */
SC_API sc_status sc_impl_pool_open_exclusively(const char *path, bool follow_links,
                                               int *descriptor);

/* Whether this descriptor's file is one that outlives its users: it has not been deleted, and is
 * not that of an anonymous pool. */
SC_API bool sc_impl_pool_file_has_name(int descriptor);

/* Sixteen random bytes, chosen when the pool was made. */
SC_API const char *sc_impl_pool_id(const sc_pool *pool);

#endif
