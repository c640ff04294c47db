/* Making, mapping and deleting a pool's file. */
#ifndef SC_POOL_FILE_H
#define SC_POOL_FILE_H

#include "pool/space.h"

/* Where the pool of this name lives. */
#define SC_POOL_PATH_SIZE 256
SC_API sc_status sc_impl_pool_path_of(const char *name, char *path);

/* These map a pool and check its header, and leave its records to be checked as they are used. */
SC_API sc_status sc_impl_pool_map_path(const char *path, bool follow_links,
                                       const sc_pool_options *options, sc_pool **pool);
SC_API sc_status sc_impl_pool_map_anonymous(const sc_pool_options *options, sc_pool **pool);

/* Takes the descriptor over, and closes it on failure. */
SC_API sc_status sc_impl_pool_map_descriptor(int descriptor, bool readonly, sc_pool **pool);

/* Sixteen random bytes, chosen when the pool was made. */
SC_API const char *sc_impl_pool_id(const sc_pool *pool);

#endif
