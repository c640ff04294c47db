/* Checking a whole pool for damage, which is done when it is opened. */
#ifndef SC_POOL_CHECK_H
#define SC_POOL_CHECK_H

#include "pool/file.h"

/* Checks every record, and that no two things in the pool overlap, since counting in one would then
 * overwrite the other. Other processes may write meanwhile. Returns SC_POOL_DAMAGED if a check
 * fails. If all pass and the pool is writable, it also fills any holes in the file, where a write
 * could otherwise fault on a full disk. */
SC_API sc_status sc_impl_pool_check(sc_pool *pool);

#endif
