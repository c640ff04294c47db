#include "label_cache.h"

#include <pthread.h>

#include "base/words.h"

struct item {
    union {
        uint64_t hash;
        struct item *next_dropped;
    };
    const uint64_t *record_state;
    uint64_t cached_state;
    PyObject *object;
    struct label_key keys[];
};

/* No Python code may run while a table is locked. */
struct label_table {
    struct item **slots;
    size_t mask, count;
    int64_t until_sweep;
    /* Of a thread's table that has overflowed: how many more misses until it is emptied. Otherwise
     * 0. */
    size_t until_refill;
    bool locked;
} SC_IMPL_CACHE_LINE_ALIGNED;

/* A table's budget, `until_sweep`, is counted in hits. It runs out after 128 hits for each item, or
 * after enough inserts and removals that half of the items may be stale. */
enum { MIN_SLOTS = 8, HITS_PER_ITEM = 128, HITS_PER_CHANGE = 256, MIN_HITS_PER_SWEEP = 1 << 14 };

/* A thread's table overflows when it has MIN_THREAD_ITEMS, and all the threads' tables together
 * have MAX_THREAD_ITEMS. It is refilled after MISSES_PER_ITEM misses for each item that it holds,
 * which keeps the cost of refilling to a few nanoseconds for each miss. */
enum { MIN_THREAD_ITEMS = 256, MAX_THREAD_ITEMS = 1 << 16, MISSES_PER_ITEM = 512 };

/* Random keys for the hash, so that whoever chooses label values cannot make them collide. */
static uint64_t secrets[2];

static inline uint64_t hash_of(const struct label_key *keys, Py_ssize_t count)
{
    uint64_t hash = secrets[0];
    for (Py_ssize_t at = 0; at < count; at++) {
        uint64_t high = keys[at].type < KEY_TEXT ? keys[at].high_word : 0;
        sc_impl_wide product = (sc_impl_wide)(hash ^ keys[at].word) * (secrets[1] ^ high);
        hash = (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    /* Without this, some secrets would crowd consecutive numbers together. */
    return __builtin_bswap64(hash * UINT64_C(0x9e3779b97f4a7c15));
}

/* Choosing and locking a table */

#ifdef Py_GIL_DISABLED
static pthread_key_t exit_key;
static uint64_t numbers_in_use;
static _Thread_local unsigned thread_number; /* the index of this thread's table, plus 1; or 0 */

static void free_thread_number(void *number)
{
    __atomic_fetch_and(&numbers_in_use, ~(uint64_t)(uintptr_t)number, __ATOMIC_RELAXED);
}

/* Takes the lowest free number, so that threads which come and go reuse a few tables. When all are
 * in use, further threads share them in turn. */
static unsigned allocate_thread_number(void)
{
    static unsigned extra_threads;
    for (uint64_t free; (free = ~SC_IMPL_LOAD(&numbers_in_use)) != 0;) {
        uint64_t bit = free & -free;
        if (__atomic_fetch_or(&numbers_in_use, bit, __ATOMIC_RELAXED) & bit)
            continue;
        pthread_setspecific(exit_key, (void *)(uintptr_t)bit);
        return (unsigned)__builtin_ctzll(bit);
    }
    return SC_IMPL_FETCH_ADD(&extra_threads, 1) % THREAD_TABLES;
}

static inline struct label_table **table_pointer(struct label_cache *cache)
{
    if (SC_IMPL_RARELY(thread_number == 0))
        thread_number = allocate_thread_number() + 1;
    return &cache->tables[thread_number - 1];
}

/* Never waits. A thread that finds a table locked goes to the pool instead. */
static inline bool try_lock(struct label_table *table)
{
    return table != NULL && !__atomic_exchange_n(&table->locked, true, __ATOMIC_ACQUIRE);
}

static inline void unlock(struct label_table *table)
{
    __atomic_store_n(&table->locked, false, __ATOMIC_RELEASE);
}
#else
static inline struct label_table **table_pointer(struct label_cache *cache)
{
    return cache->tables;
}

static inline bool try_lock(struct label_table *table)
{
    return table != NULL;
}

static inline void unlock(struct label_table *table)
{
}
#endif

int prepare_label_caches(void)
{
    for (int at = 0; at < 2; at++) {
        PyObject *text = PyUnicode_FromFormat("label secret %d", at);
        if (text == NULL)
            return -1;
        secrets[at] = (uint64_t)PyObject_Hash(text);
        Py_DECREF(text);
    }
#ifdef Py_GIL_DISABLED
    if ((errno = pthread_key_create(&exit_key, free_thread_number)) != 0) {
        PyErr_SetFromErrno(PyExc_OSError);
        return -1;
    }
#endif
    return 0;
}

/* Returns the table that `*pointer` holds, making it if need be, or NULL if memory is short. */
static struct label_table *table_at(struct label_table **pointer)
{
    struct label_table *found = __atomic_load_n(pointer, __ATOMIC_ACQUIRE);
    if (found != NULL)
        return found;
    struct label_table *made = aligned_alloc(SC_IMPL_CACHE_LINE, sizeof *made);
    struct item **slots = PyMem_Calloc(MIN_SLOTS, sizeof *slots);
    if (made != NULL && slots != NULL) {
        *made = (struct label_table){slots, MIN_SLOTS - 1, .until_sweep = MIN_HITS_PER_SWEEP};
        if (__atomic_compare_exchange_n(pointer, &found, made, false, __ATOMIC_ACQ_REL,
                                        __ATOMIC_ACQUIRE))
            return made;
    }
    PyMem_Free(slots);
    free(made);
    return found;
}

/* Dropping items */

static inline bool is_current(const struct item *item)
{
    return __atomic_load_n(item->record_state, __ATOMIC_ACQUIRE) == item->cached_state;
}

static void drop(struct item *item, struct item **dropped)
{
    item->next_dropped = *dropped;
    *dropped = item;
}

static void drop_all(struct label_table *table, struct item **dropped)
{
    for (size_t at = 0; at <= table->mask; at++)
        if (table->slots[at] != NULL)
            drop(table->slots[at], dropped);
}

/* This can run Python code, so the table must be unlocked. */
static void free_dropped(struct item *dropped, Py_ssize_t arity)
{
    for (struct item *next; dropped != NULL; dropped = next) {
        next = dropped->next_dropped;
        release_keys(dropped->keys, arity);
        Py_DECREF(dropped->object);
        PyMem_Free(dropped);
    }
}

/* Moves the stale items to `dropped`, and resizes the table for the rest. */
static void sweep(struct label_table *table, struct item **dropped)
{
    size_t current = 0, size = MIN_SLOTS;
    for (size_t at = 0; at <= table->mask; at++) {
        /* Items and their series are scattered in memory, so fetch them ahead. */
        const struct item *soon = table->slots[(at + 16) & table->mask];
        __builtin_prefetch(table->slots[(at + 48) & table->mask]);
        __builtin_prefetch(soon != NULL ? soon->record_state : NULL);
        current += table->slots[at] != NULL && is_current(table->slots[at]);
    }
    table->until_sweep = (int64_t)current * HITS_PER_ITEM + MIN_HITS_PER_SWEEP;
    while (size < 3 * current)
        size *= 2;
    if (current == table->count && size <= table->mask + 1)
        return;
    struct item **slots = PyMem_Calloc(size, sizeof *slots);
    if (slots == NULL)
        return;
    size_t kept = 0;
    for (size_t at = 0; at <= table->mask; at++) {
        struct item *item = table->slots[at];
        __builtin_prefetch(table->slots[(at + 32) & table->mask]);
        if (item == NULL)
            continue;
        /* In a version 1 file, a series that is made again has the same record state as before, so
         * a stale item can become current between the two passes. Keep no more than the first pass
         * counted, since the table is sized for those. */
        if (current < table->count && (kept == current || !is_current(item))) {
            drop(item, dropped);
            continue;
        }
        size_t index = item->hash;
        while (slots[index & (size - 1)] != NULL)
            index++;
        slots[index & (size - 1)] = item;
        kept++;
    }
    PyMem_Free(table->slots);
    table->slots = slots;
    table->mask = size - 1;
    STORE(&table->count, kept);
}

/* Sweeps the table if it is time to, unlocks it, and releases the dropped items. */
__attribute__((noinline)) static void sweep_if_due(struct label_table *table, Py_ssize_t arity,
                                                   struct item *dropped)
{
    if (table->until_sweep < 0 || 2 * table->count > table->mask)
        sweep(table, &dropped);
    unlock(table);
    free_dropped(dropped, arity);
}

void label_cache_count_removals(struct label_cache *cache, size_t count)
{
    for (int at = 0; at < LABEL_TABLES; at++) {
        struct label_table *table = __atomic_load_n(&cache->tables[at], __ATOMIC_ACQUIRE);
        if (!try_lock(table))
            continue;
        table->until_sweep -= (int64_t)Py_MIN(count, UINT32_MAX) * HITS_PER_CHANGE;
        sweep_if_due(table, cache->arity, NULL);
    }
}

/* Searching one table */

static inline bool same_keys(const struct label_key *one, const struct label_key *other,
                             Py_ssize_t count)
{
    for (Py_ssize_t at = 0; at < count; at++)
        if (!same_key(&one[at], &other[at]))
            return false;
    return true;
}

/* The slot that holds these keys, or the empty one where they belong. */
static inline struct item **slot_for(struct label_table *table, uint64_t hash,
                                     const struct label_key *keys, Py_ssize_t count)
{
    for (size_t index = hash;; index++) {
        struct item **slot = &table->slots[index & table->mask];
        if (*slot == NULL || ((*slot)->hash == hash && same_keys((*slot)->keys, keys, count)))
            return slot;
    }
}

/* Looks in a locked table, and unlocks it. */
static inline PyObject *find_and_unlock(struct label_table *table, uint64_t hash,
                                        const struct label_key *keys, Py_ssize_t arity)
{
    struct item *item = *slot_for(table, hash, keys, arity);
    PyObject *object = item != NULL && is_current(item) ? Py_NewRef(item->object) : NULL;
    if (SC_IMPL_RARELY(--table->until_sweep < 0))
        sweep_if_due(table, arity, NULL);
    else
        unlock(table);
    return object;
}

/* Overflow */

#ifdef Py_GIL_DISABLED
/* Returns NULL if the table stays locked for longer than a look-up should take. */
static struct label_table *lock_shared_table(struct label_cache *cache, uint64_t hash)
{
    /* The low bits of the hash choose a slot, so these must be others. */
    struct label_table *table =
        table_at(&cache->tables[THREAD_TABLES + (hash >> 32) % SHARED_TABLES]);
    for (int tries = 0; table != NULL && tries < 1024; tries++)
        if (!SC_IMPL_LOAD(&table->locked) && try_lock(table))
            return table;
    return NULL;
}

static size_t items_of_all_threads(struct label_cache *cache)
{
    size_t total = 0;
    for (int at = 0; at < THREAD_TABLES; at++) {
        const struct label_table *table = __atomic_load_n(&cache->tables[at], __ATOMIC_ACQUIRE);
        total += table != NULL ? SC_IMPL_LOAD(&table->count) : 0;
    }
    return total;
}

/* Empties a locked table, and unlocks it. */
static void empty_and_unlock(struct label_table *table, Py_ssize_t arity)
{
    struct item *dropped = NULL, **slots = PyMem_Calloc(MIN_SLOTS, sizeof *slots);
    if (slots != NULL) {
        drop_all(table, &dropped);
        PyMem_Free(table->slots);
        table->slots = slots;
        table->mask = MIN_SLOTS - 1;
        STORE(&table->count, 0);
    }
    unlock(table);
    free_dropped(dropped, arity);
}

/* Follows a miss in `own`, this thread's table. */
__attribute__((noinline)) static PyObject *find_shared(struct label_cache *cache,
                                                       struct label_table *own, uint64_t hash,
                                                       const struct label_key *keys)
{
    if (!try_lock(own))
        return NULL;
    bool has_overflowed = own->until_refill > 0;
    if (has_overflowed && --own->until_refill == 0)
        empty_and_unlock(own, cache->arity);
    else
        unlock(own);
    struct label_table *shared = has_overflowed ? lock_shared_table(cache, hash) : NULL;
    return shared != NULL ? find_and_unlock(shared, hash, keys, cache->arity) : NULL;
}
#endif

/* Locks and returns the table that a new item belongs in, or returns NULL. */
static struct label_table *lock_table_for(struct label_cache *cache, uint64_t hash)
{
    struct label_table *own = table_at(table_pointer(cache));
    if (!try_lock(own))
        return NULL;
#ifdef Py_GIL_DISABLED
    if (own->count >= MIN_THREAD_ITEMS && items_of_all_threads(cache) >= MAX_THREAD_ITEMS) {
        if (own->until_refill == 0)
            own->until_refill = own->count * MISSES_PER_ITEM;
        unlock(own);
        return lock_shared_table(cache, hash);
    }
#endif
    return own;
}

/* The cache's operations */

PyObject *label_cache_find(struct label_cache *cache, const struct label_key *keys)
{
    struct label_table *table = __atomic_load_n(table_pointer(cache), __ATOMIC_ACQUIRE);
    if (!try_lock(table))
        return NULL;
    uint64_t hash = hash_of(keys, cache->arity);
    PyObject *object = find_and_unlock(table, hash, keys, cache->arity);
#ifdef Py_GIL_DISABLED
    if (SC_IMPL_RARELY(object == NULL))
        return find_shared(cache, table, hash, keys);
#endif
    return object;
}

void label_cache_insert(struct label_cache *cache, const struct label_key *keys, PyObject *texts,
                        PyObject *object, const uint64_t *record_state, uint64_t cached_state)
{
    struct item *item = PyMem_Malloc(sizeof *item + (size_t)cache->arity * sizeof *keys);
    if (item == NULL)
        return;
    *item =
        (struct item){{hash_of(keys, cache->arity)}, record_state, cached_state, Py_NewRef(object)};
    for (Py_ssize_t at = 0; at < cache->arity; at++) {
        struct label_key *key = &item->keys[at];
        *key = keys[at];
        key->owned = key->type >= KEY_TEXT;
        if (key->owned)
            key->object =
                Py_NewRef(key->type == KEY_TEXT ? PyTuple_GET_ITEM(texts, at) : key->object);
    }

    struct item *dropped = NULL;
    struct label_table *table = lock_table_for(cache, item->hash);
    if (table == NULL) {
        drop(item, &dropped);
        free_dropped(dropped, cache->arity);
        return;
    }
    struct item **slot = slot_for(table, item->hash, keys, cache->arity);
    if (*slot != NULL) {
        drop(*slot, &dropped);
        *slot = item;
    } else if (table->count < table->mask) {
        STORE(&table->count, table->count + 1);
        *slot = item;
    } else { /* there was no memory to grow it */
        drop(item, &dropped);
    }
    table->until_sweep -= HITS_PER_CHANGE;
    sweep_if_due(table, cache->arity, dropped);
}

/* The garbage collector */

int label_cache_traverse(struct label_cache *cache, visitproc visit, void *arg)
{
    for (struct label_table **table = cache->tables; table < cache->tables + LABEL_TABLES; table++)
        /* A fork can leave a table locked and half changed, so locked tables are skipped. */
        for (size_t at = 0; *table != NULL && !(*table)->locked && at <= (*table)->mask; at++) {
            struct item *item = (*table)->slots[at];
            if (item == NULL)
                continue;
            Py_VISIT(item->object);
            for (Py_ssize_t label = 0; label < cache->arity; label++)
                if (item->keys[label].type == KEY_SINGLETON)
                    Py_VISIT(item->keys[label].object);
        }
    return 0;
}

void label_cache_clear(struct label_cache *cache)
{
    struct item *dropped = NULL;
    for (int number = 0; number < LABEL_TABLES; number++) {
        struct label_table *table = cache->tables[number];
        cache->tables[number] = NULL;
        if (!try_lock(table))
            continue;
        drop_all(table, &dropped);
        PyMem_Free(table->slots);
        free(table);
    }
    free_dropped(dropped, cache->arity);
}
