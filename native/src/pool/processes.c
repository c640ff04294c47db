/* A place is a lock, and the lock's length is its holder's token. So one system call takes a place,
 * one tells who has it, and a kill leaves nothing half done. */
#include "pool/processes.h"

#include <errno.h>
#include <stdlib.h>

#include "base/words.h"

/* Twice the longest token, since the kernel joins locks that touch. */
#define PROCESS_SLOT_STRIDE (UINT64_C(2) << TOKEN_BITS)

static sc_status take_place(sc_pool *pool)
{
    struct open_file *file = pool->file;
    uint64_t token = sc_impl_entropy() % ((UINT64_C(1) << TOKEN_BITS) - 1) + 1;
    struct lock_request request = {PROCESS_SLOT_LOCKS, token, PROCESS_SLOT_STRIDE,
                                   SC_MAX_PROCESSES};
    enum lock_result result = sc_file_lock(file, pool->path, request, &file->place);
    if (result != LOCK_TAKEN)
        return result == LOCK_REFUSED ? SC_TOO_MANY_PROCESSES : SC_SYSTEM_ERROR;
    uint64_t place = (file->place.start - PROCESS_SLOT_LOCKS) / PROCESS_SLOT_STRIDE;
    STORE(&file->slot_lock_is_anchored, file->place.anchor != NULL);
    __atomic_store_n(&file->lease, token << PROCESS_SLOT_BITS | place, __ATOMIC_RELEASE);
    return SC_OK;
}

sc_status sc_pool_join(struct sc_pool_memory *pool_memory, uint64_t *lease)
{
    sc_pool *pool = pool_of(pool_memory);
    if (pool->readonly)
        return SC_POOL_READONLY;
    bool has_descriptor = sc_impl_pool_descriptor(pool) >= 0;
    sc_files_enter();
    if (has_descriptor)
        sc_file_renew_locks(pool->file);
    sc_status status = pool->file->lease != 0 ? SC_OK
                       : has_descriptor       ? take_place(pool)
                                              : SC_SYSTEM_ERROR;
    *lease = pool->file->lease;
    sc_files_leave();
    return status;
}

static sc_status ask_for_token(sc_pool *pool, uint32_t place, uint64_t *token)
{
    int descriptor = sc_impl_pool_descriptor(pool);
    return descriptor >= 0 &&
                   sc_lock_length_at(descriptor, PROCESS_SLOT_LOCKS + place * PROCESS_SLOT_STRIDE,
                                     token)
               ? SC_OK
               : SC_SYSTEM_ERROR;
}

/* Unless it is anchored, the program may have dropped this process's lock without knowing. */
static void take_back_place(sc_pool *pool, uint64_t lease)
{
    uint64_t token;
    if (LOAD(&pool->file->slot_lock_is_anchored) ||
        ask_for_token(pool, process_slot_of(lease), &token) != SC_OK || token == token_of(lease))
        return;
    sc_files_enter();
    sc_file_renew_locks(pool->file);
    sc_files_leave();
}

sc_status sc_pool_token_at(struct sc_pool_memory *pool_memory, uint32_t place, uint64_t *token)
{
    uint64_t own = ACQUIRE(pool_memory->lease);
    if (own != 0 && process_slot_of(own) == place) {
        int saved_errno = errno; /* we may be inside a signal handler */
        take_back_place(pool_of(pool_memory), own);
        errno = saved_errno;
        *token = token_of(own);
        if (ACQUIRE(pool_memory->lease) == own)
            return SC_OK;
    }
    return ask_for_token(pool_of(pool_memory), place, token);
}

/* Claims */

static uint64_t start_of(uint64_t key)
{
    return LEADER_LOCKS + key % (LEADER_LOCKS / 2) * 2;
}

static struct file_lock *lock_for(const struct open_file *file, uint64_t key)
{
    struct file_lock *lock = file->locks;
    while (lock != NULL && lock->start != start_of(key))
        lock = lock->next;
    return lock;
}

sc_status sc_impl_pool_take_leader_lock(sc_pool *pool, uint64_t key, bool *held)
{
    struct file_lock *spare = sc_impl_pool_descriptor(pool) >= 0 ? malloc(sizeof *spare) : NULL;
    if (spare == NULL)
        return SC_SYSTEM_ERROR;
    struct open_file *file = pool->file;
    sc_files_enter();
    sc_file_renew_locks(file);
    struct file_lock *had = lock_for(file, key), *lost = had && had->length == 0 ? had : NULL;
    if (lost != NULL)
        sc_file_unlock(file, lost);
    enum lock_result result = LOCK_TAKEN;
    if (had == lost) {
        struct lock_request request = {.start = start_of(key), .length = 1, .count = 1};
        if ((result = sc_file_lock(file, pool->path, request, spare)) == LOCK_TAKEN)
            spare = NULL;
    }
    sc_files_leave();
    free(spare);
    free(lost);
    *held = result == LOCK_TAKEN;
    return result == LOCK_FAILED ? SC_SYSTEM_ERROR : SC_OK;
}

void sc_impl_pool_release_leader_lock(sc_pool *pool, uint64_t key)
{
    sc_files_enter();
    struct file_lock *lock = lock_for(pool->file, key);
    if (lock != NULL)
        sc_file_unlock(pool->file, lock);
    sc_files_leave();
    free(lock);
}
