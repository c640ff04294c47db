/* Checking all of a pool, as opening one does. */
#ifndef SC_POOL_CHECK_H
#define SC_POOL_CHECK_H

#include "pool/file.h"

/* Checks every record, and makes a writable pool safe to write. */
SC_API sc_status sc_impl_pool_check(sc_pool *pool);

#endif
