#include "label_cache.h"

#include <pthread.h>

struct item {
    union {
        uint64_t hash;
        struct item *next_dropped;
    };
    const uint64_t *record_state;
    uint64_t record_state_then;
    PyObject *object;
    struct label_key keys[];
};

/* Open addressing, at most half full. No Python code runs while a table is taken. */
struct label_table {
    struct item **slots;
    size_t mask, count;
    int64_t until_sweep;
    bool taken;
} SC_IMPL_CACHE_LINE_ALIGNED;

/* A sweep comes after 128 hits for each item, or when half may have gone stale. */
enum { FEWEST_SLOTS = 8, HITS_PER_ITEM = 128, HITS_PER_CHANGE = 256, FEWEST_HITS = 1 << 14 };

/* So that no one can choose numbers that collide. */
static uint64_t secrets[2];

static inline uint64_t hash_of(const struct label_key *keys, Py_ssize_t count)
{
    uint64_t hash = secrets[0];
    for (Py_ssize_t at = 0; at < count; at++) {
        uint64_t high = keys[at].sort < KEY_TEXT ? keys[at].high_word : 0;
        sc_impl_wide product = (sc_impl_wide)(hash ^ keys[at].word) * (secrets[1] ^ high);
        hash = (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    /* Without this, some secrets would crowd consecutive numbers together. */
    return __builtin_bswap64(hash * UINT64_C(0x9e3779b97f4a7c15));
}

/* Taking a table */

#ifdef Py_GIL_DISABLED
static pthread_key_t exit_key;
static uint64_t numbers_in_use;
static _Thread_local unsigned thread_number; /* from 1 */

static void give_number_back(void *number)
{
    __atomic_fetch_and(&numbers_in_use, ~(uint64_t)(uintptr_t)number, __ATOMIC_RELAXED);
}

/* The lowest that is free, so that threads which come and go reuse a few tables. */
static unsigned draw_number(void)
{
    static unsigned latecomers;
    for (uint64_t free; (free = ~SC_IMPL_LOAD(&numbers_in_use)) != 0;) {
        uint64_t bit = free & -free;
        if (__atomic_fetch_or(&numbers_in_use, bit, __ATOMIC_RELAXED) & bit)
            continue;
        pthread_setspecific(exit_key, (void *)(uintptr_t)bit);
        return (unsigned)__builtin_ctzll(bit);
    }
    return SC_IMPL_FETCH_ADD(&latecomers, 1) % LABEL_TABLES;
}

static inline struct label_table **place_of_table(struct label_cache *cache)
{
    if (SC_IMPL_RARELY(thread_number == 0))
        thread_number = draw_number() + 1;
    return &cache->tables[thread_number - 1];
}

/* No one waits: a thread that finds a table taken goes to the pool instead. */
static inline bool take(struct label_table *table)
{
    return table != NULL && !__atomic_exchange_n(&table->taken, true, __ATOMIC_ACQUIRE);
}

static inline void give_back(struct label_table *table)
{
    __atomic_store_n(&table->taken, false, __ATOMIC_RELEASE);
}
#else
static inline struct label_table **place_of_table(struct label_cache *cache)
{
    return cache->tables;
}

static inline bool take(struct label_table *table)
{
    return table != NULL;
}

static inline void give_back(struct label_table *table)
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
    if ((errno = pthread_key_create(&exit_key, give_number_back)) != 0) {
        PyErr_SetFromErrno(PyExc_OSError);
        return -1;
    }
#endif
    return 0;
}

static struct label_table *own_table(struct label_cache *cache)
{
    struct label_table **place = place_of_table(cache);
    struct label_table *found = __atomic_load_n(place, __ATOMIC_ACQUIRE);
    if (found != NULL)
        return found;
    struct label_table *made = aligned_alloc(SC_IMPL_CACHE_LINE, sizeof *made);
    struct item **slots = PyMem_Calloc(FEWEST_SLOTS, sizeof *slots);
    if (made != NULL && slots != NULL) {
        *made = (struct label_table){slots, FEWEST_SLOTS - 1, .until_sweep = FEWEST_HITS};
        if (__atomic_compare_exchange_n(place, &found, made, false, __ATOMIC_ACQ_REL,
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
    return __atomic_load_n(item->record_state, __ATOMIC_ACQUIRE) == item->record_state_then;
}

static void drop(struct item *item, struct item **dropped)
{
    item->next_dropped = *dropped;
    *dropped = item;
}

/* This can run Python code. */
static void free_dropped(struct item *dropped, Py_ssize_t arity)
{
    for (struct item *next; dropped != NULL; dropped = next) {
        next = dropped->next_dropped;
        release_keys(dropped->keys, arity);
        Py_DECREF(dropped->object);
        PyMem_Free(dropped);
    }
}

/* Drops what is stale, and sizes the table for the rest. */
static void sweep(struct label_table *table, struct item **dropped)
{
    size_t current = 0, size = FEWEST_SLOTS;
    for (size_t at = 0; at <= table->mask; at++) {
        /* Items and their series lie all over memory. */
        const struct item *soon = table->slots[(at + 16) & table->mask];
        __builtin_prefetch(table->slots[(at + 48) & table->mask]);
        __builtin_prefetch(soon != NULL ? soon->record_state : NULL);
        current += table->slots[at] != NULL && is_current(table->slots[at]);
    }
    table->until_sweep = (int64_t)current * HITS_PER_ITEM + FEWEST_HITS;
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
        /* In a version 1 file a series can come back with the life that it had. */
        if (current < table->count && (kept == current || !is_current(item))) {
            drop(item, dropped);
            continue;
        }
        size_t place = item->hash;
        while (slots[place & (size - 1)] != NULL)
            place++;
        slots[place & (size - 1)] = item;
        kept++;
    }
    PyMem_Free(table->slots);
    table->slots = slots;
    table->mask = size - 1;
    table->count = kept;
}

/* Gives the table back. */
__attribute__((noinline)) static void sweep_if_due(struct label_table *table, Py_ssize_t arity,
                                                   struct item *dropped)
{
    if (table->until_sweep < 0 || 2 * table->count > table->mask)
        sweep(table, &dropped);
    give_back(table);
    free_dropped(dropped, arity);
}

void label_cache_note_removals(struct label_cache *cache, size_t count)
{
    for (int at = 0; at < LABEL_TABLES; at++) {
        struct label_table *table = __atomic_load_n(&cache->tables[at], __ATOMIC_ACQUIRE);
        if (!take(table))
            continue;
        table->until_sweep -= (int64_t)Py_MIN(count, UINT32_MAX) * HITS_PER_CHANGE;
        sweep_if_due(table, cache->arity, NULL);
    }
}

/* Finding and keeping */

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
    for (size_t place = hash;; place++) {
        struct item **slot = &table->slots[place & table->mask];
        if (*slot == NULL || ((*slot)->hash == hash && same_keys((*slot)->keys, keys, count)))
            return slot;
    }
}

PyObject *label_cache_find(struct label_cache *cache, const struct label_key *keys)
{
    struct label_table *table = __atomic_load_n(place_of_table(cache), __ATOMIC_ACQUIRE);
    if (!take(table))
        return NULL;
    struct item *item = *slot_for(table, hash_of(keys, cache->arity), keys, cache->arity);
    PyObject *object = item != NULL && is_current(item) ? Py_NewRef(item->object) : NULL;
    if (SC_IMPL_RARELY(--table->until_sweep < 0))
        sweep_if_due(table, cache->arity, NULL);
    else
        give_back(table);
    return object;
}

void label_cache_keep(struct label_cache *cache, const struct label_key *keys, PyObject *texts,
                      PyObject *object, const uint64_t *record_state, uint64_t record_state_then)
{
    struct label_table *table = own_table(cache);
    struct item *item = PyMem_Malloc(sizeof *item + (size_t)cache->arity * sizeof *keys);
    if (item == NULL)
        return;
    *item = (struct item){
        {hash_of(keys, cache->arity)}, record_state, record_state_then, Py_NewRef(object)};
    for (Py_ssize_t at = 0; at < cache->arity; at++) {
        struct label_key *key = &item->keys[at];
        *key = keys[at];
        key->owned = key->sort >= KEY_TEXT;
        if (key->owned)
            key->object =
                Py_NewRef(key->sort == KEY_TEXT ? PyTuple_GET_ITEM(texts, at) : key->object);
    }

    struct item *dropped = NULL;
    if (!take(table)) {
        drop(item, &dropped);
        free_dropped(dropped, cache->arity);
        return;
    }
    struct item **slot = slot_for(table, item->hash, keys, cache->arity);
    if (*slot != NULL) {
        drop(*slot, &dropped);
        *slot = item;
    } else if (table->count < table->mask) {
        table->count++;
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
        /* One can be left taken, and half changed, by a fork. */
        for (size_t at = 0; *table != NULL && !(*table)->taken && at <= (*table)->mask; at++) {
            struct item *item = (*table)->slots[at];
            if (item == NULL)
                continue;
            Py_VISIT(item->object);
            for (Py_ssize_t label = 0; label < cache->arity; label++)
                if (item->keys[label].sort == KEY_SINGLETON)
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
        if (!take(table))
            continue;
        for (size_t at = 0; at <= table->mask; at++)
            if (table->slots[at] != NULL)
                drop(table->slots[at], &dropped);
        PyMem_Free(table->slots);
        free(table);
    }
    free_dropped(dropped, cache->arity);
}
