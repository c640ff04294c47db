/* Which processes are alive, by the kernel's word. The file itself holds nothing about them. */
#ifndef SC_POOL_PROCESSES_H
#define SC_POOL_PROCESSES_H

#include "pool/space.h"

/* `join` and `token_at`, for a pool's host. */
sc_status sc_pool_join(struct sc_pool_memory *pool_memory, uint64_t *lease);
sc_status sc_pool_token_at(struct sc_pool_memory *pool_memory, uint32_t place, uint64_t *token);

/* A claim is held by one process at a time, until it releases it or dies. `held` is also true if
 * this process had it already. Only the key's low 60 bits count. The pool may be read-only. */
SC_API sc_status sc_impl_pool_take_leader_lock(sc_pool *pool, uint64_t key, bool *held);
SC_API void sc_impl_pool_release_leader_lock(sc_pool *pool, uint64_t key);

#endif
