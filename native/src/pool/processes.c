#include "pool/processes.h"

#include <errno.h>
#include <stdlib.h>

#include "base/words.h"
#include "os/lock_table.h"

/* Twice the longest token, since the kernel merges locks that touch. */
#define PROCESS_SLOT_STRIDE (UINT64_C(2) << TOKEN_BITS)

enum { FIRST_PROXY_SLOT = SC_MAX_PROCESSES / 4 * 3 };

static uint64_t slot_lock_start(uint32_t slot)
{
    return PROCESS_SLOT_LOCKS + slot * PROCESS_SLOT_STRIDE;
}

static uint64_t proxy_lock_start(const sc_pool *pool, uint32_t slot)
{
    /* A copy of a pool has the same identifier, but another inode. */
    uint64_t identifier = pool->identity.id[0] ^ pool->file->inode;
    return PROXY_LOCKS + identifier % (PROXY_LOCKS / SC_MAX_PROCESSES) * SC_MAX_PROCESSES + slot;
}

/* Who has a slot */

struct slot_search {
    const sc_pool *pool;
    uint32_t slot;
    uint64_t ignored_token;
};

static bool is_lock_of_slot(const struct listed_lock *lock, const void *context)
{
    const struct slot_search *search = context;
    const struct open_file *file = search->pool->file;
    bool is_on_pool = lock->device == file->device && lock->inode == file->inode;
    return lock->length != search->ignored_token &&
           lock->start == (is_on_pool ? slot_lock_start(search->slot)
                                      : proxy_lock_start(search->pool, search->slot));
}

/* Gives the token of a slot's holder from the kernel's list, unless it is `ignored_token`. */
static bool find_listed_token(const sc_pool *pool, uint32_t slot, uint64_t ignored_token,
                              uint64_t *token)
{
    return sc_lock_table_find(is_lock_of_slot, &(struct slot_search){pool, slot, ignored_token},
                              token);
}

static bool has_listed_rival(const sc_pool *pool, uint32_t slot, uint64_t own_token)
{
    uint64_t rival;
    return find_listed_token(pool, slot, own_token, &rival) && rival != 0;
}

static sc_status ask_for_token(sc_pool *pool, uint32_t slot, uint64_t *token)
{
    int descriptor = sc_impl_pool_descriptor(pool);
    if (descriptor >= 0) {
        if (!sc_lock_length_at(descriptor, slot_lock_start(slot), token))
            return SC_SYSTEM_ERROR;
        if (*token != 0 || slot < FIRST_PROXY_SLOT)
            return SC_OK;
    } else if (!pool->file->is_in_lock_table) {
        return SC_SYSTEM_ERROR;
    }
    return find_listed_token(pool, slot, 0, token) ? SC_OK : SC_SYSTEM_ERROR;
}

/* Taking a slot. These run between sc_files_enter and sc_files_leave. */

static sc_status lock_slot_on_pool(sc_pool *pool, uint64_t token, uint32_t *slot)
{
    struct open_file *file = pool->file;
    for (uint32_t first = 0;; first = *slot + 1) {
        struct lock_request request = {slot_lock_start(first), token, PROCESS_SLOT_STRIDE,
                                       SC_MAX_PROCESSES - first};
        enum lock_result result = sc_file_lock(file, pool->path, request, &file->slot_lock);
        if (result != LOCK_TAKEN)
            return result == LOCK_REFUSED ? SC_TOO_MANY_PROCESSES : SC_SYSTEM_ERROR;
        *slot = (uint32_t)((file->slot_lock.start - PROCESS_SLOT_LOCKS) / PROCESS_SLOT_STRIDE);
        if (*slot < FIRST_PROXY_SLOT || !has_listed_rival(pool, *slot, token))
            return SC_OK;
        sc_file_unlock(file, &file->slot_lock);
    }
}

static sc_status lock_slot_by_proxy(sc_pool *pool, uint64_t token, uint32_t *slot)
{
    struct open_file *file = pool->file;
    for (*slot = SC_MAX_PROCESSES - 1; *slot >= FIRST_PROXY_SLOT; --*slot) {
        uint64_t rival;
        if (!sc_file_lock_by_proxy(file, proxy_lock_start(pool, *slot), token, &file->slot_lock))
            return SC_SYSTEM_ERROR;
        bool is_known = find_listed_token(pool, *slot, token, &rival);
        if (is_known && rival == 0)
            return SC_OK;
        sc_file_unlock(file, &file->slot_lock);
        if (!is_known) {
            errno = EBADF; /* the cause that the caller may be able to mend */
            return SC_SYSTEM_ERROR;
        }
    }
    return SC_TOO_MANY_PROCESSES;
}

static sc_status take_slot(sc_pool *pool, bool has_descriptor)
{
    struct open_file *file = pool->file;
    uint64_t token = sc_impl_entropy() % ((UINT64_C(1) << TOKEN_BITS) - 1) + 1;
    uint32_t slot;
    TRY((has_descriptor ? lock_slot_on_pool : lock_slot_by_proxy)(pool, token, &slot));
    STORE(&file->slot_lock_is_anchored, file->slot_lock.anchor != NULL);
    __atomic_store_n(&file->lease, token << PROCESS_SLOT_BITS | slot, __ATOMIC_RELEASE);
    return SC_OK;
}

/* The program drops our process locks whenever it closes a descriptor of the file. This takes them
 * again if it can, and gives up the slot if another process has taken it meanwhile. */
static void renew_slot(sc_pool *pool, bool has_descriptor)
{
    struct open_file *file = pool->file;
    if (has_descriptor)
        sc_file_renew_locks(file);
    else if (file->lease != 0 && !file->slot_lock_is_anchored &&
             has_listed_rival(pool, process_slot_of(file->lease), token_of(file->lease)))
        sc_file_unlock(file, &file->slot_lock);
}

/* Closing the descriptor dropped any lock that was not anchored. Only the kernel's list can then
 * show that no other process has taken the slot, and so that its shares are ours to replace. */
static sc_status confirm_slot_without_descriptor(const sc_pool *pool)
{
    const struct open_file *file = pool->file;
    uint64_t token;
    if (file->slot_lock_is_anchored ||
        (file->is_in_lock_table &&
         find_listed_token(pool, process_slot_of(file->lease), 0, &token)))
        return SC_OK;
    errno = EBADF;
    return SC_SYSTEM_ERROR;
}

sc_status sc_pool_join(struct sc_pool_memory *pool_memory, uint64_t *lease)
{
    sc_pool *pool = pool_of(pool_memory);
    if (pool->readonly)
        return SC_POOL_READONLY;
    bool has_descriptor = sc_impl_pool_descriptor(pool) >= 0;
    if (has_descriptor)
        sc_files_enter();
    else
        sc_files_enter_between_forks();
    renew_slot(pool, has_descriptor);
    sc_status status = SC_OK;
    if (pool->file->lease == 0)
        status = take_slot(pool, has_descriptor);
    else if (!has_descriptor)
        status = confirm_slot_without_descriptor(pool);
    *lease = pool->file->lease;
    sc_files_leave();
    return status;
}

static void check_own_slot(sc_pool *pool, uint64_t lease)
{
    uint64_t token;
    if (LOAD(&pool->file->slot_lock_is_anchored) ||
        ask_for_token(pool, process_slot_of(lease), &token) != SC_OK || token == token_of(lease))
        return;
    bool has_descriptor = sc_impl_pool_descriptor(pool) >= 0;
    sc_files_enter();
    renew_slot(pool, has_descriptor);
    sc_files_leave();
}

sc_status sc_pool_token_at(struct sc_pool_memory *pool_memory, uint32_t slot, uint64_t *token)
{
    uint64_t own = ACQUIRE(pool_memory->lease);
    if (own != 0 && process_slot_of(own) == slot) {
        int saved_errno = errno; /* we may be inside a signal handler */
        check_own_slot(pool_of(pool_memory), own);
        errno = saved_errno;
        *token = token_of(own);
        if (ACQUIRE(pool_memory->lease) == own)
            return SC_OK;
    }
    return ask_for_token(pool_of(pool_memory), slot, token);
}

/* Leader locks */

static uint64_t leader_lock_start(uint64_t key)
{
    return LEADER_LOCKS + key % (LEADER_LOCKS / 2) * 2;
}

static struct file_lock *leader_lock_of(const struct open_file *file, uint64_t key)
{
    struct file_lock *lock = file->locks;
    while (lock != NULL && lock->start != leader_lock_start(key))
        lock = lock->next;
    return lock;
}

/* With no descriptor a process cannot become the leader, but an anchored lock stays its own. */
static sc_status keep_leader_lock(struct open_file *file, uint64_t key, bool *held)
{
    sc_files_enter();
    const struct file_lock *lock = leader_lock_of(file, key);
    *held = lock != NULL && lock->length > 0 && lock->anchor != NULL;
    sc_files_leave();
    return *held ? SC_OK : SC_SYSTEM_ERROR;
}

sc_status sc_impl_pool_take_leader_lock(sc_pool *pool, uint64_t key, bool *held)
{
    struct open_file *file = pool->file;
    if (sc_impl_pool_descriptor(pool) < 0)
        return keep_leader_lock(file, key, held);
    /* Allocated first, since nothing may be allocated or freed under the mutex. */
    struct file_lock *spare = malloc(sizeof *spare);
    if (spare == NULL)
        return SC_SYSTEM_ERROR;
    sc_files_enter();
    sc_file_renew_locks(file);
    struct file_lock *known = leader_lock_of(file, key);
    struct file_lock *lost = known != NULL && known->length == 0 ? known : NULL;
    if (lost != NULL)
        sc_file_unlock(file, lost);
    enum lock_result result = LOCK_TAKEN;
    if (known == NULL || lost != NULL) {
        struct lock_request request = {.start = leader_lock_start(key), .length = 1, .count = 1};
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
    struct file_lock *lock = leader_lock_of(pool->file, key);
    if (lock != NULL)
        sc_file_unlock(pool->file, lock);
    sc_files_leave();
    free(lock);
}
